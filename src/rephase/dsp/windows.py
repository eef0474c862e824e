"""Analysis windows, and the properties of them that solvers need."""

from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError

# Built here because importing scipy.signal takes longer than inverting a file.
_COSINE_SUMS = {"hann": (0.5, 0.5), "hamming": (0.54, 0.46), "blackman": (0.42, 0.5, 0.08)}


def make_window(spec: Any, length: int, symmetric: bool = False) -> Array:
    """A periodic window from a name, a scipy specification, a function of the length, or its samples."""
    if isinstance(spec, str) and spec == "povey":  # Kaldi's
        return np.asarray(np.hanning(length).clip(0) ** 0.85)
    if isinstance(spec, str) and spec == "sqrt_hann":
        return np.asarray(np.sqrt(make_window("hann", length, symmetric).clip(0)))
    if isinstance(spec, str) and spec in _COSINE_SUMS and length > 1 and not symmetric:
        angle = np.linspace(-np.pi, np.pi, length + 1)[:-1]
        return np.sum([a * np.cos(k * angle) for k, a in enumerate(_COSINE_SUMS[spec])], axis=0)
    if isinstance(spec, list) and spec and isinstance(spec[0], str):
        spec = tuple(spec)  # as YAML writes ("kaiser", 8.0)
    if callable(spec):
        spec = spec(length)
    elif isinstance(spec, str | tuple) or np.isscalar(spec):
        from scipy.signal import get_window

        try:
            spec = get_window(spec, length, fftbins=not symmetric)
        except (ValueError, TypeError, IndexError) as error:
            raise InputError(
                f"Cannot make the window {spec!r} ({error}). Use a name such as 'hann' or 'hamming', "
                "a tuple such as ('kaiser', 8.0), or an array."
            ) from error
    window = as_real(spec, "The window").astype(np.float64)
    if window.shape != (length,):
        raise InputError(f"The window has the shape {window.shape}, but win_length is {length}.")
    if not window.any():
        raise InputError("The window is zero everywhere.")
    return window


def centroid(window: Array) -> float:
    """The sample around which the window's energy lies."""
    return float(np.average(np.arange(len(window)), weights=window**2))


def gaussian_spread(window: Array) -> float:
    """The gamma, in samples squared, for which exp(-pi t^2 / gamma) fits the window best."""
    stride = max(1, len(window) // 128)
    squared_time = ((np.arange(len(window)) - centroid(window)) ** 2)[::stride]
    shape = (np.abs(window) / np.abs(window).max())[::stride]
    best = float(np.count_nonzero(window)) ** 2 / 4
    for octaves in (8.0, 1.0, 0.125, 0.016):
        candidates = best * 2 ** np.linspace(-octaves, octaves, 17)
        errors = ((np.exp(-np.pi * squared_time / candidates[:, None]) - shape) ** 2).sum(axis=1)
        best = float(candidates[errors.argmin()])
    return best
