"""The LightningModule that trains every network, and the interface that a network implements for it."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_integer, check_positive
from rephase.files import check_version
from rephase.networks.corpus import Corpus
from rephase.networks.loader_workers import leave_signals_to_parent
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.solvers.problem import Problem

log = logging.getLogger(__name__)

Batch = Any
_WARM_UP_STEPS = 100
_CHECKPOINT_VERSION = 1


class Network(nn.Module, ABC):
    """A first stage that draws its own training batches. `stft` is None if it serves any STFT."""

    kind: ClassVar[str]
    has_complex_loss: ClassVar[bool] = False  # torch cannot compute such a loss in half precision
    architecture: dict[str, Any]
    stft: STFT | None

    @abstractmethod
    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch: ...

    @abstractmethod
    def batches_per_pass(self, corpus: Corpus) -> int:
        """Return the number of batches that hold about as many frames as the corpus."""

    @abstractmethod
    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """Return scalars by name: `loss`, which training minimises, and any other metrics to log."""

    def predict(self, problem: Problem) -> PhaseDifferences:
        """Predict the phase differences with `forward`, in torch. Only a user's network is run this way."""
        raise NotImplementedError

    def fit_statistics(self, corpus: Corpus) -> None:
        """Fit what the network needs before the first step, such as its input's mean and standard deviation."""

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return the optimiser's parameter groups. A group's `lr_share` scales its learning rate."""
        return [{"params": list(self.parameters())}]

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        is_on_cpu = next(self.parameters()).device.type == "cpu"
        return torch.optim.Adam(self.parameter_groups(), lr=lr, fused=is_on_cpu or None)

    def start_from(self, model: ModelFile) -> None:
        """Take the weights of a trained model of the same kind and size."""
        shapes = {name: values.shape for name, values in self.weights().items()}
        if model.kind not in (self.kind, OWN_KIND) or shapes != {
            name: values.shape for name, values in model.weights.items()
        }:
            raise InputError(f"start_from holds a {model.kind} network that does not fit this {self.kind} network.")
        self.load_state_dict({name: torch.tensor(values) for name, values in model.weights.items()})

    def weights(self) -> dict[str, Array]:
        """Return the arrays to store in the model file, by name."""
        state = {name: each.float() if each.is_floating_point() else each for name, each in self.state_dict().items()}
        return {name: tensor.cpu().contiguous().numpy() for name, tensor in state.items()}


class Batches(Dataset[Batch]):
    """A dataset of whole batches. Batch i depends only on the seed and i, whichever process draws it."""

    def __init__(
        self, draw: Callable[[np.random.Generator], Batch], count: int, seed: tuple[int, ...], first: int = 0
    ) -> None:
        self.draw, self.count, self.seed, self.first = draw, count, seed, first

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Batch:
        return self.draw(np.random.default_rng((*self.seed, self.first + index)))


class FirstStageModule(lightning.LightningModule):
    """Trains any `Network`. A cosine schedule ends with the epochs, the steps or the time."""

    def __init__(
        self,
        network: Network,
        corpora: Callable[[], tuple[Corpus, Corpus]],
        seed: int,
        lr: float,
        schedule: str,
        batches_per_epoch: int | None,
        validation_batches: int,
        workers: int,
    ) -> None:
        super().__init__()
        check_choice("schedule", schedule, ("constant", "cosine"))
        self.network, self.corpora, self.seed, self.schedule = network, corpora, seed, schedule
        self.lr = check_positive("lr", lr)
        self.batches_per_epoch = batches_per_epoch and check_integer("batches_per_epoch", batches_per_epoch, 1)
        self.validation_batches = check_integer("validation_batches", validation_batches, 1)
        self.workers = check_integer("workers", workers)
        self._spent_before = {"seconds": 0.0, "cpu_seconds": 0.0}
        self._resumed_at = 0, 0  # an epoch, and how many of its batches each process had done
        self.has_unknown_counters = False  # until the first step, if the checkpoint's loop counters are unknown to us
        self._started = time.monotonic(), time.process_time()

    def setup(self, stage: str) -> None:
        if self.network.has_complex_loss and self.trainer.precision in ("16-true", "bf16-true"):
            raise InputError(f"A {self.network.kind} network needs 32-bit weights. Use trainer.precision=bf16-mixed.")
        self.training_corpus, self.validation_corpus = self.corpora()
        self.network.fit_statistics(self.training_corpus)

    def train_dataloader(self) -> DataLoader[Batch]:
        count = self.batches_per_epoch or self.network.batches_per_pass(self.training_corpus)
        epoch, done = self._resumed_at
        first = done * self.trainer.world_size if epoch == self.current_epoch else 0
        return self._loader(self.training_corpus, count, (self.seed, 1 + self.current_epoch), first)

    def val_dataloader(self) -> DataLoader[Batch]:
        return self._loader(self.validation_corpus, self.validation_batches, (0, 0))

    def _loader(self, corpus: Corpus, count: int, seed: tuple[int, ...], first: int = 0) -> DataLoader[Batch]:
        batches = Batches(partial(self.network.draw_batch, corpus), count, seed, first)
        in_order = DistributedSampler[Batch](batches, self.trainer.world_size, self.global_rank, shuffle=False)
        return DataLoader(
            batches, batch_size=None, sampler=in_order, num_workers=self.workers, worker_init_fn=leave_signals_to_parent
        )

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.network.optimiser(self.lr)

    def configure_gradient_clipping(
        self, optimizer: torch.optim.Optimizer, gradient_clip_val: Any = None, gradient_clip_algorithm: Any = None
    ) -> None:
        """Clip directly on a CPU. In mixed precision Lightning refuses to clip for a fused optimiser, even there."""
        if self.device.type != "cpu" or not gradient_clip_val:
            self.clip_gradients(optimizer, gradient_clip_val, gradient_clip_algorithm)
        elif gradient_clip_algorithm == "value":
            self.trainer.precision_plugin.clip_grad_by_value(optimizer, gradient_clip_val)
        else:
            self.trainer.precision_plugin.clip_grad_by_norm(optimizer, gradient_clip_val)

    def on_train_start(self) -> None:
        torch.set_flush_denormal(True)  # a dead unit's Adam moments decay to denormal numbers, which are slow

    def teardown(self, stage: str) -> None:
        torch.set_flush_denormal(False)

    def on_train_batch_start(self, batch: Batch, batch_idx: int) -> None:
        self.has_unknown_counters, rate = False, self.lr
        if self.schedule == "cosine":
            rate *= min(1, (self.global_step + 1) / _WARM_UP_STEPS) * math.cos(self._progress() * math.pi / 2) ** 2
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = rate * group.get("lr_share", 1.0)

    def _progress(self) -> float:
        trainer = self.trainer
        shares = [0.0]
        if trainer.max_steps > 0:
            shares.append(self.global_step / trainer.max_steps)
        if trainer.max_epochs and trainer.max_epochs > 0:
            steps = math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)
            shares.append(self.global_step / (steps * trainer.max_epochs))
        for timer in trainer.callbacks:  # type: ignore[attr-defined]
            if isinstance(timer, Timer) and (remaining := timer.time_remaining()) is not None:
                shares.append(timer.time_elapsed() / (timer.time_elapsed() + remaining))
        # Every process must take the same step, whatever its own clock says.
        return float(trainer.strategy.broadcast(min(1.0, max(shares))))

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        loss = self.network.losses(batch)["loss"]
        self.log("train/loss", loss, prog_bar=True, batch_size=1)
        return loss

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        with isolate_rng():  # a network that draws its own noise gets the same in every validation
            torch.manual_seed(batch_idx)
            losses = self.network.losses(batch)
        for name, value in losses.items():
            self.log(f"val/{name}", value, prog_bar=name == "loss", batch_size=1, sync_dist=True)

    def budget(self) -> dict[str, float]:
        """Return the wall and CPU seconds of this training, over all its resumes. CPU time is summed over processes."""
        own = torch.tensor(time.process_time() - self._started[1], device=self.device)
        now = time.monotonic() - self._started[0], float(self.trainer.strategy.reduce(own, reduce_op="sum"))
        spent = zip(self._spent_before.items(), now, strict=True)
        return {name: round(before + since, 1) for (name, before), since in spent}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["rephase"] = {"format_version": _CHECKPOINT_VERSION, "budget": self.budget()}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        check_version(checkpoint.get("rephase"), _CHECKPOINT_VERSION, Path("The checkpoint"))
        self._spent_before = checkpoint["rephase"]["budget"]
        try:
            loop = deepcopy(checkpoint["loops"]["fit_loop"])
            self._resumed_at = _point_to_next_batch(loop, checkpoint["epoch"])
        except (LookupError, AttributeError, TypeError):
            self.has_unknown_counters = True
            log.warning(
                "rephase does not know this checkpoint's loop counters, so Lightning %s resumes it in its own way. "
                "Some batches may be repeated or skipped.",
                lightning.__version__,
            )
        else:
            checkpoint["loops"]["fit_loop"] = loop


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
