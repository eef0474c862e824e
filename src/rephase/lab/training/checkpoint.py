"""Saving a training's checkpoint, model file and history: after each epoch, and before a signal ends it."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Checkpoint

from rephase.data.tables import write_table
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.files import atomic
from rephase.lab.own.trainable import PlainModule, needs_own_code
from rephase.lab.reporting.trainings import HISTORY, MODEL_FILE
from rephase.lab.running.sources import user_code
from rephase.lab.stopping import STOP_SIGNALS, how_to_continue
from rephase.lab.tracking.tracker import Title
from rephase.lab.training.folder import CHECKPOINT, TrainingFolder
from rephase.lab.training.progress import Curves
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.training import Network, TrainingModule
from rephase.signals import exit_for

log = logging.getLogger(__name__)


def _stft_fields(stft: STFT, with_center: bool) -> dict[str, Any]:
    sizes = {name: getattr(stft, name) for name in ("n_fft", "hop_length", "win_length", *["center"] * with_center)}
    return sizes | {"window": stft.window.tolist() if isinstance(stft.window, np.ndarray) else stft.window}


class Checkpointer(Checkpoint):
    """Replaces the checkpoint, the model file and history.csv atomically, after each epoch and at any stop."""

    def __init__(self, folder: TrainingFolder, sr: int | None, parent: ModelFile | None, title: Title) -> None:
        self.folder, self.sr, self.config, self.parent = folder, sr, folder.config, parent
        self.history: list[dict[str, float]] = []
        self.curves = Curves(folder, title)
        self._network_code = user_code(self.config["model"]["network"])
        self._validated_at = -1

    def state_dict(self) -> dict[str, Any]:
        return {"history": self.history, "curves": self.curves.points}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.history = state_dict["history"]
        self.curves.points = list(state_dict["curves"])

    def last_validation_loss(self) -> float:
        return next((float(row["val/loss"]) for row in reversed(self.history) if "val/loss" in row), float("nan"))

    def on_fit_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if trainer.is_global_zero and not self.folder.is_overwriting:
            self.curves.start()

    def on_train_batch_end(self, trainer: lightning.Trainer, *_: Any, **__: Any) -> None:
        if trainer.global_step == trainer.max_steps:
            trainer.should_stop = True  # unlike max_steps, this lets Lightning validate before it stops

    def on_validation_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self._validated_at = trainer.global_step

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        self.save(trainer, pl_module)

    def save(self, trainer: lightning.Trainer, module: TrainingModule) -> None:
        if not all(torch.isfinite(parameter).all() for parameter in module.parameters()):
            raise InputError("The training diverged, and the last good epoch is kept. Lower the learning rate.")
        self._add_row(trainer, module)
        if not trainer.is_global_zero:  # every process takes part; only the first writes
            trainer.save_checkpoint(self.folder.path / CHECKPOINT, weights_only=False)
            return
        columns = list(dict.fromkeys(name for row in self.history for name in row))
        with self.folder.saving() as folder:
            with atomic(folder / CHECKPOINT) as temporary:
                trainer.save_checkpoint(temporary, weights_only=False)
            self._model_file(module).save(folder / MODEL_FILE)
            write_table(folder / HISTORY, columns, [[row.get(name) for name in columns] for row in self.history])
        self.curves.start()  # when overwriting, the old run has only now been replaced

    def _add_row(self, trainer: lightning.Trainer, module: TrainingModule) -> None:
        """Add or update this step's row. It gets validation metrics only if they were measured at this step."""
        step, is_validated = trainer.global_step, self._validated_at == trainer.global_step
        logged = trainer.callback_metrics.items()
        metrics = {name: float(value) for name, value in logged if is_validated or not name.startswith("val/")}
        row = {"step": step, **module.budget(), **metrics}
        is_saved = self.history and self.history[-1]["step"] == step
        self.history.append((self.history.pop() if is_saved else {"epoch": trainer.current_epoch + 1}) | row)

    def _model_file(self, module: TrainingModule) -> ModelFile:
        network, stft = module.network, module.network.stft
        is_own, plain = needs_own_code(network), network.architecture if isinstance(network, PlainModule) else {}
        mel = network.mel if isinstance(network, PlainModule) else None
        return ModelFile(
            kind=OWN_KIND if is_own else network.kind,
            architecture={"network": self.config["model"]["network"], **plain} if is_own else network.architecture,
            weights=Network.weights(network) if is_own else network.weights(),
            stft=None if stft is None else _stft_fields(stft, with_center=bool(plain)),
            sr=self.sr,
            inputs=network.inputs if isinstance(network, PlainModule) else {},
            mel_bank=mel.bank.astype(np.float32) if mel else None,
            code=self._network_code if is_own else {},
            training={
                "preset": self.config["model"]["name"],
                "weights": sum(weights.numel() for weights in network.parameters()),
                "dataset": self.config["dataset"]["name"],
                "recordings": len(module.training_corpus.names),
                "audio_seconds": round(module.training_corpus.seconds, 1),
                **self.history[-1],
                **({"started_from": self.parent.training} if self.parent else {}),
            },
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
