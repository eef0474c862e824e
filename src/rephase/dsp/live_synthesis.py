"""The inverse STFT, for spectra that arrive a few at a time."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT


class LiveSynthesis:
    """Positions count the samples of the padded signal. Those before `position` have been taken."""

    def __init__(self, stft: STFT) -> None:
        self._stft, self._sums = stft, np.zeros((2, 0))  # the overlap-add and its window energy, from `position` on
        self.position = self._n_frames = 0
        self._energy = stft.taps**2

    def add(self, spectra: Array) -> None:
        """Add the next frames, complex (time, frequency)."""
        if not len(spectra):
            return
        stft, hop = self._stft, self._stft.hop_length
        start, self._n_frames = self._n_frames * hop - self.position, self._n_frames + len(spectra)
        self._extend_to(stft.n_fft + self._n_frames * hop)
        frames = np.fft.irfft(spectra, stft.n_fft) * stft.taps  # SciPy's takes longer to call
        for at, frame in zip(range(start, start + len(frames) * hop, hop), frames, strict=True):
            self._sums[0, at : at + stft.n_fft] += frame
            self._sums[1, at : at + stft.n_fft] += self._energy

    def take(self, end: int) -> Array:
        """Return the samples from `position` up to `end`."""
        self._extend_to(end)
        count = max(0, end - self.position)
        (signal, energy), self._sums = self._sums[:, :count], self._sums[:, count:].copy()
        self.position += count
        return np.asarray(signal / np.maximum(energy, self._stft.edge_floor))

    def _extend_to(self, end: int) -> None:
        if (missing := end - self.position - self._sums.shape[1]) > 0:
            self._sums = np.concatenate([self._sums, np.zeros((2, missing))], axis=1)
