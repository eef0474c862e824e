"""A sound that is to be played at another speed, and its frames at the new times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp.arrays import Array, as_array, as_real
from rephase.dsp.lazy import lazy
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.limits import MAX_STRETCH

_LEAST_PEAK = 1e-36  # whose reciprocal is a float32
_LEAST_STEPS = 2**16  # in which a rate that varies is integrated


def checked_rate(rate: Any, name: str = "rate") -> float | Array:
    """Return one rate as a float, or several as an array."""
    rates = as_array(rate, name)
    if rates.ndim > 1 or not rates.size or rates.dtype.kind in "bc":
        given = f"an array of the shape {rates.shape}" if rates.ndim else repr(rate)
        raise InputError(f"{name} must be a number, or a sequence of numbers over time, not {given}.")
    rates = as_real(rates, name)
    for extreme in (rates.min(), rates.max()):
        if not 1 / MAX_STRETCH <= extreme <= MAX_STRETCH:
            raise InputError(
                f"{name} must be from 1/{MAX_STRETCH} to {MAX_STRETCH}, not {extreme:g}. "
                "It is a factor of the speed: 2 is twice as fast, and 0.5 half as fast."
                + " The sample rate is sr."
                * bool(extreme >= 1000)
            )
    return rates if np.ptp(rates) else float(rates.flat[0])


@dataclass(frozen=True, eq=False)
class Stretch:
    """A sound, and how much faster it is to be.

    Attributes
    ----------
    signal : array (..., samples)
    rate : float or array
        Several rates lie evenly from the signal's first sample to its last, and the speed glides between them.
    """

    signal: Array
    rate: float | Array

    @lazy
    def _times(self) -> tuple[Array, Array]:
        """Moments of the result and the same moments of the signal, in samples. Time runs evenly between them."""
        size, rates = self.signal.shape[-1], np.atleast_1d(self.rate)
        count = max(1, min(size, max(len(rates), _LEAST_STEPS))) if len(rates) > 1 else 1
        rates = np.interp(np.linspace(0, len(rates) - 1, count), np.arange(len(rates)), rates)
        return np.append(0, np.cumsum(size / count / rates)), np.linspace(0, size, count + 1)

    @lazy
    def peak(self) -> float:
        return max(float(self.signal.max()), -float(self.signal.min()), _LEAST_PEAK)

    @property
    def length(self) -> int:
        """The result's number of samples."""
        return round(self._times[0][-1])

    def centres(self, stft: STFT, start: int, stop: int) -> Array:
        """Return the signal's samples on which the result's frames start:stop are centred."""
        return np.rint(np.interp(np.arange(start, stop) * stft.hop_length, *self._times)).astype(np.int64)

    def spectra(self, stft: STFT, centres: Array) -> Array:
        """Return complex64 (..., time, frequency): the signal over its `peak`, in frames around rising `centres`."""
        size, starts = self.signal.shape[-1], centres - stft.n_fft // 2
        first, last = max(0, min(starts[0], size - stft.n_fft)), max(starts[-1], 0) + stft.n_fft
        part, margins = self.signal[..., first:last], (max(0, -starts[0]), max(0, last - size))
        if any(margins):
            part = np.pad(part, [(0, 0)] * (part.ndim - 1) + [margins], stft.pad_mode)
        frames = sliding_window_view(part, stft.n_fft, axis=-1)[..., starts - first + margins[0], :]
        frames *= (stft.taps / self.peak).astype(frames.dtype)
        return np.asarray(scipy.fft.rfft(frames.astype(np.float32, order="C", copy=False)))
