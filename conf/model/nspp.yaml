# Ai and Ling's direct phase prediction, at a size for a CPU. Run it with solver=network.
output: phase
epochs: 20
batch_size: 8
frames: 101
network:
  _target_: rephase.baselines.nspp.NSPP
  channels: 128  # the authors have 512
  kernels: [3, 7, 11]
  dilations: [1, 3, 5]
  last_slope: 0.01  # of the leaky ReLU before the two outputs
loss:
  _target_: rephase.torch.anti_wrapping_loss
fit:
  lr: 0.002
