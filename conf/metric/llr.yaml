_target_: rephase.metrics.llr
label: LLR
better: lower
order: null
