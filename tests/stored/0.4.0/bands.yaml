base: matlab_mel
sr: 22050
needs_sr: true
size_rounding: nearest
n_mels: 8
triangles: symmetric
compression: log
per_utterance: mean_and_std
