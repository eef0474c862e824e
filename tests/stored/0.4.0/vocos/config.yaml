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
  name: vocos
  path: null
  output: spectrum
  loss: null
  optimizer: null
  scheduler: null
  training_only:
  - discriminators
  any_stft: false
  epochs: 25
  gradient_clip: null
  fit:
    lr: 0.003
    schedule: cosine
    batches_per_epoch: 600
    validation_batches: 20
  batch_size: 8
  frames: 33
  network:
    _target_: rephase.baselines.vocos.Vocos
    channels: 2
    hidden: 2
    blocks: 1
    discriminator_channels: 1
    periods:
    - 2
    resolutions:
    - 16
    lr: 0.1
    mel_only: 0
output_dir: 0.4.0/vocos
split: train
validation:
  root: null
  files: null
  share: 0.05
  degraded: null
  metrics: []
  metric: {}
  count: 4
  solver: null
  best: null
generated: 0
start_from: null
loader_workers: 0
task:
  name: mel
  _target_: rephase.lab.tasks.MelSpectrogram
  preset: null
  n_mels: 3
  power: 1.0
  fmin: 0.0
  fmax: null
  htk: false
  blur: 0.0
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
  gradient_clip_val: null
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
code: {}
