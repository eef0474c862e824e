# Thien et al. 2023: seven networks of 4 x 1024 gated-tanh units, Adam, 400 epochs. Needs a GPU.
# The paper gives no batch size or learning rate.
path: null  # for `rephase run`: the trained model file
any_stft: false
epochs: 400
gradient_clip: null
network:
  _target_: rephase.networks.mlp.network.GatedMLP
  hops: [1, 2, 3, 4, 5, 6]
  layers: 4
  units: 1024
  context: 2
  shared_trunk: false
  whiten: false  # a better conditioned training of the same network
  batch_size: 256
fit:
  lr: 0.0001
  schedule: constant
  batches_per_epoch: null  # as many frames as the corpus has
  validation_batches: 40
