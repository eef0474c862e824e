"""Fast Griffin-Lim as a module, in place of torchaudio's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_flag, check_positive
from rephase.pipeline.render import stacked
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import FastGLA
from rephase.solvers.segments import is_long
from rephase.torch.framed import Framed, is_symbolic, magnitude_of, result_type, torchs_threads


class GriffinLim(Framed):
    """Fast Griffin-Lim, with the arguments and the result of ``torchaudio.transforms.GriffinLim``.

    It runs in torch operations where a gradient or the input's device asks for that, and else in rephase's kernels.
    The two agree up to rounding.

    Parameters
    ----------
    n_fft, win_length, hop_length
        The window is `n_fft` long by default, and the hop half of that.
    n_iter : int
        The number of iterations.
    window_fn, wkwargs
        The window is ``window_fn(win_length, **wkwargs)``.
    power : float
        What the magnitude was raised to: 2 for a power spectrogram, and 1 for a magnitude.
    momentum : float
        From 0, for plain Griffin-Lim, to below 1.
    length : int, or one for each item of a batch, optional
        The number of samples to return. An item's frames past its own length are ignored, and zeros follow it.
    rand_init : bool
        Start from torch's random numbers, or else from a phase of zero.
    center, pad_mode
        As in ``torch.stft``. The mode is "reflect" or "constant".
    """

    def __init__(
        self,
        n_fft: int = 400,
        n_iter: int = 32,
        win_length: Any = None,
        hop_length: Any = None,
        window_fn: Callable[..., Tensor] = torch.hann_window,
        power: float = 2.0,
        wkwargs: dict[str, Any] | None = None,
        momentum: float = 0.99,
        length: Any = None,
        rand_init: bool = True,
        *,
        center: bool = True,
        pad_mode: str = "reflect",
    ) -> None:
        super().__init__(n_fft, win_length, hop_length, window_fn, wkwargs, length, center, pad_mode)
        FastGLA(n_iter=n_iter, momentum=momentum)  # checks them
        if momentum >= 1:
            raise InputError(f"momentum must be below 1, not {momentum}.")
        check_flag("rand_init", rand_init)
        self.n_iter, self.momentum, self.rand_init = n_iter, momentum, rand_init
        self.power = check_positive("power", power)

    def forward(self, specgram: Tensor, length: Any = None) -> Tensor:
        """From (..., frequency, time) to (..., samples). `length` replaces the module's, for this batch."""
        return self.for_each_clip(self._invert, specgram, length)

    def _invert(self, specgram: Tensor, length: int | None) -> Tensor:
        support = self.support(specgram.shape[-1], length)
        magnitude = magnitude_of(specgram, self.power).reshape(-1, *specgram.shape[-2:])
        # Like torchaudio's, a random start has both parts between 0 and 1. So one seed gives one sound in both.
        kind = torch.complex128 if magnitude.dtype == torch.float64 else torch.complex64
        start = (torch.rand if self.rand_init else torch.ones)(magnitude.shape, dtype=kind, device=magnitude.device)
        is_plain = _is_plain(magnitude) and _is_plain(self.window)
        sound = (
            self._in_kernels(magnitude, start, length)
            if is_plain
            else self._in_torch(magnitude, start, support, length)
        )
        return sound.reshape(*specgram.shape[:-2], -1).to(result_type(specgram))

    def _in_torch(self, magnitude: Tensor, phasors: Tensor, support: int, length: int | None) -> Tensor:
        synthesise, previous = self.synthesis(magnitude, support), None
        for _ in range(self.n_iter):
            signal = synthesise(magnitude * phasors)
            ahead = signal if previous is None else signal + self.momentum * (signal - previous)
            phasors, previous = self.analyse(ahead).sgn(), signal
        return self.synthesis(magnitude, length or support)(magnitude * phasors)

    def _in_kernels(self, magnitude: Tensor, start: Tensor, length: int | None) -> Tensor:
        solver, stft = FastGLA(n_iter=self.n_iter, momentum=self.momentum), self.stft()
        clips = magnitude.detach().numpy()

        def solve(clip: Array, phasors: Array) -> list[Array]:
            return [solver.sound_from(Problem(clip, stft, length=length), [phasors.T])]

        calls = (partial(solve, *pair) for pair in zip(clips, start.numpy(), strict=True))
        with torchs_threads():
            return torch.from_numpy(stacked(calls, clips.shape[:1], is_long(clips)))


def _is_plain(given: Tensor) -> bool:
    """Whether the tensor has its values on the CPU, and no gradient or trace follows it."""
    if not given.is_cpu or is_symbolic(given):
        return False
    return not (given.requires_grad and torch.is_grad_enabled()) and unpack_dual(given).tangent is None
