_target_: rephase.metrics.first_stage_error
label: Error
better: lower
inputs: [true_differences, differences]
