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
  n_fft: null
  win_length: null
  win_ms: null
  hop_length: null
  hop_ms: null
  overlap: null
  window: hann
  center: true
model:
  name: conv_pair
  path: null
  any_stft: true
  epochs: 60
  gradient_clip: 1.0
  fit:
    lr: 0.1
    schedule: cosine
    batches_per_epoch: 1000
    validation_batches: 40
  network:
    _target_: rephase.networks.conv.pair.ConvPair
    channels: 4
    dilations:
    - - 1
      - 2
    more_dilations:
    - - 2
      - 1
    n_hops: 2
    exact_crops: 1
    damaged_crops: 3
    exact_lr_share: 1.0
    autoencoder_steps: 1
    shares:
      extra/speech_wide/*: 0.2
      extra/sounds/*: 0.07
      extra/music/*: 0.11
      speech48k/*: 0.02
      instruments/*: 0.04
      music/*: 0.04
      synthetic/*: 0.08
output_dir: pair
split: train
validation:
  root: null
  share: 0.05
generated: 0
start_from: null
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
