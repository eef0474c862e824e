# The mel model, at the size that mel_small is pruned from. It serves task=mel only.
path: null  # for `rephase run`: the trained model file
any_stft: true
epochs: 45
gradient_clip: 2.0
network:
  _target_: rephase.networks.mel.network.MelNet
  low_channels: 64
  low_dilations: [[1, 1], [1, 2], [2, 1], [1, 4], [1, 1], [2, 7], [1, 2], [3, 1], [1, 12], [1, 1]]  # (time, frequency)
  high_channels: 32
  high_dilations: [[1, 1], [1, 3], [2, 6], [1, 11], [1, 1]]
  n_hops: 4
  batch_size: 3
  autoencoder_steps: 1500
  shares:  # of the examples, for recordings whose names match; the others share the rest
    extra/speech_wide/*: 0.26
    extra/sounds/*: 0.06
    extra/music/*: 0.1
    instruments/*: 0.02
    music/*: 0.02
    synthetic/*: 0.05
fit:
  lr: 0.003
  schedule: cosine
  batches_per_epoch: 1000
  validation_batches: 40
