# The shipped model's sizes. Give it a trained `conv_pair` or the shipped file as start_from.
defaults:
  - conv_pair

network:
  more_dilations: [[2, 1], [1, 1]]
  exact_crops: 3
  damaged_crops: 4
  soap: true
fit:
  lr: 0.0015
