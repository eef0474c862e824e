"""The LightningModule that trains every network, and the interface that a network implements for it."""

import logging
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import Timer
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from rephase import migrations
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_integer, check_positive
from rephase.networks.corpus import Corpus
from rephase.networks.loader_workers import leave_signals_to_parent
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own_optimizer import OwnOptimizer, add_weights, check_holds_all_weights, hooks_of, without_numpy
from rephase.solvers.problem import Problem

log = logging.getLogger(__name__)

Batch = Any
_WARM_UP_STEPS = 100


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

    def defining_module(self) -> nn.Module:
        """Return the module that the config names, which may have a `configure_optimizers`."""
        return self

    def learnt_loss(self) -> nn.Module | None:
        """Return the loss, if it has weights to learn. They go into the checkpoint, and not into the model file."""
        return None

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
        state = {name: x.float() if x.is_floating_point() else x for name, x in self.state_dict().items()}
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


class TrainingModule(lightning.LightningModule):
    """Trains any `Network`. A cosine schedule ends with the epochs, the steps or the time.

    With `allow_changed_code`, an optimiser that is no longer the checkpoint's starts afresh.
    """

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
        allow_changed_code: bool = False,
    ) -> None:
        super().__init__()
        check_choice("schedule", schedule, ("constant", "cosine"))
        self.network, self.corpora, self.seed, self.schedule = network, corpora, seed, schedule
        self.lr = check_positive("lr", lr)
        self.batches_per_epoch = batches_per_epoch and check_integer("batches_per_epoch", batches_per_epoch, 1)
        self.validation_batches = check_integer("validation_batches", validation_batches, 1)
        self.workers = check_integer("workers", workers)
        self.loss, self._own_hooks = network.learnt_loss(), hooks_of(network.defining_module())
        self._allow_changed_code = allow_changed_code
        self._keeps_plain_training = False  # with Adam and a fixed loss, as every checkpoint of version 1 began
        self._optimizer_settings: Any = None
        self._checkpoint: dict[str, Any] | None = None  # from its loading until the optimiser is made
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

    def configure_optimizers(self) -> Any:
        module = self.network.defining_module()
        self._refuse_other_hooks(name := type(module).__name__)
        held = () if self.loss is None else self.loss.parameters()
        loss_weights = [weights for weights in held if weights.requires_grad]
        if loss_weights and self.trainer.is_global_zero:
            count = sum(weights.numel() for weights in loss_weights)
            log.info("The loss's own weights (%d) learn too. requires_grad_(False) freezes them.", count)
        if self._own_hooks:
            if self.trainer.is_global_zero:
                log.info("%s.configure_optimizers takes the place of model.fit.lr and model.fit.schedule.", name)
            own = OwnOptimizer(module, loss_weights, self.trainer)
            found, settings = own.for_lightning, own.settings
        else:
            add_weights(found := self.network.optimiser(self.lr), loss_weights)
            settings = str([len(group["params"]) for group in found.param_groups])
        self._optimizer_settings = [settings, [list(weights.shape) for weights in loss_weights]]
        self._drop_state_of_another_optimizer()
        return found

    def _refuse_other_hooks(self, name: str) -> None:
        hooks = [f"{name}.{hook}" for hook in self._own_hooks if hook != "configure_optimizers"]
        hooks += [] if self.loss is None else [f"the loss's {hook}" for hook in hooks_of(self.loss)]
        if hooks:
            raise InputError(
                f"rephase would never call {', '.join(hooks)}. It calls a network's forward and configure_optimizers. "
                "Name the loss in model.loss, and put other hooks in a callback under +trainer.callbacks."
            )

    def _drop_state_of_another_optimizer(self) -> None:
        """Keep a checkpoint from setting an edited optimiser's rate back. Lightning loads that state next."""
        checkpoint, self._checkpoint = self._checkpoint, None
        stored = checkpoint and checkpoint["rephase"]["optimizer"]
        if checkpoint and self._allow_changed_code and stored not in (None, self._optimizer_settings):
            log.warning("warning: The optimiser has changed, so it and its schedule start afresh.")
            checkpoint["optimizer_states"], checkpoint["lr_schedulers"] = [], []

    def lr_scheduler_step(self, scheduler: Any, metric: Any) -> None:
        if not any(config.scheduler is scheduler for config in self._plateau_schedulers()):
            super().lr_scheduler_step(scheduler, metric)

    def on_train_epoch_end(self) -> None:
        """Step the schedulers that watch a metric. Lightning would after the checkpoint, and a resume would miss it."""
        trainer = self.trainer
        for config in self._plateau_schedulers():
            is_due = trainer.is_last_batch and (self.current_epoch + 1) % config.frequency == 0
            if is_due and config.monitor in trainer.callback_metrics:
                config.scheduler.step(trainer.strategy.broadcast(float(trainer.callback_metrics[config.monitor])))

    def _plateau_schedulers(self) -> list[Any]:
        configs = self.trainer.lr_scheduler_configs
        return [config for config in configs if config.reduce_on_plateau and config.interval == "epoch"]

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
        if self._own_hooks:
            return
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
        if self.global_step == 0:
            check_holds_all_weights(self, loss)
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
        checkpoint["rephase"] = {
            "format_version": migrations.CHECKPOINT_VERSION,
            "budget": self.budget(),
            "optimizer": self._optimizer_settings,
            "keeps_plain_training": self._keeps_plain_training,
        }
        for key in ("optimizer_states", "lr_schedulers") if self._own_hooks else ():
            checkpoint[key] = without_numpy(checkpoint[key])

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        migrations.checkpoint(checkpoint)
        self._checkpoint, self._spent_before = checkpoint, checkpoint["rephase"]["budget"]
        if checkpoint["rephase"]["keeps_plain_training"] and (self.loss is not None or self._own_hooks):
            ignored = ", ".join([*self._own_hooks, *["the loss's weights"] * (self.loss is not None)])
            log.warning("warning: This training began under a release that ignored %s, and goes on so.", ignored)
            self.loss, self._own_hooks, self._keeps_plain_training = None, [], True
        self._load_weights(checkpoint)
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

    def _load_weights(self, checkpoint: dict[str, Any]) -> None:
        """Load the network's weights, and those of the loss that still fit it."""
        stored, own = checkpoint["state_dict"], self.state_dict()
        of_loss = {name: values for name, values in own.items() if name.startswith("loss.")}
        of_loss |= {name: stored[name] for name in of_loss.keys() & stored if stored[name].shape == own[name].shape}
        for name in [name for name in stored if name.startswith("loss.")]:
            del stored[name]
        stored.update(of_loss)
        try:
            self.load_state_dict(stored)
        except RuntimeError as error:
            raise InputError(
                f"The checkpoint's weights no longer fit the network: {' '.join(str(error).split()[6:40])} "
                "Choose another output_dir, or pass overwrite=true to discard them."
            ) from error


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
