_target_: rephase.metrics.mcd_espnet
label: MCD (ESPnet's)
better: lower
requires: [pysptk, fastdtw]
