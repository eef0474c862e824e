defaults:
  - base
  - _self_
  - dataset: synthetic
  - stft: default
  - task: retrieval
  - model: shipped
  - solver: auto
  - logger: wandb

output_dir: outputs/run-${launch:}  # the time, or Slurm's job
label: null       # what tables and figures call this job
split: test
channels: null    # keep, or by default mix: whether recordings are mixed down to one channel
stereo: null      # whether kept channels are solved together; default: by auto and mel, and not by others
metrics: [pesq, stoi, spectral_convergence, consistency]
metric: {}        # a metric's options, such as +metric.llr.order=14
match: null       # [level], [delay] or both: give the sound the reference's, before it is scored
objective: null   # the metric that a sweeper optimises; default: the first
save_audio: null  # keep the sound of this many files; default: of all
workers: null     # processes for one job's files; default: the cores
first_stage_cache_mb: 250  # of predictions that the jobs of a sweep share
report: true      # after a sweep

task:
  name: ${hydra:runtime.choices.task}
solver:
  name: ${hydra:runtime.choices.solver}

hydra:
  sweep:
    subdir: .  # each job makes its own folder, named by its identity
  help:
    template: |
      usage: rephase run [-m] [--config-dir DIR] [KEY=VALUE ...]

      Score one solver on one dataset. With -m, KEY=A,B sweeps, and a report compares the jobs.

      examples:
        rephase run dataset=folder dataset.root=DIR solver=pghi 'metrics=[pesq,stoi]' output_dir=OUT
        rephase run -m solver=gla,pghi,mlc stft.hop_length=64,128 output_dir=OUT

      Choices (GROUP=NAME; for metric, 'metrics=[NAME,...]'; trainer is for `rephase train`):
      $APP_CONFIG_GROUPS
      Keys, with the overrides given (--hydra-help has Hydra's own flags):
      $CONFIG
