_target_: rephase.metrics.lsd
label: UB-LSD (dB)
better: lower
fmin: 4000
