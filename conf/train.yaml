defaults:
  - base
  - _self_
  - dataset: synthetic
  - stft: default
  - trainer: default
  - model: gated_mlp_band
  - logger: wandb

output_dir: outputs/train-${launch:}  # the time, or Slurm's job
split: train
validation:
  root: null    # a folder of validation recordings
  share: 0.05   # without one, the share of speakers to hold out
generated: 0    # synthetic recordings to add to the training set
start_from: null  # a model file whose weights to begin with
loader_workers: 0

model:  # for a config that gives only its network
  any_stft: false
  epochs: 30
  gradient_clip: 1.0
  fit:
    lr: 0.003
    schedule: cosine
    batches_per_epoch: null
    validation_batches: 20

hydra:
  help:
    template: |
      usage: rephase train [KEY=VALUE ...]

      Train a first stage, and write model.safetensors in output_dir. The same output_dir resumes.

      examples:
        rephase train dataset=folder dataset.root=DIR output_dir=OUT
        rephase train dataset=timit dataset.root=DIR stft=thien model=gated_mlp trainer=gpu

      Choices (GROUP=NAME; metric, solver and task are for `rephase run`):
      $APP_CONFIG_GROUPS
      Keys, with the overrides given (--hydra-help has Hydra's own flags):
      $CONFIG
