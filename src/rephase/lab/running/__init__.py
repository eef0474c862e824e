"""Running jobs and trainings."""
