"""What wandb gets."""
