"""The STFTs that the tail network serves."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT

_WINDOW_TOLERANCE = 0.03  # of its peak, which admits the symmetric forms


def sine_window(size: int, power: Array | int) -> Array:
    """Return the square-root Hann window for a power of 1, and the Hann window for 2."""
    return np.asarray(np.sin(np.pi * np.arange(size) / size) ** power, np.float32)


def window_power(stft: STFT) -> int | None:
    """Return the power of this STFT's `sine_window`, or None if the network does not serve the STFT."""
    if 2 * stft.hop_length != stft.n_fft or stft.n_fft < 128:
        return None
    misfits = {power: np.abs(stft.taps / stft.taps.max() - sine_window(stft.n_fft, power)).max() for power in (1, 2)}
    return next((power for power, misfit in misfits.items() if misfit < _WINDOW_TOLERANCE), None)


class Windows:
    """The windows (streams, samples) of some streams, from their `powers` (streams,)."""

    def __init__(self, size: int, powers: Array) -> None:
        self.size, self.hop, self.powers = size, size // 2, powers
        self.analysis, self.hann = sine_window(size, powers[:, None]), sine_window(size, 2)
        self.synthesis = self.analysis / (self.analysis**2 + np.roll(self.analysis, self.hop, axis=1) ** 2)
        self.rise = self.analysis[:, : self.hop]
        self.fade = (self.analysis * self.synthesis)[:, self.hop :]  # the share of the sound that a tail holds
        self.ramp = np.linspace(-2, 2, self.hop, dtype=np.float32)
