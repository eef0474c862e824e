# @package _global_
# Vocoders on the clips of BridgeVoC's demo page. docs/measurements/scoreboard.md has the commands.
defaults:
  - override /dataset: folder
  - override /task: mel

dataset:
  max_seconds: 4
task:
  preset: vocos
match: [delay, level]
metrics: [mcd_espnet, mstft, visqol, zimtohrli, distillmos, pesq]  # by their agreement with listeners
