"""A user's `configure_optimizers`, in the forms of Lightning's manual, and the checks that all weights will learn."""

import io
import pickle
from typing import Any

import lightning
import numpy as np
import torch
from lightning_utilities import apply_to_collection
from torch import Tensor, nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from rephase.errors import InputError
from rephase.files import digest

_HOOKS = [
    name
    for name in dir(lightning.LightningModule)
    if name.startswith(("on_", "configure_", "optimizer_")) or name.endswith("_step") or name == "backward"
    if name not in ("on_gpu", "global_step") and "test" not in name and "predict" not in name
]


def hooks_of(module: nn.Module) -> list[str]:
    """Return the names of Lightning's training hooks that the module defines, be it a LightningModule or not."""
    inherited = lightning.LightningModule
    return [name for name in _HOOKS if getattr(type(module), name, None) not in (None, getattr(inherited, name))]


class OwnOptimizer:
    """What a module's `configure_optimizers` returns. The weights of a loss join the optimiser's first group.

    Attributes
    ----------
    for_lightning : the value that it returned
    settings : a hash of the optimiser and its schedulers before their first step
    """

    def __init__(self, module: Any, loss_weights: list[nn.Parameter], trainer: lightning.Trainer) -> None:
        if isinstance(module, lightning.LightningModule):
            module.trainer = trainer  # for a schedule that asks for the number of steps
        self.for_lightning, parts = module.configure_optimizers(), list[Any]()
        apply_to_collection(self.for_lightning, object, parts.append, wrong_dtype=(dict, list, tuple))
        name, parts = f"{type(module).__name__}.configure_optimizers", [x for x in parts if hasattr(x, "step")]
        optimizers = {part for part in parts if isinstance(part, Optimizer)}
        if len(optimizers) != 1:
            raise InputError(f"{name} returns {len(optimizers)} optimisers. rephase minimises one loss, with one.")
        for part in (part for part in parts if not isinstance(part, Optimizer | LRScheduler)):
            raise InputError(
                f"{name} returns a {type(part).__name__}. A scheduler must be one of torch's LRSchedulers."
            )
        add_weights(optimizers.pop(), loss_weights)
        states = without_numpy([part.state_dict() for part in parts])
        try:
            torch.save(states, stored := io.BytesIO())
            torch.load(io.BytesIO(stored.getvalue()), weights_only=True)
        except (pickle.PickleError, AttributeError, TypeError) as error:
            raise InputError(
                f"A training with what {name} returns could not be resumed, since a checkpoint holds only tensors "
                "and plain values. Leave functions and other objects out of its state_dict()."
            ) from error
        self.settings = digest([[type(part).__name__ for part in parts], repr(states)])


def add_weights(optimizer: Optimizer, weights: list[nn.Parameter]) -> None:
    """Add weights to the first group. A group of their own would be unknown to the optimiser's schedulers."""
    group = optimizer.param_groups[0]
    group["params"] += weights
    if "param_names" in group:
        group["param_names"] += [f"loss.{index}" for index in range(len(weights))]


def without_numpy(states: Any) -> Any:
    """Replace NumPy's scalars, as in a rate that np.cos gave. A checkpoint with one cannot be loaded safely."""
    return apply_to_collection(states, np.generic, lambda value: value.item())


def check_holds_all_weights(module: nn.Module, loss: Tensor) -> None:
    """Refuse a loss that has a gradient for weights outside `module`, which would neither learn nor be saved."""
    held, seen, waiting = set(module.parameters()), set(), [loss.grad_fn]
    while waiting:
        if (node := waiting.pop()) is not None and node not in seen:
            seen.add(node)
            waiting += [earlier for earlier, _ in node.next_functions]
            if isinstance(weights := getattr(node, "variable", None), nn.Parameter) and weights not in held:
                raise InputError(
                    f"The loss depends on weights of the shape {tuple(weights.shape)} that could not learn, since they "
                    "are global or in a plain list. Make them attributes of the network, or of a loss that is an "
                    "nn.Module. If they are meant to stay as they are, freeze them with requires_grad_(False)."
                )
