_target_: rephase.metrics.sdr
label: SDR (dB)
better: higher
