_target_: rephase.metrics.consistency
label: Consistency (dB)
better: lower
inputs: [spectrum, stft, span]
