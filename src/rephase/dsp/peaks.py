"""Spectral peaks, their frequencies and their regions of influence. Arrays are (time, frequency)."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import inline, kernel

_LEAST_PEAK = 0.01  # of the frame's maximum


@inline
def parabola_offset(below: float, centre: float, above: float) -> float:
    """Where the parabola through three equally spaced values peaks, from the middle one."""
    curvature = 2 * centre - below - above
    return (above - below) / (2 * curvature) if curvature > 0 else 0.0


@kernel
def regions_of_influence(magnitude: Array) -> Array:
    """Return, as (time, frequency), the frequency in bins of the sinusoid that dominates each bin.

    Frequencies come from a parabola through the log magnitude (QIFFT), and the bounds between two peaks from
    eq. 4 of Masuyama et al. 2018. In a frame without peaks, each bin keeps its own frequency.
    """
    n_frames, n_bins = magnitude.shape
    frequencies = np.empty((n_frames, n_bins))
    for t in range(n_frames):
        level, least = magnitude[t], _LEAST_PEAK * magnitude[t].max()
        filled, frequency, height = 0, 0.0, 0.0
        for k in range(n_bins - 1):
            below, above = level[abs(k - 1)], level[k + 1]
            if not (level[k] > least and level[k] > below and level[k] >= above):
                continue
            floor = 1e-9 * level[k]
            found = k + parabola_offset(np.log(below + floor), np.log(level[k] + floor), np.log(above + floor))
            if height > 0:
                bound = int(np.ceil((level[k] * frequency + height * found) / (height + level[k])))
                frequencies[t, filled:bound] = frequency
                filled = bound
            frequency, height = found, level[k]
        for k in range(filled, n_bins):
            frequencies[t, k] = frequency if height > 0 else k
    return frequencies
