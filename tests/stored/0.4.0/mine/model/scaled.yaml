output: phase
network:
  _target_: scaled.Net
loss:
  _target_: scaled.Loss
optimizer:
  _target_: torch.optim.AdamW
  lr: 0.1
scheduler:
  _target_: torch.optim.lr_scheduler.ExponentialLR
  gamma: 0.5
