_target_: rephase.metrics.stereo_image
label: Stereo error
better: lower
inputs: [reference_channels, estimate_channels, sr, stft]
