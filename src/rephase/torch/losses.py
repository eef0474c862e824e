"""Losses for networks that estimate a phase. Each function is called as loss(output, target), as `model.loss` is."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from rephase.dsp.stft import STFT, waveform_start
from rephase.errors import InputError, check_choice
from rephase.torch import transforms
from rephase.torch.framed import Framed

_LEAST_POWER = 1e-7  # as in Yamamoto et al.


def von_mises_loss(output: Tensor, target: Tensor, concentration: Tensor | None = None) -> Tensor:
    """Return the mean of 1 - cos(error), or with a concentration the von Mises negative log likelihood less log 2 pi.

    Parameters
    ----------
    output, target
        Angles in radians, or complex spectrograms, of one shape. `output` may have a further axis of one channel, or
        of the real and imaginary parts, after the batch.
    concentration : optional
        At least zero, and shaped like the angles of `output`.
    """
    errors = 1 - torch.cos(_errors(output, target))
    if concentration is None:
        return errors.mean()
    concentration = concentration.reshape(errors.shape)
    return (concentration * errors + torch.special.i0e(concentration).log()).mean()


def anti_wrapping_loss(output: Tensor, target: Tensor, weights: Sequence[float] = (1, 1, 1)) -> Tensor:
    """Return the weighted sum of the mean absolute wrapped errors of the phase, GD and IF (Ai and Ling 2023).

    Parameters
    ----------
    output, target
        As in `von_mises_loss`, with the last axes (frequency, time).
    weights
        Of the phase, its difference along frequency, and its difference along time.
    """
    errors = _errors(output, target)
    if len(weights) != 3 or errors.ndim < 2:
        raise InputError("anti_wrapping_loss takes three weights, and angles (..., frequency, time).")
    terms = zip(weights, (errors, errors.diff(dim=-2), errors.diff(dim=-1)), strict=True)
    wrapped = [
        weight * (term - math.tau * (term / math.tau).round()).abs().mean() for weight, term in terms if term.numel()
    ]
    return torch.stack(wrapped).sum()


def multi_resolution_stft_loss(
    output: Tensor,
    target: Tensor,
    stft: STFT | None = None,
    sizes: Sequence[int | Sequence[int]] = (256, 512, 1024, 2048),
) -> Tensor:
    """Return spectral convergence plus the mean distance of log magnitudes, averaged over STFTs (Yamamoto et al. 2020).

    Parameters
    ----------
    output
        A waveform (batch, samples). Or, with a complex `target`, a phase or a spectrogram as in `von_mises_loss`.
        A phase gets the target's magnitude.
    target
        The true waveform, or its complex spectrogram (batch, frequency, time).
    stft : optional
        The transform that spectrograms are inverted with.
    sizes
        Each is (n_fft, hop_length, win_length) of a Hann window, or one size with a hop of a quarter. The paper's are
        ``[(1024, 120, 600), (2048, 240, 1200), (512, 50, 240)]``.
    """
    if target.is_complex():
        if stft is None:
            raise InputError("multi_resolution_stft_loss needs stft= to compare spectrograms.")
        if output.shape[-2:] == target.shape[-2:] and output.ndim >= target.ndim:
            output = _without_channels(output, target)
            output = transforms.istft(output if output.is_complex() else torch.polar(target.abs(), output), stft)
        target = true_waveform(target, stft, output.shape[-1])
    output, terms = _without_channels(output, target), []
    for resolution in _resolutions(sizes):
        spectra = (transforms.stft(signal, resolution) for signal in (output, target))
        found, true = (
            (spectrum.real.square() + spectrum.imag.square()).clamp(_LEAST_POWER).sqrt() for spectrum in spectra
        )
        terms.append(torch.dist(found, true) / true.norm() + (found.log() - true.log()).abs().mean())
    return torch.stack(terms).mean()


def _resolutions(sizes: Sequence[int | Sequence[int]]) -> list[STFT]:
    rows = [np.atleast_1d(size).tolist() for size in sizes]
    if not rows or any(len(row) not in (1, 3) or row[1:2] > row[-1:] for row in rows):
        raise InputError(f"Each of sizes must be an FFT size, or (n_fft, hop_length, win_length), not {sizes}.")
    return [STFT(*row) for row in rows]


def true_waveform(target: Tensor, stft: STFT, n_samples: int) -> Tensor:
    """Return the part of the target's signal that a network's waveform of this length stands for."""
    start = waveform_start(stft, target.shape[-1], n_samples)
    return transforms.istft(target, stft, start + n_samples)[..., start:]


def _errors(output: Tensor, target: Tensor) -> Tensor:
    found, true = (
        spectrum.angle() if spectrum.is_complex() else spectrum
        for spectrum in (_without_channels(output, target), target)
    )
    return found - true


def _without_channels(output: Tensor, target: Tensor) -> Tensor:
    """Return the output in the target's shape. Broadcasting would compare every item with every other."""
    if not isinstance(output, Tensor) or not isinstance(target, Tensor):
        raise InputError(f"This loss takes two tensors, not {type(output).__name__} and {type(target).__name__}.")
    if output.shape == target.shape:
        return output
    if output.shape[:1] + output.shape[2:] == target.shape and output.shape[1] == 1:
        return output[:, 0]
    if output.shape[:1] + output.shape[2:] == target.shape and output.shape[1] == 2 and not output.is_complex():
        return torch.complex(*output.unbind(1))
    raise InputError(f"The output has the shape {tuple(output.shape)}, but the target has {tuple(target.shape)}.")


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
        lost, energy = (
            (spectrum.real.square() + spectrum.imag.square()).sum((1, 2)) for spectrum in (clips - nearest, clips)
        )
        return (lost / energy.masked_fill(energy == 0, 1)).reshape(spectrum.shape[:-2])
