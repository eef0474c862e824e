_target_: rephase.metrics.si_sdr
label: SI-SDR (dB)
better: higher
