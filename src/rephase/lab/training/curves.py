"""A training's logger. It is Lightning's `WandbLogger`, on the run that the training's folder keeps."""

import shutil
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import WandbLogger
from lightning.pytorch.utilities import rank_zero_only

from rephase.files import file_digest, read_json, write_json
from rephase.lab.tracking.tracker import RunFiles, Title, Tracker, is_enabled, tracked
from rephase.lab.training.folder import TrainingFolder

Point = tuple[int, dict[str, float]]  # a step, and its metrics
Action = Callable[[Any], Any]  # on a wandb run
_KEPT_KINDS = ("Audio", "Image", "Video")


class Curves(WandbLogger, ExitStack):
    """Sends all that is logged to wandb, at the trainer's global step, since wandb drops a step that goes back.

    It keeps numbers, sound and pictures, so that a run that starts late or resumes gets all of them. Leaving its
    `with` block finishes the run.
    """

    def __init__(self, folder: TrainingFolder, title: Title) -> None:
        WandbLogger.__init__(self, save_dir=folder.path)
        ExitStack.__init__(self)
        self.points: list[Point] = []
        self.current_step: Callable[[], int] = lambda: 0
        self.is_enabled = is_enabled(folder.config["logger"])
        self._folder, self._title, self._media = folder, title, _KeptMedia(folder.path / "wandb" / "media")
        self._tracker: Tracker | None = None
        self._waiting: list[tuple[int, Action]] = []  # until the run starts
        self._first_step = 0  # the server already has the steps before it

    @property
    def experiment(self) -> Any:
        return _Experiment(self)

    @property
    def run(self) -> Any:
        return self._tracker and self._tracker.run

    def start(self, resumed_at: int = 0) -> None:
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
        self._tracker.send(lambda run: self._catch_up(run, resumed_at))

    def _catch_up(self, run: Any, resumed_at: int) -> None:
        self._first_step = run.summary.get("_step", -1) + 1  # run.step is 0 until a resumed run logs
        earlier = [(step, self._logging(step, values)) for step, values in self.points + self._media.until(resumed_at)]
        for _, action in sorted(earlier + self._waiting, key=lambda pair: pair[0]):
            action(run)
        self._waiting.clear()

    @rank_zero_only
    def send(self, action: Action) -> None:
        if self._tracker:
            self._tracker.send(action)
        elif self.is_enabled:
            self._waiting.append((self.current_step(), action))

    @rank_zero_only
    def log_metrics(self, metrics: Mapping[str, Any], step: int | None = None) -> None:
        step = self.current_step()
        numbers = {name: float(x) for name, x in metrics.items() if isinstance(x, Real) or getattr(x, "ndim", 1) == 0}
        if numbers:
            self.points.append((step, numbers))
            if self._tracker:
                self.send(self._logging(step, numbers))
        if others := {name: value for name, value in metrics.items() if name not in numbers}:
            self.send(lambda run: self._media.keep(step, others))
            self.send(self._logging(step, others))

    def _logging(self, step: int, values: Mapping[str, Any]) -> Action:
        # A call of wandb.log itself moves the run's step on.
        return lambda run: step >= self._first_step and run.log(dict(values), step=max(step, run.step))

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The run already has the whole config."""


class _Later:
    """Stands for a part of a run that has not started, or never will. `reach` finds that part in the run."""

    def __init__(self, curves: Curves, reach: Action) -> None:
        self._curves, self._reach = curves, reach

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _Later(self._curves, lambda run: getattr(self._reach(run), name))

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        self._curves.send(lambda run: self._reach(run)(*args, **kwargs))

    def __setitem__(self, key: Any, value: Any) -> None:
        self._curves.send(lambda run: self._reach(run).__setitem__(key, value))


class _Experiment:
    """The wandb run as `self.logger.experiment`. Its `log` is the logger's."""

    def __init__(self, curves: Curves) -> None:
        self._curves = curves

    def log(self, data: Mapping[str, Any], step: int | None = None, commit: bool | None = None) -> None:
        self._curves.log_metrics(data)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._curves.run or _Later(self._curves, lambda run: run), name)


class _KeptMedia:
    """Copies of the logged sound, pictures and films, with an index of their steps, names and captions."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._index, self._entries = folder, folder / "index.json", list[dict[str, Any]]()

    def keep(self, step: int, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            items = value if isinstance(value, list) else [value]
            if items and all(type(item).__name__ in _KEPT_KINDS and getattr(item, "_path", None) for item in items):
                files = [[type(item).__name__, self._copy(Path(item._path)), item._caption] for item in items]
                self._entries.append({"step": step, "name": name, "files": files, "is_list": value is items})
                write_json(self._index, self._entries)

    def _copy(self, path: Path) -> str:
        self._folder.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copyfile(path, self._folder / (file_digest(path)[:16] + path.suffix))).name

    def until(self, step: int) -> list[tuple[int, dict[str, Any]]]:
        """Return what was logged up to this step, and forget the rest."""
        import wandb

        stored = read_json(self._index) if step and self._index.is_file() else []
        self._entries, found = [entry for entry in stored if entry["step"] <= step], []
        for entry in self._entries:
            items = [
                getattr(wandb, kind)(str(path), caption=caption)
                for kind, name, caption in entry["files"]
                if kind in _KEPT_KINDS and (path := self._folder / Path(name).name).is_file()
            ]
            found += [(entry["step"], {entry["name"]: items if entry["is_list"] else items[0]})] if items else []
        return found
