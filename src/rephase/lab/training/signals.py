"""Saving a training before a signal ends it: Ctrl-C, a kill, or a scheduler's warning."""

import logging
import signal
import threading
from typing import Any

import lightning
import torch

from rephase.lab.training.checkpoint import Checkpointer
from rephase.lab.training.folder import drop_requeue_checkpoints

log = logging.getLogger(__name__)

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]


class SaveOnSignal(lightning.Callback):
    """Holds a signal until the step has ended and is saved, and then lets it do what it would have done.

    That may be submitit's or Lightning's requeue. Lightning's own answer to SIGTERM is to exit with code 0.
    """

    def __init__(self, checkpointer: Checkpointer) -> None:
        self._checkpointer, self._held = checkpointer, 0
        self._handlers: dict[int, Any] = {signal.SIGTERM: signal.getsignal(signal.SIGTERM)}

    def on_train_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        for number in _SIGNALS:  # Lightning has set its handlers by now, and restores the earlier ones at the end
            if self._handlers.setdefault(number, signal.getsignal(number)) != signal.SIG_IGN:
                signal.signal(number, self._hold)

    def _hold(self, number: int, frame: Any) -> None:
        if self._held == number == signal.SIGINT:
            raise KeyboardInterrupt
        self._held = number

    def on_train_batch_end(self, trainer: lightning.Trainer, pl_module: Any, *_: Any, **__: Any) -> None:
        number = self._held
        if trainer.world_size > 1:  # every process must save at the same step
            number = int(trainer.strategy.reduce(torch.tensor(number, device=pl_module.device), reduce_op="max"))
        if not number:
            return
        self._held, handler = 0, self._handlers[number]
        self._checkpointer.save(trainer, pl_module)
        if callable(handler) and handler is not signal.default_int_handler:
            handler(number, None)
            drop_requeue_checkpoints(self._checkpointer.folder)
            return
        if trainer.is_global_zero:
            message = "\nStopped by %s and saved at step %d. The same command with output_dir=%s continues."
            log.warning(
                message, signal.Signals(number).name, trainer.global_step, self._checkpointer.config["output_dir"]
            )
        raise SystemExit(128 + number)
