"""A training's optimisers and schedules: the network's own, those of the config, or Adam with a cosine."""

import io
import logging
import math
import pickle
import sys
from typing import Any

import lightning
import numpy as np
import torch
from lightning_utilities import apply_to_collection
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import CyclicLR, LRScheduler, OneCycleLR

from rephase.errors import InputError, check_choice, check_integer, check_positive
from rephase.files import digest
from rephase.lab.config import Config, instantiate, target_of, without
from rephase.lab.training.module import Minimiser, hooks_of
from rephase.networks.training import Network
from rephase.torch.progress import training_progress

log = logging.getLogger(__name__)

_WARM_UP_STEPS = 100
_LIGHTNINGS_KEYS = ("interval", "frequency", "monitor")  # of model.scheduler; the others are the scheduler's options


class Optimisation(lightning.Callback):
    """Gives `module` its `configure_optimizers`, runs the default schedule, and logs the rates.

    Attributes
    ----------
    settings : what tells these optimisers from others, once they are made
    """

    def __init__(
        self, module: lightning.LightningModule, network: Network, model: Config, keeps_plain_training: bool
    ) -> None:
        check_choice("schedule", model["fit"]["schedule"], ("constant", "cosine"))
        self._module, self._network, self._model = module, network, model
        self._lr, own = check_positive("lr", model["fit"]["lr"]), network.defining_module()
        has_own = "configure_optimizers" in hooks_of(own) and not keeps_plain_training
        self._own: Any = own.configure_optimizers if has_own else None
        stated = [f"model.{key}" for key in ("optimizer", "scheduler") if model[key]]
        self._name = f"{type(own).__name__}.configure_optimizers" if has_own else " and ".join(stated)
        if has_own and stated:
            raise InputError(f"{self._name} and {stated[0]} both say how to train. Remove one of them.")
        self.settings: Any = None
        self._plateaus: list[tuple[Any, int]] = []
        vars(module)["configure_optimizers"] = self._configure

    def _configure(self) -> Any:
        module = self._module
        loss = module.loss if isinstance(module, Minimiser) else None
        loss_weights = [] if loss is None else [weights for weights in loss.parameters() if weights.requires_grad]
        if loss_weights and module.trainer.is_global_zero:
            count = sum(weights.numel() for weights in loss_weights)
            log.info("The loss's own weights (%d) learn too. requires_grad_(False) freezes them.", count)
        found, parts = self._from_network() if self._own else self._from_config(), list[Any]()
        apply_to_collection(found, object, parts.append, wrong_dtype=(dict, list, tuple))
        parts = [part for part in parts if hasattr(part, "step")]
        optimizers = list(dict.fromkeys(part for part in parts if isinstance(part, Optimizer)))
        if isinstance(module, Minimiser):
            self._check_minimises_one_loss(optimizers, parts)
            _add_weights(optimizers[0], loss_weights)
        if self._name:
            settings = digest([[type(part).__name__ for part in parts], repr(self._storable_states(parts))])
        else:
            settings = str([len(group["params"]) for group in found.param_groups])
        self.settings = [settings, [list(weights.shape) for weights in loss_weights]]
        return found

    def _from_network(self) -> Any:
        if isinstance(own := self._network.defining_module(), lightning.LightningModule):
            own.trainer = self._module.trainer  # for a schedule that asks for the number of steps
        if self._module.trainer.is_global_zero:
            log.info("%s takes the place of model.fit.lr and model.fit.schedule.", self._name)
        return self._own()

    def _from_config(self) -> Any:
        optimizer_node, node = self._model["optimizer"], self._model["scheduler"]
        if optimizer_node:
            optimizer = _build("model.optimizer", optimizer_node, Optimizer, self._network.parameter_groups())
        else:
            optimizer = self._network.optimiser(self._lr)
        for group in optimizer.param_groups if self._name else ():
            if "lr_share" in group:
                group["lr"] *= group["lr_share"]
        if not node:
            return optimizer
        scheduler = _build_scheduler(without(node, *_LIGHTNINGS_KEYS), optimizer)
        interval = node.get("interval") or ("step" if isinstance(scheduler, OneCycleLR | CyclicLR) else "epoch")
        check_choice("model.scheduler.interval", interval, ("epoch", "step"))
        frequency = check_integer("model.scheduler.frequency", node.get("frequency", 1), 1)
        timing = {"interval": interval, "frequency": frequency, "monitor": node.get("monitor", "val/loss")}
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": scheduler, **timing}}

    def _check_minimises_one_loss(self, optimizers: list[Optimizer], parts: list[Any]) -> None:
        if len(optimizers) != 1:
            raise InputError(
                f"{self._name} returns {len(optimizers)} optimisers, and one loss is minimised with one. "
                "For several, write a LightningModule with a training_step."
            )
        for part in (part for part in parts if not isinstance(part, Optimizer | LRScheduler)):
            raise InputError(
                f"{self._name} returns a {type(part).__name__}. A scheduler must be one of torch's LRSchedulers."
            )

    def _storable_states(self, parts: list[Any]) -> Any:
        if not is_storable(states := without_numpy([part.state_dict() for part in parts])):
            raise InputError(
                f"A training with what {self._name} returns could not be resumed, since a checkpoint holds only "
                "tensors and plain values. Leave functions and other objects out of its state_dict()."
            )
        return states

    def on_train_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        torch.set_flush_denormal(True)  # a dead unit's Adam moments decay to denormal numbers, which are slow
        for config in trainer.lr_scheduler_configs if pl_module.automatic_optimization else ():
            if config.reduce_on_plateau and config.interval == "epoch":
                self._plateaus.append((config, config.frequency))
                config.frequency = sys.maxsize  # `step_on_plateau` takes it over

    def teardown(self, trainer: lightning.Trainer, pl_module: Any, stage: str) -> None:
        torch.set_flush_denormal(False)

    def step_on_plateau(self, trainer: lightning.Trainer) -> None:
        """Step the schedulers that watch a metric. Lightning would after the checkpoint, and a resume would miss it."""
        for config, frequency in self._plateaus:
            if not trainer.is_last_batch or (trainer.current_epoch + 1) % frequency:
                continue
            if config.monitor in trainer.callback_metrics:
                value = trainer.strategy.broadcast(float(trainer.callback_metrics[config.monitor]))
                self._module.lr_scheduler_step(config.scheduler, value)
            elif config.strict:
                logged = ", ".join(trainer.callback_metrics)
                raise InputError(f"The scheduler monitors {config.monitor}, which is not among the logged {logged}.")

    def on_train_batch_start(self, trainer: lightning.Trainer, pl_module: Any, batch: Any, batch_idx: int) -> None:
        if self._name:
            return
        rate = self._lr
        if self._model["fit"]["schedule"] == "cosine":
            warmth = min(1, (trainer.global_step + 1) / _WARM_UP_STEPS)
            rate *= warmth * math.cos(training_progress(trainer, batch_idx) * math.pi / 2) ** 2
        for group in trainer.optimizers[0].param_groups:
            group["lr"] = rate * group.get("lr_share", 1.0)

    def on_before_optimizer_step(self, trainer: lightning.Trainer, pl_module: Any, optimizer: Optimizer) -> None:
        if rates := [float(group["lr"]) for group in optimizer.param_groups if group.get("lr") is not None]:
            place = next((index for index, own in enumerate(trainer.optimizers) if own is optimizer), 0)
            pl_module.log(f"train/lr_{place + 1}" if place else "train/lr", max(rates), batch_size=1)


