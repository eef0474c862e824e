_target_: rephase.metrics.estoi
label: ESTOI
better: higher
