"""The spectral envelope, which holds a voice's formants. Arrays are (time, frequency)."""

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array

_PITCHES = 70, 800  # Hz
_FLOOR, _MOST_GAIN = 3e-4, 30  # the floor is a share of the frame's peak


def envelope(magnitude: Array, sr: float) -> Array:
    """Join the peaks of each frame's harmonics by straight lines.

    Smoothing does that, with a triangle that reaches from one harmonic to the next. Their distance comes from the
    highest peak of the magnitude's inverse transform.
    """
    correlation, longest = scipy.fft.irfft(magnitude), magnitude.shape[1] - 1
    low, high = (min(max(1, round(sr / pitch)), longest) for pitch in reversed(_PITCHES))
    periods = low + correlation[:, low : high + 1].argmax(axis=1, keepdims=True)
    lags = longest - np.abs(np.arange(-longest, longest))
    correlation *= np.sinc(np.divide(lags, periods, dtype=magnitude.dtype)) ** 2
    return np.asarray(scipy.fft.rfft(correlation).real)


def formant_gain(magnitude: Array, ratio: float, sr: float) -> Array:
    """Return the gain with which a frame keeps its envelope and its energy, once its frequencies are multiplied."""
    magnitude = np.maximum(magnitude / (magnitude.max(axis=1, keepdims=True) + 1e-30), _FLOOR)
    levels, last = np.maximum(envelope(magnitude, sr), _FLOOR), magnitude.shape[1] - 1
    share, below = np.modf(np.minimum(np.arange(last + 1, dtype=magnitude.dtype) * ratio, last))
    lower, upper = (levels[:, np.minimum(below.astype(int) + step, last)] for step in (0, 1))
    gain = np.clip((lower + share * (upper - lower)) / levels, 1 / _MOST_GAIN, _MOST_GAIN)
    gain *= np.linalg.norm(magnitude, axis=1, keepdims=True) / np.linalg.norm(magnitude * gain, axis=1, keepdims=True)
    return np.asarray(gain)
