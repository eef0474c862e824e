_target_: rephase.metrics.ops
label: OPS
better: higher
inputs: [reference, estimate, sr, noise]
requires: peass
