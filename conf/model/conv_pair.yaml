# `conv` for exact magnitudes, and a deeper network that restores all others.
path: null  # for `rephase run`: the trained model file
any_stft: true
epochs: 60
gradient_clip: 1.0
network:
  _target_: rephase.networks.conv.pair.ConvPair
  channels: 32
  dilations: [[1, 1], [1, 2], [2, 4], [1, 8], [1, 1]]  # (time, frequency) of each block
  more_dilations: [[2, 1], [1, 12], [2, 3], [1, 1]]    # of the restorer's further blocks
  n_hops: 6
  exact_crops: 1
  damaged_crops: 3
  exact_lr_share: 1.0  # lower it where start_from is a well-trained `conv`
  autoencoder_steps: 2000
  shares:  # of the examples, for recordings whose names match; the others share the rest
    extra/speech_wide/*: 0.2
    extra/sounds/*: 0.07
    extra/music/*: 0.11
    speech48k/*: 0.02
    instruments/*: 0.04
    music/*: 0.04
    synthetic/*: 0.08
fit:
  lr: 0.003
  schedule: cosine
  batches_per_epoch: 1000
  validation_batches: 40
