"""What a training leaves behind as it goes: its checkpoint, its model file, and its curves."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.loggers import Logger

from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.files import atomic
from rephase.lab.config import Config
from rephase.lab.tracking.tracker import Tracker
from rephase.lab.training.folder import CHECKPOINT, HISTORY, MODEL_FILE
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own import needs_own_code
from rephase.networks.training import FirstStageModule, Network

Point = tuple[int, dict[str, float]]  # a step, and its figures
_STFT_FIELDS = ("n_fft", "hop_length", "win_length", "window")


class Curves(Logger):
    """Hands Lightning's figures to wandb, and keeps them, so that a resumed training's run has all of them."""

    name, version = "rephase", 0

    def __init__(self) -> None:
        super().__init__()
        self.tracker = Tracker()
        self.points: list[Point] = []

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        at, figures = step or 0, dict(metrics)
        self.points.append((at, figures))
        self.tracker.send(lambda run: at < run.starting_step or run.log(figures, step=at))  # the server has the earlier

    def log_hyperparams(self, *args: Any, **kwargs: Any) -> None:
        """The run already has the whole config."""


class Checkpointer(Checkpoint):
    """After each epoch, and at any stop, atomically replaces the checkpoint, the model file and history.csv."""

    state_key = "_Keeper"  # as released checkpoints have it

    def __init__(self, folder: Path, sr: int | None, config: Config, parent: ModelFile | None) -> None:
        self.folder, self.sr, self.config, self.parent = folder, sr, config, parent
        self.history: list[dict[str, float]] = []
        self.curves = Curves()
        self._validated_at = -1

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "curves": self.curves.points}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = state_dict["history"]
        by_epoch = [(int(row["step"]) - 1, {k: v for k, v in row.items() if "/" in k}) for row in self.history]
        for step, figures in state_dict.get("curves", by_epoch):
            self.curves.log_metrics(figures, step)

    def last_validation_loss(self) -> float:
        return next((float(row["val/loss"]) for row in reversed(self.history) if "val/loss" in row), float("nan"))

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any, **__: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # which, unlike max_steps, validates first

    def on_validation_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self._validated_at = trainer.global_step

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self.save(trainer, pl_module)

    def save(self, trainer: lightning.Trainer, module: FirstStageModule) -> None:
        if not all(torch.isfinite(parameter).all() for parameter in module.parameters()):
            raise InputError("The training diverged, and the last good epoch is kept. Lower model.fit.lr.")
        self._add_row(trainer, module)
        if not trainer.is_global_zero:  # every process takes part; only the first writes
            trainer.save_checkpoint(self.folder / CHECKPOINT, weights_only=False)
            return
        with atomic(self.folder / CHECKPOINT) as temporary:
            trainer.save_checkpoint(temporary, weights_only=False)
        self._model_file(module).save(self.folder / MODEL_FILE)
        columns = list(dict.fromkeys(name for row in self.history for name in row))
        write_table(self.folder / HISTORY, columns, [[row.get(name) for name in columns] for row in self.history])

    def _add_row(self, trainer: lightning.Trainer, module: FirstStageModule) -> None:
        """A step has one row, with validation figures only if they are of that step."""
        step, is_validated = trainer.global_step, self._validated_at == trainer.global_step
        logged = trainer.callback_metrics.items()
        figures = {name: float(value) for name, value in logged if is_validated or not name.startswith("val/")}
        row = {"epoch": trainer.current_epoch + 1, "step": step, **module.budget(), **figures}
        earlier = self.history.pop() if self.history and self.history[-1]["step"] == step else {}
        self.history.append(earlier | row)

    def _model_file(self, module: FirstStageModule) -> ModelFile:
        network, stft = module.network, module.network.stft
        is_own = needs_own_code(network)
        return ModelFile(
            kind=OWN_KIND if is_own else network.kind,
            architecture={"network": self.config["model"]["network"]} if is_own else network.architecture,
            weights=Network.weights(network) if is_own else network.weights(),
            stft=None if stft is None else {name: getattr(stft, name) for name in _STFT_FIELDS},
            sr=self.sr,
            training={
                "preset": self.config["model"]["name"],
                "dataset": self.config["dataset"]["name"],
                "recordings": len(module.training_corpus.names),
                "audio_seconds": round(module.training_corpus.seconds, 1),
                **self.history[-1],
                **({"started_from": self.parent.training} if self.parent else {}),
            },
        )
