"""A depthwise 3x3 convolution for training on a CPU, where torch's takes half of each step."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from rephase.dsp.arrays import Array
from rephase.dsp.jit import kernel
from rephase.dsp.simd import WIDE, like, load_wide, store


def depthwise(state: Tensor, weight: Tensor, dilation: tuple[int, int]) -> Tensor:
    """Convolve (time, frequency, channels), zero-padded, with weights (channels, 3, 3)."""
    if state.device.type == "cpu" and state.dtype == torch.float32 and state.shape[-1] % WIDE == 0:
        return _Depthwise.apply(state.contiguous(), weight.permute(1, 2, 0).contiguous(), dilation)
    image = state[None].permute(0, 3, 1, 2)
    return torch.conv2d(image, weight[:, None], None, 1, dilation, dilation, len(weight))[0].permute(1, 2, 0)


class _Depthwise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, state: Tensor, taps: Tensor, dilation: tuple[int, int]) -> Tensor:
        ctx.save_for_backward(state, taps)
        ctx.dilation = dilation
        return torch.from_numpy(_correlate(state.detach().numpy(), taps.detach().numpy(), *dilation))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        state, taps = (tensor.detach().numpy() for tensor in ctx.saved_tensors)
        gradient, (frames, bins) = gradients[0].contiguous().numpy(), ctx.dilation
        of_state = _correlate(gradient, taps, -frames, -bins)
        return (
            torch.from_numpy(of_state),
            torch.from_numpy(_tap_gradient(state, gradient, frames, bins)),
            None,
        )


@kernel
def _correlate(state: Array, taps: Array, frame_step: int, bin_step: int) -> Array:
    n_frames, n_bins, channels = state.shape
    out = np.empty_like(state)
    for t in range(n_frames):
        for c in range(0, channels, WIDE):
            for k in range(n_bins):
                total = like(load_wide(taps, 0), 0)
                for tap in range(9):
                    row, column = t + (tap // 3 - 1) * frame_step, k + (tap % 3 - 1) * bin_step
                    if 0 <= row < n_frames and 0 <= column < n_bins:
                        total += load_wide(taps, tap * channels + c) * load_wide(
                            state, (row * n_bins + column) * channels + c
                        )
                store(out, (t * n_bins + k) * channels + c, total)
    return out


@kernel
def _tap_gradient(state: Array, gradient: Array, frame_step: int, bin_step: int) -> Array:
    n_frames, n_bins, channels = state.shape
    out = np.zeros((3, 3, channels), state.dtype)
    for t in range(n_frames):
        for tap in range(9):
            row, shift = t + (tap // 3 - 1) * frame_step, (tap % 3 - 1) * bin_step
            if not 0 <= row < n_frames:
                continue
            for c in range(0, channels, WIDE):
                total = load_wide(out, tap * channels + c)
                for k in range(max(0, -shift), min(n_bins, n_bins - shift)):
                    source = load_wide(state, (row * n_bins + k + shift) * channels + c)
                    total += source * load_wide(gradient, (t * n_bins + k) * channels + c)
                store(out, tap * channels + c, total)
    return out
