"""A training's progress: its curves in wandb, and lines of text where Lightning's bar shows nothing."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import lightning
from lightning.pytorch.callbacks import ProgressBar
from lightning.pytorch.loggers import Logger

from rephase.lab.progress import Interval
from rephase.lab.tracking.tracker import RunFiles, Title, Tracker, tracked
from rephase.lab.training.folder import TrainingFolder

Point = tuple[int, dict[str, float]]  # a step, and its metrics


class Curves(Logger, ExitStack):
    """Sends Lightning's metrics to wandb, and keeps them, so that a run that starts late or resumes gets all of them.

    Leaving its `with` block finishes the run.
    """

    name, version = "rephase", 0

    def __init__(self, folder: TrainingFolder, title: Title) -> None:
        ExitStack.__init__(self)
        self.points: list[Point] = []
        self._folder, self._title = folder, title
        self._tracker: Tracker | None = None
        self._first_step = 0  # the server already has the steps before it

    def start(self) -> None:
        """Start the wandb run, unless it has started. It replaces the offline run that the folder holds."""
        if self._tracker:
            return
        path, config = self._folder.path, self._folder.config
        is_swept = path.resolve() != (root := Path(config["output_dir"]).resolve())
        head, seed = f"train {config['model']['name']}", f" seed={config['seed']}" * is_swept
        options = {
            "name": self._title.run_name(lambda overrides: f"{head} {overrides}".strip() + seed),
            "group": root.name,
            "config": config | {"setting": f"{head} {self._title.full}".strip()},
        }
        files = RunFiles.of(path) if self._folder.checkpoint else RunFiles()
        self._tracker = self.enter_context(tracked(config["logger"], path, files, job_type="train", **options))
        self._tracker.send(self._read_first_step)
        for point in self.points:
            self._send(*point)

    def _read_first_step(self, run: Any) -> None:
        self._first_step = run.step

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.points.append((step or 0, dict(metrics)))
        self._send(*self.points[-1])

    def _send(self, step: int, metrics: dict[str, float]) -> None:
        if self._tracker and step >= self._first_step:
            self._tracker.send(lambda run: run.log(metrics, step=step))

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The run already has the whole config."""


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
