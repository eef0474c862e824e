"""A training's progress as lines of text, where Lightning's bar shows nothing."""

from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar

from rephase.lab.progress import Interval


class ProgressLines(ProgressBar):
    """For a pipe or a log file: prints a line after the first step, after each epoch, and at intervals in between."""

    def __init__(self) -> None:
        super().__init__()
        self._interval, self._is_enabled, self._batch = Interval(), True, 0

    def enable(self) -> None:
        self._is_enabled = True

    def disable(self) -> None:
        self._is_enabled = False

    def on_train_batch_end(
        self, trainer: lightning.Trainer, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        is_first, self._batch = not self._batch, batch_idx + 1
        if is_first or self._interval.has_passed():
            self._print_line(trainer, "train/")

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self._print_line(trainer, "")

    def _print_line(self, trainer: lightning.Trainer, prefix: str) -> None:
        if self._is_enabled:
            epochs = f"/{trainer.max_epochs}" if (trainer.max_epochs or 0) > 0 else ""
            place = f"Epoch {trainer.current_epoch + 1}{epochs}, batch {self._batch}/{trainer.num_training_batches}"
            metrics = trainer.progress_bar_metrics.items()
            losses = [f"{name} {value:.4f}" for name, value in metrics if name.startswith(prefix)]
            print(", ".join([place, *losses]), flush=True)
