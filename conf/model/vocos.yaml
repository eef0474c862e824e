# Siuzdak's Vocos, at a size for a CPU. Train it with task=mel, and run it with solver=network.
output: spectrum
epochs: 25
batch_size: 8
frames: 33
gradient_clip: null
training_only: [discriminators]
network:
  _target_: rephase.baselines.vocos.Vocos
  channels: 192  # the author has 512, 1536 and 8 blocks
  hidden: 576
  blocks: 6
  discriminator_channels: 8
  periods: [2, 3, 5, 7, 11]
  resolutions: [256, 512, 1024]
  lr: 0.001
  mel_only: 0.68  # the share of the training, at its start, without the discriminators
fit:
  batches_per_epoch: 600
