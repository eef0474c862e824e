"""The MLP's input and targets (Thien et al., section VI-A). Frequency is the last axis."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance
from rephase.dsp.stft import STFT

_FLOOR = 1e-6  # under the noise of 16-bit audio; keeps digital silence finite


def log_input(magnitude: Array) -> Array:
    return np.log(magnitude + _FLOOR).astype(np.float32, copy=False)


def target_shift(stft: STFT, hop: int) -> Array:
    """What normalisation subtracts: eq. 9 for the IF (hop 0), and eq. 17 times the hop for the others."""
    if hop == 0:
        return bin_advance(stft).astype(np.float32)
    left = (stft.n_fft - stft.win_length) // 2
    return np.full(stft.n_bins - hop, hop * np.pi * (2 * left + stft.win_length - 1) / stft.n_fft, np.float32)
