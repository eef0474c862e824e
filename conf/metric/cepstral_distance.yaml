_target_: rephase.metrics.cepstral_distance
label: CEP (dB)
better: lower
order: null