def _build(key: str, node: Config, kind: type, *arguments: Any, **extra: Any) -> Any:
    target_of(node)
    try:
        built = instantiate(without(node, "_partial_"), *arguments, **extra)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} cannot be made: {error}") from error
    if not isinstance(built, kind):
        raise InputError(f"{key} must give a torch {kind.__name__}, not a {type(built).__name__}.")
    return built


def _build_scheduler(node: Config, optimizer: Optimizer) -> Any:
    """Build a scheduler, and any that it chains, for this optimiser."""
    inner = [_build_scheduler(child, optimizer) for child in node.get("schedulers", ())]
    extra = {"optimizer": optimizer} | ({"schedulers": inner} if inner else {})
    return _build("model.scheduler", without(node, "schedulers"), LRScheduler, **extra)


def _add_weights(optimizer: Optimizer, weights: list[nn.Parameter]) -> None:
    """Add weights to the first group. A group of their own would be unknown to the optimiser's schedulers."""
    group = optimizer.param_groups[0]
    group["params"] += weights
    if "param_names" in group:
        group["param_names"] += [f"loss.{index}" for index in range(len(weights))]


def without_numpy(states: Any) -> Any:
    """Replace NumPy's scalars, as in a rate that np.cos gave. A checkpoint with one cannot be loaded safely."""
    return apply_to_collection(states, np.generic, lambda value: value.item())


def is_storable(value: Any) -> bool:
    """Return whether a checkpoint that holds this could be loaded without running code."""
    try:
        torch.save(value, stored := io.BytesIO())
        torch.load(io.BytesIO(stored.getvalue()), weights_only=True)
    except (pickle.PickleError, AttributeError, TypeError):
        return False
    return True
