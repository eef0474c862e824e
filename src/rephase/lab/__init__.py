"""The experiment framework: tasks, jobs, results, reports and wandb."""
