defaults:
  - base
  - _self_
  - dataset: synthetic
  - stft: default
  - trainer: default
  - model: gated_mlp_cpu
  - logger: wandb

output_dir: outputs/train-${now:%Y-%m-%d-%H%M%S}
split: train
validation:
  root: null    # a folder of validation recordings
  share: 0.05   # without one, the share of speakers to hold out
generated: 0    # synthetic recordings to add to the training set
loader_workers: 0
