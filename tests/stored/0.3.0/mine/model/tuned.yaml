output: phase
network:
  _target_: tuned.Tuned
loss:
  _target_: tuned.Scaled
fit:
  lr: 0.1
  schedule: constant
