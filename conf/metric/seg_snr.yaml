_target_: rephase.metrics.seg_snr
label: segSNR (dB)
better: higher
