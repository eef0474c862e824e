# A small convolutional first stage for any STFT and sample rate, which predicts its own confidence.
path: null  # for `rephase run`: the trained model file
any_stft: true
epochs: 60
gradient_clip: 1.0
network:
  _target_: rephase.networks.conv.network.ConvNet
  channels: 32
  dilations: [[1, 1], [1, 2], [2, 4], [1, 8], [1, 1]]  # (time, frequency) of each block
  n_hops: 6
  batch_size: 4
  shares:  # of the examples, for recordings whose names match; the others share the rest
    speech48k/*: 0.04
    instruments/*: 0.06
    music/*: 0.11
    synthetic/*: 0.14
fit:
  lr: 0.004
  schedule: cosine
  batches_per_epoch: 1000
  validation_batches: 25
