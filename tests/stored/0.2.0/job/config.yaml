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
  count: 2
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
output_dir: job
split: test
metrics:
- spectral_convergence
metric:
  spectral_convergence:
    label: Spectral convergence (dB)
    inputs:
    - reference
    - estimate
    - sr
    - stft
    better: lower
    requires: null
    _target_: rephase.metrics.spectral_convergence
objective: null
save_audio: null
workers: null
first_stage_cache_mb: 250
report: true
task:
  name: mel
  _target_: rephase.lab.tasks.MelSpectrogram
  preset: whisper
  n_mels: null
  power: null
  fmin: null
  fmax: null
  htk: null
  blur: 0.0
solver:
  name: auto
  _target_: rephase.solvers.auto.Auto
  n_iter: null
  init: null
  quality: default
  exact: null
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
