# Deep Griffin-Lim iteration, at a size for a CPU. Run it with solver=network solver.n_iter=N.
output: spectrum
epochs: 30
batch_size: 3
frames: 20
network:
  _target_: rephase.baselines.degli.DeGLI
  channels: 16
  layers: 3
  snr_db: [-6, 12]  # of the noise that it learns to remove
loss:
  _target_: rephase.baselines.degli.denoising_loss
fit:
  lr: 0.004
