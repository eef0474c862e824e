"""Saving a training's checkpoint, model file and history: after each epoch, and before a signal ends it."""

import logging
import math
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Checkpoint

from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.files import atomic
from rephase.lab.reporting.trainings import HISTORY, MODEL_FILE
from rephase.lab.stopping import STOP_SIGNALS, how_to_continue
from rephase.lab.training.curves import Curves
from rephase.lab.training.export import Exporter
from rephase.lab.training.folder import CHECKPOINT, TrainingFolder
from rephase.lab.training.resume import Resumption
from rephase.lab.training.scores import ValidationScores
from rephase.networks.model_file import ModelFile
from rephase.signals import exit_for

log = logging.getLogger(__name__)


class Checkpointer(Checkpoint):
    """Replaces the checkpoint, the model file and history.csv atomically, after each epoch and at any stop.

    Attributes
    ----------
    best : under validation.best, the model of the best validation so far. It is then the one that is saved.
    """

    def __init__(
        self,
        folder: TrainingFolder,
        exporter: Exporter,
        curves: Curves,
        scores: ValidationScores,
        resumption: Resumption,
        parent: ModelFile | None,
    ) -> None:
        self.folder, self.curves, self._exporter, self._scores = folder, curves, exporter, scores
        self._resumption, self._parent = resumption, parent
        self.history: list[dict[str, float]] = []
        self.best: ModelFile | None = None
        self._learnt_before = [parent.trained_on] if parent and parent.trained_on is not None else []
        self._validated_at, self._has_checked_content = -1, False

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "curves": self.curves.points}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = state_dict["history"]
        self.curves.points = list(state_dict["curves"])
        if (path := self.folder.path / MODEL_FILE).exists():
            saved = ModelFile.load(path)
            self.best = saved if "rank" in saved.training else None
            self._learnt_before += [] if saved.trained_on is None else [saved.trained_on]

    def objective(self) -> float:
        """Return the best model's score, or else the last validation loss."""
        if self.best:
            return float(self.best.training[self._scores.best])
        return next((float(row["val/loss"]) for row in reversed(self.history) if "val/loss" in row), math.nan)

    def on_fit_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self.curves.current_step = lambda: trainer.global_step
        if trainer.is_global_zero and not self.folder.is_overwriting:
            self.curves.start(int(self.history[-1]["step"]) if self.history else 0)

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any, **__: Any) -> None:
        if trainer.global_step >= trainer.max_steps > 0:
            trainer.should_stop = True  # unlike max_steps, this lets Lightning validate before it stops

    def on_validation_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if trainer.sanity_checking:
            return
        self._validated_at = trainer.global_step
        self._add_row(trainer)
        rank = self._scores.rank(self.history[-1])
        if rank and (self.best is None or rank > self.best.training["rank"]):
            self.best = self._model_file(trainer, picked_by=self._scores.best, rank=rank)

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self._resumption.optimisation.step_on_plateau(trainer)
        self.save(trainer, pl_module)

    def save(self, trainer: lightning.Trainer, module: lightning.LightningModule) -> None:
        if not all(torch.isfinite(parameter).all() for parameter in module.parameters()):
            raise InputError("The training diverged, and the last good epoch is kept. Lower the learning rate.")
        self._add_row(trainer)
        if not trainer.is_global_zero:  # every process takes part; only the first writes
            trainer.save_checkpoint(self.folder.path / CHECKPOINT, weights_only=False)
            return
        columns = list(dict.fromkeys(name for row in self.history for name in row))
        with self.folder.saving() as folder:
            with atomic(folder / CHECKPOINT) as temporary:
                trainer.save_checkpoint(temporary, weights_only=False)
            (self.best or self._model_file(trainer)).save(folder / MODEL_FILE)
            write_table(folder / HISTORY, columns, [[row.get(name) for name in columns] for row in self.history])
        self._check_can_resume(self.folder.path / CHECKPOINT)
        self.curves.start()  # when overwriting, the old run has only now been replaced

    def _check_can_resume(self, checkpoint: Path) -> None:
        """Say at the first save what would else show only after a stop."""
        if not self._has_checked_content and (
            unsafe := torch.serialization.get_unsafe_globals_in_checkpoint(checkpoint)
        ):
            log.warning(
                "warning: This training cannot be resumed, since your module or a callback puts %s into its "
                "checkpoint. Keep their state to tensors and plain values.",
                ", ".join(unsafe),
            )
        self._has_checked_content = True

    def _add_row(self, trainer: lightning.Trainer) -> None:
        """Add or update this step's row. It gets validation metrics only if they were measured at this step."""
        step, is_validated = trainer.global_step, self._validated_at == trainer.global_step
        logged = ((name, float(value)) for name, value in trainer.callback_metrics.items())
        metrics = {name: x for name, x in logged if not math.isnan(x) and (is_validated or not name.startswith("val"))}
        row = {"step": step, **self._resumption.budget(trainer), **metrics}
        is_saved = self.history and self.history[-1]["step"] == step
        self.history.append((self.history.pop() if is_saved else {"epoch": trainer.current_epoch + 1}) | row)

    def _model_file(self, trainer: lightning.Trainer, **facts: Any) -> ModelFile:
        model, corpus, parent = self._exporter.model_file(), self._resumption.data.training_corpus, self._parent
        facts |= {"recordings": len(corpus.names), "audio_seconds": round(corpus.seconds, 1), **self.history[-1]}
        return replace(
            model,
            training=model.training | facts | ({"started_from": parent.training} if parent else {}),
            trained_on=np.unique(np.concatenate([corpus.sound_keys, *self._learnt_before])),
        )


