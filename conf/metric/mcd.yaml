_target_: rephase.metrics.mcd
label: MCD (BigVSAN's)
better: lower
requires: [pysptk, fastdtw]
