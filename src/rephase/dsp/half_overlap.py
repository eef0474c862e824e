"""The STFTs at half overlap under a Hann or a square-root Hann window, which a tail model serves."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT

_WINDOW_TOLERANCE = 0.03  # of its peak, which admits the symmetric forms


def sine_window(size: int, power: Array | int) -> Array:
    """Return the square-root Hann window for a power of 1, and the Hann window for 2."""
    return np.asarray(np.sin(np.pi * np.arange(size) / size) ** power, np.float32)


def window_power(stft: STFT) -> int | None:
    """Return the power of this STFT's `sine_window`, or None if it is not one of these."""
    if 2 * stft.hop_length != stft.n_fft or stft.n_fft < 128:
        return None
    misfits = {power: np.abs(stft.taps / stft.taps.max() - sine_window(stft.n_fft, power)).max() for power in (1, 2)}
    return next((power for power, misfit in misfits.items() if misfit < _WINDOW_TOLERANCE), None)
