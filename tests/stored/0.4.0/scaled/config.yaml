format_version: 2
seed: 0
overwrite: false
allow_changed_code: false
dataset:
  name: synthetic
  sr: null
  max_seconds: null
  files: null
  limit: null
  where: null
  _target_: rephase.data.generated.synthetic
  split: train
  count: 2
  seconds: 1
  rate: 16000
  kinds:
  - speech
  - instrument
  seed: 0
stft:
  n_fft: 16
  win_length: null
  win_ms: null
  hop_length: null
  hop_ms: null
  overlap: null
  window: hann
  center: true
model:
  name: scaled
  path: null
  output: phase
  loss:
    _target_: scaled.Loss
  optimizer:
    _target_: torch.optim.AdamW
    lr: 0.1
  scheduler:
    _target_: torch.optim.lr_scheduler.ExponentialLR
    gamma: 0.5
  training_only: null
  any_stft: false
  epochs: 30
  gradient_clip: 1.0
  fit:
    lr: 0.003
    schedule: cosine
    batches_per_epoch: null
    validation_batches: 20
  network:
    _target_: scaled.Net
output_dir: 0.4.0/scaled
split: train
validation:
  root: null
  files: null
  share: 0.05
  degraded: null
  metrics:
  - ser
  metric: {}
  count: 4
  solver: null
  best: ser
generated: 0
start_from: null
loader_workers: 0
task:
  name: retrieval
  _target_: rephase.lab.tasks.Retrieval
trainer:
  _target_: lightning.Trainer
  accelerator: auto
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_epochs: 1
  max_steps: -1
  max_time: null
  gradient_clip_val: 1.0
  num_sanity_val_steps: 0
  log_every_n_steps: 50
  enable_progress_bar: true
  enable_model_summary: false
  limit_train_batches: 5
  limit_val_batches: 2
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
code:
  scaled.Loss:
    scaled.Loss: c0b0daef03d4
    scaled.torch: 3083df142081
  scaled.Net:
    scaled.Net: 033ee598ca08
    scaled.torch: 3083df142081
