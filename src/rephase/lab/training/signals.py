"""Saving a training before a signal ends it: Ctrl-C, a kill, or a scheduler's warning."""

import logging
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import lightning
import torch

from rephase.lab.stopping import STOP_SIGNALS, exit_for, how_to_continue
from rephase.lab.training.checkpoint import Checkpointer

log = logging.getLogger(__name__)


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
