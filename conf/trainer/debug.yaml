# A few steps, to try a config.
defaults:
  - default

max_epochs: 1
limit_train_batches: 5
limit_val_batches: 2
