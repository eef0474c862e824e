_target_: rephase.metrics.mstft
label: M-STFT
better: lower
