_target_: rephase.metrics.spectral_convergence
label: Spectral convergence (dB)
better: lower
inputs: [reference, estimate, sr, stft]
