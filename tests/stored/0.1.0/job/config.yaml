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
  seconds: 0.06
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
- ser
- pesq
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
  pesq:
    label: PESQ
    inputs:
    - reference
    - estimate
    - sr
    better: higher
    requires: null
    _target_: rephase.metrics.pesq
objective: null
save_audio: null
workers: 1
report: true
task:
  name: retrieval
  _target_: rephase.lab.tasks.Retrieval
solver:
  name: pghi
  _target_: rephase.solvers.one_pass.pghi.PGHI
  tolerance: 1.0e-06
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
