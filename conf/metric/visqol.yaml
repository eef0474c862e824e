_target_: rephase.metrics.visqol
label: ViSQOL
better: higher
requires: visqol
