_target_: rephase.metrics.distillmos
label: Distill-MOS
better: higher
requires: distillmos
