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
  split: test
  count: 1
  seconds: 0.3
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
  name: shipped
  path: null
output_dir: out
split: test
channels: null
stereo: null
metrics:
- ser
metric:
  ser:
    label: SER (dB)
    inputs:
    - reference
    - estimate
    - sr
    better: higher
    requires: null
    _target_: rephase.metrics.ser
objective: null
save_audio: null
workers: 1
first_stage_cache_mb: 250
report: false
task:
  name: mel
  _target_: rephase.lab.tasks.MelSpectrogram
  preset: null
  n_mels: 80
  power: 1.0
  fmin: 0.0
  fmax: null
  htk: false
  blur: 0.0
solver:
  name: mel
  _target_: rephase.solvers.mel.MelInversion
  n_iter: 32
  exact: null
  init: null
  momentum: 0.7
  fill_band: null
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
