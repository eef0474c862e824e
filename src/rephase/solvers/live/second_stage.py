"""From a window's differences to the spectra of its oldest open frames. Arrays are (time, frequency)."""

from collections.abc import Callable

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.dsp.waves import cos_and_sin
from rephase.solvers.live import kernels
from rephase.solvers.problem import LivePrediction

_MOMENTUM = 0.5
_LEAST_ENERGY = 1e-3  # of the window's peak energy. Both were chosen on speech/val.


class LiveSecondStage:
    """Keeps what the decided frames leave to later ones: the last one's phase, and the tail of their overlap-add."""

    def __init__(self, stft: STFT) -> None:
        self._stft, self._floor = stft, _LEAST_ENERGY * float(np.square(stft.taps).max())
        self._before, self._peak = np.zeros((2, stft.n_fft)), 1.0
        self._last: Array | None = None

    def decide(
        self, prediction: LivePrediction, peak: float, count: int, n_iter: int, fit: Callable[[Array], Array] | None
    ) -> Array:
        """Return the complex spectra of the first `count` open frames, on the scale where the window has this `peak`.

        The window is the last decided frame, if there is one, and the open frames. Each iteration gives them the
        predicted magnitude, or else what `fit` makes of their own.
        """
        planes, stft, first = prediction.planes, self._stft, int(self._last is not None)
        magnitude, n_covered = prediction.magnitude.astype(np.float64, order="C"), planes.shape[-1]
        phasors = np.ones((len(magnitude), stft.n_bins), np.complex128)
        if self._last is not None:
            phasors[0] = self._last
        # For another memory order, the kernel would be compiled again while the sound waits.
        real, imag = np.multiply(cos_and_sin(planes[0]), planes[1], order="C")
        kernels.integrate(real, imag, magnitude, phasors, first)

        if n_covered < stft.n_bins:
            magnitude = np.concatenate([magnitude, np.zeros((len(magnitude), stft.n_bins - n_covered))], axis=1)
        magnitude, phasors = magnitude[first:], phasors[first:]
        self._rescale(peak)
        found, sizes = np.zeros(phasors.shape, np.complex128), np.empty(phasors.shape)
        for iteration in range(n_iter):
            momentum = _MOMENTUM if iteration else 0.0
            kernels.iterate(
                magnitude, phasors, self._before, stft.taps, stft.hop_length, self._floor, momentum, found, sizes
            )
            magnitude = fit(sizes) if fit else magnitude
        return self.commit(magnitude[:count], phasors[:count], peak)

    def commit(self, magnitude: Array, phasors: Array, peak: float) -> Array:
        """Take these frames as decided, and return their complex spectra."""
        self._rescale(peak)
        spectra, self._last = np.empty_like(phasors), phasors[-1]
        kernels.commit(magnitude, phasors, self._before, self._stft.taps, self._stft.hop_length, spectra)
        return spectra

    def _rescale(self, peak: float) -> None:
        self._before[0] *= self._peak / peak
        self._peak = peak
