# The paper's network with its weights shared across frequency: a departure that learns in minutes on a CPU.
path: null  # for `rephase run`: the trained model file
any_stft: false
epochs: 18
gradient_clip: null
network:
  _target_: rephase.networks.mlp.band.BandMLP
  hops: [1, 2, 3, 4, 5, 6]
  layers: 4
  units: 64
  context: 2   # frames on each side
  band: 12     # bins on each side
  shared_trunk: true
  whiten: true
  batch_size: 64  # frames
  bins_per_frame: 16
fit:
  lr: 0.003
  schedule: cosine
  batches_per_epoch: null  # as many frames as the corpus has
  validation_batches: 100
