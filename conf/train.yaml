defaults:
  - base
  - _self_
  - dataset: synthetic
  - stft: default
  - task: retrieval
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

task:
  name: ${hydra:runtime.choices.task}

model:  # for a config that gives only its network
  output: null  # what a plain module returns: differences (the default), phase, spectrum or waveform
  loss: null    # its _target_ is called as loss(output, target); each output has a default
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

      Train a network, and write model.safetensors in output_dir. The same output_dir resumes.

      examples:
        rephase train dataset=folder dataset.root=DIR output_dir=OUT
        rephase train dataset=timit dataset.root=DIR stft=thien model=gated_mlp trainer=gpu

      Choices (GROUP=NAME; metric and solver are for `rephase run`):
      $APP_CONFIG_GROUPS
      Keys, with the overrides given (--hydra-help has Hydra's own flags):
      $CONFIG
