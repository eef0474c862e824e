# What `rephase train` and `rephase run` share. docs/reference/lab.md explains every key.
defaults:
  - override /hydra/job_logging: none
  - override /hydra/hydra_logging: none

seed: 0
overwrite: false
allow_changed_code: false  # use trained weights although your code has changed since

dataset:
  name: ${hydra:runtime.choices.dataset}
  sr: null           # resample to this rate
  max_seconds: null  # use only the start of each recording
  files: null        # use only the recordings in this list: a name or a path on each line
  limit: null        # use only this many recordings, spread over the dataset
  where: null        # use only these labels, such as {sex: F}

stft:
  n_fft: null        # default: the window's length, or 512
  win_length: null
  win_ms: null
  hop_length: null   # default: a quarter of the window
  hop_ms: null
  overlap: null      # a fraction, such as 0.75
  window: hann
  center: true

model:
  name: ${hydra:runtime.choices.model}
  path: null  # for `rephase run`: a trained model's file or folder

hydra:
  output_subdir: null
  run:
    dir: ${output_dir}
  sweep:
    dir: ${output_dir}
  job:
    chdir: false
  callbacks:
    sweep:
      _target_: rephase.cli.hydra_apps.SweepWatcher
