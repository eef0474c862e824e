format_version: 1
seed: 0
overwrite: false
dataset:
  name: synthetic
  sr: null
  max_seconds: null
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
  name: tuned
  path: null
  output: phase
  loss:
    _target_: tuned.Scaled
  any_stft: false
  epochs: 30
  gradient_clip: 1.0
  fit:
    lr: 0.1
    schedule: constant
    batches_per_epoch: null
    validation_batches: 20
  network:
    _target_: tuned.Tuned
output_dir: 0.3.0/tuned
split: train
validation:
  root: null
  share: 0.05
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
