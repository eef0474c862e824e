_target_: rephase.metrics.visqol
label: ViSQOL (speech)
better: higher
mode: speech
requires: [visqol, ai_edge_litert]
