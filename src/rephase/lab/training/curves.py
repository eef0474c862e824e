"""A training's wandb run."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import Logger

from rephase.lab.tracking.run_files import RunFiles
from rephase.lab.tracking.tracker import Tracker, tracked
from rephase.lab.training.folder import TrainingFolder

Point = tuple[int, dict[str, float]]  # a step, and its metrics


class Curves(Logger, ExitStack):
    """Sends Lightning's metrics to wandb, and keeps them, so that a run that starts late or resumes gets all of them.

    Leaving its `with` block finishes the run.
    """

    name, version = "rephase", 0

    def __init__(self, folder: TrainingFolder, title: str) -> None:
        ExitStack.__init__(self)
        self.points: list[Point] = []
        self._folder, self._title = folder, title
        self._tracker: Tracker | None = None

    def start(self) -> None:
        """Start the wandb run, unless it has started. It replaces the offline run that the folder holds."""
        if self._tracker:
            return
        path, config = self._folder.path, self._folder.config
        setting = f"train {config['model']['name']} {self._title}".strip()
        is_swept = path.resolve() != (root := Path(config["output_dir"]).resolve())
        names = {"name": setting + f" seed={config['seed']}" * is_swept, "group": root.name}
        files = RunFiles.of(path) if self._folder.checkpoint else RunFiles()
        run = tracked(config["logger"], path, files, job_type="train", config=config | {"setting": setting}, **names)
        self._tracker = self.enter_context(run)
        for point in self.points:
            self._send(*point)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.points.append((step or 0, dict(metrics)))
        self._send(*self.points[-1])

    def _send(self, step: int, metrics: dict[str, float]) -> None:
        if self._tracker:  # the server already has the steps before `starting_step`
            self._tracker.send(lambda run: step < run.starting_step or run.log(metrics, step=step))

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The run already has the whole config."""
