# Lightning's Trainer. Add any of its arguments with +trainer.NAME=VALUE.
_target_: lightning.Trainer
accelerator: auto
devices: 1
num_nodes: 1
strategy: auto
precision: 32-true
max_epochs: ${model.epochs}
max_steps: -1
max_time: null  # DD:HH:MM:SS
gradient_clip_val: ${model.gradient_clip}
num_sanity_val_steps: 0
log_every_n_steps: 50
enable_progress_bar: true
enable_model_summary: false
