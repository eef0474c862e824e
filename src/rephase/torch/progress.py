"""How far a Lightning training has got."""

import math
from typing import Any


def training_progress(trainer: Any, batch_idx: int) -> float:
    """Return the share of the training that is done before this batch, from 0 to 1, for a schedule.

    It counts towards whichever comes first of the trainer's `max_epochs`, `max_steps` and `max_time`. All processes
    must call it, and get the same value.
    """
    shares = [0.0]
    if trainer.max_steps > 0:
        shares.append(trainer.global_step / trainer.max_steps)
    if trainer.max_epochs and trainer.max_epochs > 0:
        steps = math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
        done = trainer.current_epoch * steps + batch_idx // trainer.accumulate_grad_batches
        shares.append(done / (steps * trainer.max_epochs))
    for timer in trainer.callbacks:
        if hasattr(timer, "time_remaining") and (remaining := timer.time_remaining()) is not None:
            shares.append(timer.time_elapsed() / (timer.time_elapsed() + remaining))
    return float(trainer.strategy.broadcast(min(1.0, max(shares))))
