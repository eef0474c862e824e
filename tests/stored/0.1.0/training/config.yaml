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
  seconds: 0.2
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
  name: gated_mlp_cpu
  path: null
  any_stft: false
  epochs: 30
  gradient_clip: null
  network:
    _target_: rephase.networks.mlp.network.GatedMLP
    hops:
    - 1
    - 2
    - 3
    - 4
    - 5
    - 6
    layers: 1
    units: 2
    context: 2
    shared_trunk: true
    whiten: false
    batch_size: 256
  fit:
    lr: 0.0005
    schedule: cosine
    batches_per_epoch: null
    validation_batches: 40
output_dir: st/training
split: train
validation:
  root: null
  share: 0.05
generated: 0
loader_workers: 0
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
