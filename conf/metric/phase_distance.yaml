_target_: rephase.metrics.phase_distance
label: {phase: Phase error (rad), gd: GD error (rad), if: IF error (rad)}
better: lower
inputs: [reference, estimate, sr, stft]
