# The paper's network cut down for a CPU: one trunk, with a head per feature.
defaults:
  - gated_mlp

epochs: 30
network:
  units: 384
  shared_trunk: true
  whiten: true
fit:
  lr: 0.0005
  schedule: cosine
