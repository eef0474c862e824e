"""The network's residual block for training. On a CPU it runs frame by frame, in cache, which torch's layers do not."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.products import ROW_MULTIPLE, Matrix, product
from rephase.dsp.simd import WIDE, is_less, load_wide, store


def block(state: Tensor, taps: Tensor, hidden: Tensor, bias: Tensor, mix: Tensor, dilation: tuple[int, int]) -> Tensor:
    """Return state + mix @ relu(hidden @ (state convolved with taps) + bias).

    `state` is (time, frequency, channels), and `taps` (channels, 3, 3) is a zero-padded depthwise filter.
    """
    _, n_bins, channels = state.shape
    is_plain = state.device.type == "cpu" and {tensor.dtype for tensor in (state, taps, hidden, mix)} == {torch.float32}
    if is_plain and channels % WIDE == 0 and n_bins % ROW_MULTIPLE == 0:
        return _Block.apply(state, taps.permute(1, 2, 0), hidden, bias, mix, dilation)
    image = state[None].permute(0, 3, 1, 2)
    spread = torch.conv2d(image, taps[:, None], None, 1, dilation, dilation, channels)[0].permute(1, 2, 0)
    return state + torch.relu(spread @ hidden.T + bias) @ mix.T


def _arrays(*tensors: Tensor) -> list[Array]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


class _Block(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, state: Tensor, taps: Tensor, hidden: Tensor, bias: Tensor, mix: Tensor, dilation: tuple[int, int]
    ) -> Tensor:
        out, active = (torch.empty(state.shape) for _ in range(2))
        _forward(*_arrays(state, taps, hidden.T, bias, mix.T, out, active), *dilation)
        ctx.save_for_backward(state, taps, hidden, mix, active)
        ctx.dilation = dilation
        return out

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        found = _backward(*_arrays(*ctx.saved_tensors, gradients[0]), *ctx.dilation)
        return (*map(torch.from_numpy, found), None)


@kernel
def _forward(
    state: Array, taps: Array, hidden: Array, bias: Array, mix: Array, out: Array, active: Array, frames: int, bins: int
) -> None:
    """Write the block's result to `out`, and its hidden layer to `active`. `hidden` and `mix` are transposed."""
    n_frames, n_bins, channels = state.shape
    spread = np.empty((n_bins, channels), state.dtype)
    for t in range(n_frames):
        spread[:] = 0
        _add_filtered(state, t, taps, frames, bins, spread)
        _product(spread.ravel(), channels, 1, hidden, bias, 0, 0.0, active[t])
        _product(active[t].ravel(), channels, 1, mix, state[t], channels, -np.inf, out[t])


@kernel
def _backward(
    state: Array, taps: Array, hidden: Array, mix: Array, active: Array, gradient: Array, frames: int, bins: int
) -> tuple[Array, Array, Array, Array, Array]:
    n_frames, n_bins, channels = state.shape
    of_state, of_spread = gradient.copy(), np.empty_like(state)
    of_taps, of_hidden, of_mix = np.zeros_like(taps), np.zeros_like(hidden), np.zeros_like(mix)
    of_bias, zeros = np.zeros(channels, state.dtype), np.zeros(channels, state.dtype)
    spread, of_active = np.empty_like(state[0]), np.empty_like(state[0])
    for t in range(n_frames):
        _product(gradient[t].ravel(), 1, channels, active[t], of_mix, channels, -np.inf, of_mix)
        _product(gradient[t].ravel(), channels, 1, mix, zeros, 0, -np.inf, of_active)
        for at in range(0, n_bins * channels, WIDE):
            passed = load_wide(of_active, at) * is_less(0, load_wide(active, t * n_bins * channels + at))
            store(of_active, at, passed)
            store(of_bias, at % channels, load_wide(of_bias, at % channels) + passed)
        spread[:] = 0
        _add_filtered(state, t, taps, frames, bins, spread)
        _product(of_active.ravel(), 1, channels, spread, of_hidden, channels, -np.inf, of_hidden)
        _product(of_active.ravel(), channels, 1, hidden, zeros, 0, -np.inf, of_spread[t])
        _add_tap_gradient(state, t, of_spread[t], frames, bins, of_taps)
    for t in range(n_frames):
        _add_filtered(of_spread, t, taps, -frames, -bins, of_state[t])
    return of_state, of_taps, of_hidden, of_bias, of_mix


@helper
def _product(
    left: Array, down: int, across: int, right: Array, start: Array, start_down: int, floor: float, out: Array
) -> None:
    """out = max(start + left @ right, floor). The strides say how to read `left`, and the rows of `start`."""
    n_rows, width = out.shape
    factors = Matrix(left, 0, down, across), Matrix(right, 0, width, 1)
    product(*factors, Matrix(start, 0, start_down, 1), floor, Matrix(out, 0, width, 1), (n_rows, len(right), width))


@helper
def _add_filtered(source: Array, t: int, taps: Array, frames: int, bins: int, out: Array) -> None:
    """Add frame t of the filtered source to `out`."""
    n_frames, n_bins, channels = source.shape
    for tap in range(9):
        row, shift = t + (tap // 3 - 1) * frames, (tap % 3 - 1) * bins
        if 0 <= row < n_frames:
            origin = (row * n_bins + shift) * channels
            for c in range(0, channels, WIDE):
                weight = load_wide(taps, tap * channels + c)
                for at in range(max(0, -shift) * channels + c, min(n_bins, n_bins - shift) * channels, channels):
                    store(out, at, load_wide(out, at) + weight * load_wide(source, origin + at))


@helper
def _add_tap_gradient(state: Array, t: int, of_spread: Array, frames: int, bins: int, out: Array) -> None:
    n_frames, n_bins, channels = state.shape
    for tap in range(9):
        row, shift = t + (tap // 3 - 1) * frames, (tap % 3 - 1) * bins
        if 0 <= row < n_frames:
            origin = (row * n_bins + shift) * channels
            for c in range(0, channels, WIDE):
                total = load_wide(out, tap * channels + c)
                for at in range(max(0, -shift) * channels + c, min(n_bins, n_bins - shift) * channels, channels):
                    total += load_wide(state, origin + at) * load_wide(of_spread, at)
                store(out, tap * channels + c, total)
