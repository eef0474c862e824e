_target_: rephase.metrics.mcd_pymcd
label: MCD (pymcd's)
better: lower
requires: [pysptk, pyworld]
