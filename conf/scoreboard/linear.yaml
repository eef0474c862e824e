# @package _global_
# Phase retrieval at half overlap, on the clips of Stream.FM's demo page. docs/measurements/scoreboard.md has the commands.
defaults:
  - override /dataset: folder

dataset:
  max_seconds: 4
stft:
  n_fft: 512
  hop_length: 256
  window: sqrt_hann
match: [delay, level]
metrics: [mcd_espnet, mstft, visqol, zimtohrli, distillmos, pesq]  # by their agreement with listeners
