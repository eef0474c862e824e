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
  root: null      # a folder of validation recordings
  files: null     # a list of them, from that folder or else from the dataset
  share: 0.05     # without either, the share of speakers to hold out
  degraded: null  # for task=paired: the folder of their degraded versions, if task.root lacks them
  metrics: []     # to score a few of them as sound at each validation, such as [pesq,stoi]
  metric: {}      # options of those metrics, as in `rephase run`
  count: 4        # of the recordings that are scored
  solver: null    # the method that makes a first stage's sound
  best: null      # one of the metrics, or loss: it picks the saved model, which is else the last
generated: 0    # synthetic recordings to add to the training set
start_from: null  # a model file whose weights to begin with
loader_workers: 0

task:
  name: ${hydra:runtime.choices.task}

model:  # for a config that gives only its network
  output: null  # what a plain module returns: differences (the default), phase, spectrum or waveform
  loss: null    # its _target_ is called as loss(output, target); each output has a default
  optimizer: null  # a _target_ and its options; the default is Adam at fit.lr, under fit.schedule
  scheduler: null  # likewise, with Lightning's interval, frequency and monitor
  training_only: null  # a list of the network's parts that the model file leaves out, such as a discriminator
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
