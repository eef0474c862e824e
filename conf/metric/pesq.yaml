_target_: rephase.metrics.pesq
label: PESQ
better: higher
