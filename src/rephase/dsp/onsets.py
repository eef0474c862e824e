"""Note onsets, from the magnitude (time, frequency) alone."""

import numpy as np
import scipy.ndimage

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT

_LEAST_FLUX = 0.3  # of the strongest rise
_OVER_THE_MEDIAN = 3.0


def find_onsets(magnitude: Array, stft: STFT) -> Array:
    """A mask of the frames where the spectral flux peaks. The first frame is always one."""
    flux = np.maximum(np.diff(magnitude, axis=0, prepend=0), 0).sum(axis=1)
    window = 2 * -(-stft.win_length // stft.hop_length) + 1
    is_onset = flux == scipy.ndimage.maximum_filter1d(flux, window)
    is_onset &= flux > _OVER_THE_MEDIAN * scipy.ndimage.median_filter(flux, 4 * window + 1, mode="constant")
    is_onset &= flux > _LEAST_FLUX * flux.max()
    is_onset[0] = True
    return np.asarray(is_onset)


def attack_times(magnitude: Array, frame: int) -> Array:
    """Temporal QIFFT: for each bin, where its log magnitude peaks near `frame`, in hops from it."""
    rows = np.clip([frame - 1, frame, frame + 1], 0, len(magnitude) - 1)
    before, now, after = np.log(magnitude[rows] + 1e-9)
    curvature = np.maximum(2 * now - before - after, 1e-9)
    return np.asarray(np.clip((after - before) / (2 * curvature), -1, 1))
