"""Consistency as a loss."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from rephase.errors import InputError, check_choice
from rephase.torch.framed import Framed


class ConsistencyLoss(Framed):
    """How far a complex spectrogram is from being that of any signal: |X - STFT(ISTFT(X))|^2 / |X|^2 for each clip.

    It lies between 0 and about 1, and is 0 for silence. ``10 * log10`` of it is `rephase.metrics.consistency`, eq. 36
    of Thien et al. 2023.

    Parameters
    ----------
    n_fft, win_length, hop_length, window_fn, wkwargs, center, pad_mode
        As in `GriffinLim`.
    length : int, or one for each item of a batch, optional
        The signal's number of samples. Without it, the last frames of a true spectrogram may look inconsistent.
        An item's frames past its own length are ignored.
    reduction : "mean", "sum" or "none"
        Over the leading axes.
    """

    def __init__(
        self,
        n_fft: int = 400,
        *,
        win_length: Any = None,
        hop_length: Any = None,
        window_fn: Callable[..., Tensor] = torch.hann_window,
        wkwargs: dict[str, Any] | None = None,
        length: Any = None,
        center: bool = True,
        pad_mode: str = "reflect",
        reduction: str = "mean",
    ) -> None:
        super().__init__(n_fft, win_length, hop_length, window_fn, wkwargs, length, center, pad_mode)
        check_choice("reduction", reduction, ("mean", "sum", "none"))
        self.reduction = reduction

    def forward(self, spectrum: Tensor, length: Any = None) -> Tensor:
        """`spectrum` is complex, (..., frequency, time). `length` replaces the module's, for this batch."""
        shares = self.for_each_clip(self._lost_shares, spectrum, length)
        return shares if self.reduction == "none" else getattr(shares, self.reduction)()

    def _lost_shares(self, spectrum: Tensor, length: int | None) -> Tensor:
        if not spectrum.is_complex():
            raise InputError("The loss takes a complex spectrogram, such as torch.polar(magnitude, phase).")
        clips = spectrum.reshape(-1, *spectrum.shape[-2:]).to(torch.promote_types(spectrum.dtype, torch.complex64))
        nearest = self.analyse(self.synthesis(clips.real, self.support(clips.shape[-1], length))(clips))
        lost, energy = ((each.real.square() + each.imag.square()).sum((1, 2)) for each in (clips - nearest, clips))
        return (lost / energy.masked_fill(energy == 0, 1)).reshape(spectrum.shape[:-2])
