"""SOAP (Vyas et al. 2024, arXiv:2409.11321): Adam in the eigenvectors of each axis's gradient covariance."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

_BETAS = 0.95, 0.99
_STEPS_PER_BASIS = 20


class Soap(torch.optim.Optimizer):
    """The optimiser. In a group with `stacked`, axis 1 of each parameter indexes layers with separate covariances."""

    def __init__(self, params: Iterable[Any], lr: float, weight_decay: float = 0.0) -> None:
        super().__init__(params, {"lr": lr, "weight_decay": weight_decay, "stacked": False})

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in (weights for weights in group["params"] if weights.grad is not None):
                    weights, gradient = (
                        tensor.transpose(0, 1) if group["stacked"] else tensor[None]
                        for tensor in (parameter, parameter.grad)
                    )
                    weights.mul_(1 - group["lr"] * group["weight_decay"])
                    weights.sub_(_direction(gradient.contiguous(), self.state[parameter]), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    """Return the update for `gradient` (layers, ...), in that shape. Adam's moments are kept in the eigenbasis."""
    if not state:
        eyes = [torch.eye(size).to(gradient).repeat(len(gradient), 1, 1) for size in gradient.shape[1:]]
        state.update(step=0, mean=torch.zeros_like(gradient), power=torch.zeros_like(gradient), bases=eyes)
        state["covariances"] = [torch.zeros_like(eye) for eye in eyes]
    state["step"] += 1
    rotated = _rotated(gradient, state["bases"])
    state["mean"].lerp_(rotated, 1 - _BETAS[0])
    state["power"].lerp_(rotated.square_(), 1 - _BETAS[1])
    first, second = (1 - beta ** state["step"] for beta in _BETAS)
    normalised = state["mean"] / state["power"].sqrt().add_(1e-9).mul_(first / second**0.5)
    direction = _rotated(normalised, [basis.mT for basis in state["bases"]])
    for axis, covariance in enumerate(state["covariances"], 1):
        rows = gradient.movedim(axis, 1).reshape(*covariance.shape[:2], -1)
        covariance.baddbmm_(rows, rows.mT, beta=_BETAS[1], alpha=1 - _BETAS[1])
    if state["step"] % _STEPS_PER_BASIS == 2:
        _renew_bases(state)
    return direction


def _renew_bases(state: dict[str, Any]) -> None:
    bases = [_eigenvectors(covariance) for covariance in state["covariances"]]
    changes = [old.mT @ new for old, new in zip(state["bases"], bases, strict=True)]
    state["mean"] = _rotated(state["mean"], changes)
    state["power"] = _rotated(state["power"], [change.square() for change in changes])
    state["bases"] = bases


def _eigenvectors(covariance: Tensor) -> Tensor:
    """Compute them in float64 on the CPU, since Apple's MPS has no float64. `covariance` is (layers, n, n)."""
    return torch.linalg.eigh(covariance.cpu().double())[1].to(covariance.dtype).to(covariance.device)


def _rotated(tensor: Tensor, bases: Sequence[Tensor]) -> Tensor:
    """Multiply each axis of `tensor` (layers, ...) after the first by its basis (layers, n, n)."""
    shape = tensor.shape
    for basis in bases:  # each product moves its axis to the end, so the last one restores their order
        tensor = tensor.reshape(*basis.shape[:2], -1).mT @ basis
    return tensor.reshape(shape)
