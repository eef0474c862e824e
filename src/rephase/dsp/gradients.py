"""The phase gradient that follows from the log magnitude under a Gaussian window (Prusa et al. 2017).

Arrays here are (time, frequency). The steps are normalised: zero for a sinusoid at the bin's centre,
and for a pulse at the window's centre.
"""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT


def log_magnitude(magnitude: Array, floor: float) -> Array:
    return np.log(np.maximum(magnitude, max(floor, np.finfo(magnitude.dtype).tiny)))


def time_step(log: Array, stft: STFT) -> Array:
    """The phase advance over one hop, at each bin."""
    slope = np.zeros_like(log)  # the spectrum mirrors at its ends, so it is flat there
    np.subtract(log[:, 2:], log[:, :-2], out=slope[:, 1:-1])
    slope *= stft.hop_length * stft.n_fft / stft.spread / 2
    return slope


def frequency_step(log: Array, stft: STFT) -> Array:
    """The group delay, phase[k] - phase[k + 1], at each bin."""
    slope = np.zeros_like(log)  # as numpy.gradient, which takes longer than a stream's few frames do
    if len(log) > 1:
        slope[0], slope[1:-1], slope[-1] = log[1] - log[0], (log[2:] - log[:-2]) / 2, log[-1] - log[-2]
    slope *= stft.spread / (stft.hop_length * stft.n_fft)
    return slope


def trapezoid_steps(log: Array, stft: STFT) -> tuple[Array, Array]:
    """The steps from each bin to the next frame and to the next bin: the mean of the slopes at both ends."""
    by_time, by_frequency = time_step(log, stft), frequency_step(log, stft)
    by_time[:-1] = (by_time[:-1] + by_time[1:]) / 2
    by_frequency[:, :-1] = (by_frequency[:, :-1] + by_frequency[:, 1:]) / 2
    return by_time, by_frequency
