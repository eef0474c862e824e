"""The LightningModule that a trainer gets: the user's own if it has a `training_step`, and else ours."""

import logging
from functools import partial
from typing import Any

import lightning
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn

from rephase.errors import InputError
from rephase.networks.training import Batch, Network

log = logging.getLogger(__name__)

_HOOKS = [
    name
    for name in dir(lightning.LightningModule)
    if name.startswith(("on_", "configure_", "optimizer_")) or name.endswith(("_step", "_dataloader", "backward"))
    if name not in ("on_gpu", "global_step", "manual_backward") and "test" not in name and "predict" not in name
]


def hooks_of(module: nn.Module) -> list[str]:
    """Return the names of Lightning's training hooks that the module defines, be it a LightningModule or not."""
    inherited = lightning.LightningModule
    return [name for name in _HOOKS if getattr(type(module), name, None) not in (None, getattr(inherited, name))]


def trains_itself(module: nn.Module) -> bool:
    return isinstance(module, lightning.LightningModule) and "training_step" in hooks_of(module)


def module_for(network: Network, has_loss: bool, keeps_plain_training: bool) -> lightning.LightningModule:
    """Return the module to fit. `has_loss` says that the config names one.

    With `keeps_plain_training`, neither hooks nor a loss's weights count.
    """
    own: Any = network.defining_module()
    name, hooks, loss = type(own).__name__, hooks_of(own), network.learnt_loss()
    if keeps_plain_training:
        if ignored := ", ".join([*hooks, *["the loss's weights"] * (loss is not None)]):
            log.warning("warning: This training began under a release that ignored %s, and goes on so.", ignored)
        return Minimiser(network, None)
    if trains_itself(own):
        for hook in (hook for hook in hooks if hook.endswith("_dataloader")):
            raise InputError(f"rephase would never call {name}.{hook}: the batches come from `dataset` and `task`.")
        if has_loss:
            raise InputError(f"{name} has its own training_step, so model.loss would not train it. Remove one of them.")
        if "validation_step" not in hooks:
            own.validation_step = partial(_validate, own, network)
        return own  # type: ignore[no-any-return]
    unused = [f"{name}.{hook}" for hook in hooks if hook != "configure_optimizers" and "_dataloader" not in hook]
    if unused := unused + ([] if loss is None else [f"the loss's {hook}" for hook in hooks_of(loss)]):
        raise InputError(
            f"rephase would never call {', '.join(unused)}. Hooks are called only in a network that is a "
            "LightningModule with a training_step, and in a callback under +trainer.callbacks."
        )
    return Minimiser(network, loss)


class Minimiser(lightning.LightningModule):
    """Minimises a network's `losses`. `loss` holds the weights of the loss, if it has any to learn."""

    def __init__(self, network: Network, loss: nn.Module | None) -> None:
        super().__init__()
        self.network, self.loss = network, loss

    def setup(self, stage: str) -> None:
        if self.network.has_complex_loss and self.trainer.precision in ("16-true", "bf16-true"):
            raise InputError(f"A {self.network.kind} network needs 32-bit weights. Use trainer.precision=bf16-mixed.")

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

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        losses = self.network.losses(batch)
        if self.global_step == 0:
            _check_holds_all_weights(self, losses["loss"])
        for name, value in losses.items():
            self.log(f"train/{name}", value, prog_bar=name == "loss", batch_size=1)
        return losses["loss"]

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        _validate(self, self.network, batch, batch_idx)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Keep only those weights of the loss that still fit it."""
        stored, own = checkpoint["state_dict"], self.state_dict()
        of_loss = {name: values for name, values in own.items() if name.startswith("loss.")}
        of_loss |= {name: stored[name] for name in of_loss.keys() & stored if stored[name].shape == own[name].shape}
        for name in [name for name in stored if name.startswith("loss.")]:
            del stored[name]
        stored.update(of_loss)


def _validate(module: lightning.LightningModule, network: Network, batch: Batch, batch_idx: int) -> None:
    with isolate_rng():  # a network that draws its own noise gets the same in every validation
        torch.manual_seed(batch_idx)
        losses = network.losses(batch)
    for name, value in losses.items():
        module.log(f"val/{name}", value, prog_bar=name == "loss", batch_size=1, sync_dist=True)


def _check_holds_all_weights(module: nn.Module, loss: Tensor) -> None:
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
