_target_: rephase.metrics.ser
label: SER (dB)
better: higher
