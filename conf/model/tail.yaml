# The shipped model for exact magnitudes at half overlap. It decides one frame after another.
path: null  # for `rephase run`: the trained model file
any_stft: true
epochs: 60
gradient_clip: 0.3
network:
  _target_: rephase.networks.tail.network.TailNet
  channels: 48
  stages: [[1, 2, 4, 1], [1, 3, 8], [1, 2, 1]]  # the dilations of each stage's blocks, in bins
  n_frames: 48  # of a stream
  batch_size: 1  # the streams that start in each step
  shares:  # of the examples, for recordings whose names match; the others share the rest
    extra/speech_wide/*: 0.3
    extra/sounds/*: 0.04
    extra/music/*: 0.07
    instruments/*: 0.02
    music/*: 0.02
    synthetic/*: 0.03
fit:
  lr: 0.002
  schedule: cosine
  batches_per_epoch: 2000
  validation_batches: 30
