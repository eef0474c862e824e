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
output_dir: 0.4.0/job
label: Faster
split: test
channels: null
stereo: null
metrics:
- mstft
- phase_distance
metric:
  mstft:
    label: M-STFT
    inputs:
    - reference
    - estimate
    - sr
    better: lower
    requires: null
    _target_: rephase.metrics.mstft
  phase_distance:
    label:
      phase: Phase error (rad)
      gd: GD error (rad)
      if: IF error (rad)
    inputs:
    - reference
    - estimate
    - sr
    - stft
    better: lower
    requires: null
    _target_: rephase.metrics.phase_distance
match:
- level
objective: null
save_audio: 0
workers: 1
first_stage_cache_mb: 250
report: true
task:
  name: stretch
  _target_: rephase.lab.tasks.Stretching
  rate: 1.25
  n_fft: null
  hop_length: null
solver:
  name: pghi
  _target_: rephase.solvers.one_pass.pghi.PGHI
  tolerance: 1.0e-06
  textbook: false
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