class SaveOnSignal(lightning.Callback):
    """Defers each signal until the current step is saved, and then runs the handler that the signal had before.

    That handler may be submitit's or Lightning's requeue. A signal without a handler ends the command.
    """

    def __init__(self, checkpointer: Checkpointer) -> None:
        self._checkpointer = checkpointer
        self._pending: set[int] = set()
        # Not Lightning's handler for SIGTERM, which exits with code 0.
        self._handlers: dict[int, Any] = {signal.SIGTERM: signal.getsignal(signal.SIGTERM)}

    @contextmanager
    def around_fit(self, trainer: lightning.Trainer) -> Iterator[None]:
        """Act on the signals that came before `on_train_start` or after `on_train_end`."""
        try:
            yield
        except SystemExit as stop:
            self._pending.clear()
            if isinstance(stop.__context__, KeyboardInterrupt):  # Lightning exits without a message
                raise KeyboardInterrupt from None
            raise
        finally:
            if trainer.received_sigterm:
                exit_for(signal.SIGTERM)
            for number in self._pending:
                signal.raise_signal(number)

    def on_train_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        for number in STOP_SIGNALS:  # Lightning has set its handlers by now, and restores the earlier ones at the end
            if self._handlers.setdefault(number, signal.getsignal(number)) != signal.SIG_IGN:
                signal.signal(number, self._defer)

    def _defer(self, number: int, frame: Any) -> None:
        if number == signal.SIGINT and number in self._pending:
            raise KeyboardInterrupt
        self._pending.add(number)

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        self._save_and_deliver(trainer, pl_module)

    def on_train_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self._save_and_deliver(trainer, pl_module)

    def _save_and_deliver(self, trainer: lightning.Trainer, module: Any) -> None:
        flags: Any = [int(number in self._pending) for number in STOP_SIGNALS]
        if trainer.world_size > 1:  # every process must save at the same step
            flags = trainer.strategy.reduce(torch.tensor(flags, device=module.device), reduce_op="sum")
        numbers = [number for number, flag in zip(STOP_SIGNALS, flags, strict=True) if flag]
        if not numbers:
            return
        self._checkpointer.save(trainer, module)
        self._pending.difference_update(numbers)
        folder, unhandled = self._checkpointer.folder, []
        for number in numbers:
            if callable(handler := self._handlers[number]) and handler is not signal.default_int_handler:
                handler(number, None)
                folder.drop_requeue_checkpoints()
            else:
                unhandled.append(number)
        if unhandled:
            if trainer.is_global_zero:
                advice = how_to_continue(folder.config["output_dir"])
                advice += " Check first that Slurm has not requeued this job." if "SLURM_JOB_ID" in os.environ else ""
                log.warning("\nStopped by %s and saved at step %d. %s", unhandled[0].name, trainer.global_step, advice)
            exit_for(unhandled[0])
