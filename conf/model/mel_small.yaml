# The shipped mel model's sizes. Give it a trained `mel` or the shipped file as start_from.
defaults:
  - mel

network:
  low_channels: 48
  low_dilations: [[1, 1], [1, 2], [2, 1], [1, 4], [1, 1], [2, 7], [3, 1], [1, 12], [1, 1]]
  high_channels: 16
  batch_size: 4
fit:
  lr: 0.002
