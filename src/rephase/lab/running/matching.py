"""`match=[delay,level]`: taking a lag or a gain out of a job's sound before it is scored."""

from collections.abc import Sequence

import numpy as np
import scipy.signal

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import check_choice

_MOST_DELAY, _COMPARED = 0.1, 20  # seconds
_WINDOW, _HOP = 0.016, 0.001  # seconds
_COMPRESSION = 0.3
_LEAST_COHERENCE = 0.7  # of the waveforms, for the delay to be theirs. Codecs that keep the phase have about 0.9.


def matched_kinds(value: object) -> list[str] | None:
    """Return the key `match` in one spelling, so that the same request is the same job."""
    kinds = value if isinstance(value, list) else [] if value is None else [value]
    for kind in kinds:
        check_choice("match", kind, ("delay", "level"))
    return sorted(set(kinds)) or None


def matched(reference: Array, estimate: Array, sr: int, kinds: Sequence[str]) -> Array:
    """Return the estimate (channels, samples) with the reference's timing or energy. Its channels move together."""
    if not estimate.any():
        return estimate
    if "delay" in kinds:
        channel = np.argmax(np.square(reference).sum(axis=1))
        estimate = _advanced(estimate, delay(reference[channel], estimate[channel], sr))
    if "level" in kinds and estimate.any():
        estimate = estimate * float(np.linalg.norm(reference.astype(float)) / np.linalg.norm(estimate.astype(float)))
    return estimate


def delay(reference: Array, estimate: Array, sr: int) -> int:
    """Return the samples by which the estimate lags, of at most 0.1 s either way.

    The magnitudes decide. A system that makes its own phase has a waveform that fits best at some chance lag.
    """
    start = int(np.argmax(np.abs(reference) > 0.01 * np.abs(reference).max()))
    compared = slice(max(0, start - sr), start + _COMPARED * sr)
    reference, estimate = reference[compared], estimate[compared]
    stft = STFT(max(4, round(_WINDOW * sr)), hop := max(1, round(_HOP * sr)))
    wanted, found = (np.abs(stft.forward(signal)) ** _COMPRESSION for signal in (reference, estimate))
    wanted, found = (bands - bands.mean(axis=1, keepdims=True) for bands in (wanted, found))
    fits = _correlation(wanted, found, round(_MOST_DELAY * sr / hop))
    lag = hop * (int(fits.argmax()) - len(fits) // 2) if fits.max() > 0 else 0
    fits = np.abs(_correlation(reference[None], _advanced(estimate[None], lag), 2 * hop))
    is_coherent = fits.max() > _LEAST_COHERENCE * np.linalg.norm(reference) * np.linalg.norm(estimate)
    return lag + int(fits.argmax()) - len(fits) // 2 if is_coherent else lag


def _correlation(first: Array, second: Array, most: int) -> Array:
    """Return the correlation of two arrays (rows, time), for each lag of the second from -most to most."""
    padded = np.pad(second, ((0, 0), (most, most)))
    return np.asarray(scipy.signal.fftconvolve(padded, first[:, ::-1], "valid", axes=1).sum(axis=0))


def _advanced(channels: Array, count: int) -> Array:
    padded = np.pad(channels, ((0, 0), (max(0, -count), max(0, count))))
    return padded[:, max(0, count) :][:, : channels.shape[1]]
