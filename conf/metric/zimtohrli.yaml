_target_: rephase.metrics.zimtohrli
label: Zimtohrli
better: higher
requires: zimtohrli
