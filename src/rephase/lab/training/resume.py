"""What a checkpoint needs, beyond Lightning's own content, for a training to go on as if it had not stopped."""

import logging
import time
from copy import deepcopy
from typing import Any

import lightning
import torch

from rephase import migrations
from rephase.lab.training.batches import TrainingData
from rephase.lab.training.optimizers import Optimisation, is_storable, without_numpy

log = logging.getLogger(__name__)


class Resumption(lightning.Callback):
    """With `allow_changed_code`, optimisers that are no longer the checkpoint's start afresh.

    Attributes
    ----------
    has_unknown_counters : true until the first step, if the checkpoint's loop counters are unknown to us
    """

    def __init__(self, data: TrainingData, optimisation: Optimisation, allow_changed_code: bool) -> None:
        self.data, self.optimisation, self._allow_changed_code = data, optimisation, allow_changed_code
        self._checkpoint: dict[str, Any] | None = None  # from its loading until the optimisers are made
        self._keeps_plain_training = self.has_unknown_counters = False
        self._spent_before = {"seconds": 0.0, "cpu_seconds": 0.0}
        self._started = time.monotonic(), time.process_time()

    def budget(self, trainer: lightning.Trainer) -> dict[str, float]:
        """Return the wall and CPU seconds of this training, over all its resumes. CPU time is summed over processes."""
        own = torch.tensor(time.process_time() - self._started[1], device=trainer.strategy.root_device)
        now = time.monotonic() - self._started[0], float(trainer.strategy.reduce(own, reduce_op="sum"))
        spent = zip(self._spent_before.items(), now, strict=True)
        return {name: round(before + since, 1) for (name, before), since in spent}

    def on_save_checkpoint(self, trainer: lightning.Trainer, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        checkpoint["rephase"] = {
            "format_version": migrations.CHECKPOINT_VERSION,
            "budget": self.budget(trainer),
            "optimizer": self.optimisation.settings,
            "keeps_plain_training": self._keeps_plain_training,
        }
        for key in ("optimizer_states", "lr_schedulers"):
            checkpoint[key] = without_numpy(checkpoint[key])
        if stated := checkpoint.get("hyper_parameters"):  # `save_hyperparameters` also keeps objects, such as the STFT
            checkpoint["hyper_parameters"] = {name: value for name, value in stated.items() if is_storable(value)}

    def on_load_checkpoint(self, trainer: lightning.Trainer, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        migrations.checkpoint(checkpoint)
        self._checkpoint, own = checkpoint, checkpoint["rephase"]
        self._spent_before, self._keeps_plain_training = own["budget"], own["keeps_plain_training"]
        try:
            loop = deepcopy(checkpoint["loops"]["fit_loop"])
            self.data.resumed_at = _point_to_next_batch(loop, checkpoint["epoch"])
        except (LookupError, AttributeError, TypeError):
            self.has_unknown_counters = True
            log.warning(
                "rephase does not know this checkpoint's loop counters, so Lightning %s resumes it in its own way. "
                "Some batches may be repeated or skipped.",
                lightning.__version__,
            )
        else:
            checkpoint["loops"]["fit_loop"] = loop

    def on_fit_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        """Keep a checkpoint from setting an edited optimiser's rate back. Lightning loads that state next."""
        checkpoint, self._checkpoint = self._checkpoint, None
        stored = checkpoint and checkpoint["rephase"]["optimizer"]
        if checkpoint and self._allow_changed_code and stored not in (None, self.optimisation.settings):
            log.warning("warning: The optimiser has changed, so it and its schedule start afresh.")
            checkpoint["optimizer_states"], checkpoint["lr_schedulers"] = [], []

    def on_train_batch_start(self, *_: Any, **__: Any) -> None:
        self.has_unknown_counters = False


def _point_to_next_batch(loop: dict[str, Any], epoch: int) -> tuple[int, int]:
    """Rewrite Lightning's private loop counters, and return the epoch and the index of the next batch.

    Left as they are, Lightning counts an interrupted epoch as finished, and may run an empty one after a finished one.
    Raises KeyError if the counters are not the ones that we know.
    """
    batches = loop["epoch_loop.batch_progress"]
    epoch, done = (epoch + 1, 0) if batches["is_last_batch"] else (epoch, batches["current"]["processed"])
    batches["is_last_batch"] = False
    batches["current"] = dict.fromkeys(batches["current"], done)
    batches["total"] = dict.fromkeys(batches["total"], batches["total"]["processed"])
    for counters in loop["epoch_progress"].values():
        if counters.keys() != {"ready", "started", "processed", "completed"}:
            raise KeyError(*counters)
        counters.update(ready=epoch + bool(done), started=epoch + bool(done), processed=epoch, completed=epoch)
    return epoch, done
