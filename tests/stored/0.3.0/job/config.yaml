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
channels: null
stereo: null
metrics:
- spectral_convergence
- latency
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
  latency:
    label: Latency (ms)
    inputs:
    - latency
    - sr
    better: lower
    requires: null
    _target_: rephase.lab.components.latency
objective: null
save_audio: 0
workers: null
first_stage_cache_mb: 250
report: true
task:
  name: degraded
  _target_: rephase.lab.tasks.Degraded
  kind: blur
  strength: 1.0
solver:
  name: stream
  _target_: rephase.solvers.live.Live
  look_ahead: null
  exact: null
  n_iter: null
  fill_band: null
logger:
  mode: disabled
  project: rephase
  entity: null
  group: null
  tags: []
