_target_: rephase.metrics.stoi
label: STOI
better: higher
