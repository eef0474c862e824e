_target_: rephase.metrics.lsd
label: WB-LSD (dB)
better: lower
