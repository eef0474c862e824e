"""For a window with a flat top, such as the Tukey window of scipy.signal.spectrogram.

The shipped model has seen no such window, and Griffin-Lim stalls far from the answer. RAAR with a beta near 1 goes on.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.solvers.problem import Problem
from rephase.solvers.projection.projections import Projections, to_unit
from rephase.solvers.projection.raar import RAAR

_LEAK = 0.3  # keeps the baseline, which no frame shows, near zero


def suits(stft: STFT) -> bool:
    """Whether the window is flat, and the frames overlap enough to determine the signal."""
    return is_flat(stft) and stft.win_length >= 3 * stft.hop_length


def is_flat(stft: STFT) -> bool:
    return bool(stft.taps.sum() ** 2 > 0.85 * stft.win_length * np.square(stft.taps).sum())  # Hann has 0.67


@dataclass(frozen=True, kw_only=True, eq=False)
class MeanFreeRAAR(RAAR):
    """RAAR for frames whose means were removed before the window. It estimates the means too."""

    beta: float = 0.98

    def estimate_from(self, problem: Problem, start: Array) -> Array:
        """Iterate from unit phasors, and return the spectrum with its means. Both are (time, frequency)."""
        projections, estimate = _MeanFree(problem), start
        estimates = self.iterate(estimate * problem.frames, projections)
        for iteration in range(1, self.n_iter + 1):
            estimate = next(estimates)
            self.report(iteration, problem, estimate.view)
        return np.asarray(to_unit(estimate) * problem.frames + projections.removed())


class _MeanFree(Projections):
    """A frame's mean adds a multiple of the window's spectrum. Each projection refines those multiples."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        window = scipy.fft.rfft(problem.stft.taps.astype(problem.frames.dtype))
        self._window, self._means = window / np.linalg.norm(window), np.zeros_like(problem.frames[:, 0])

    def removed(self) -> Array:
        return np.outer(self._means, self._window)

    def onto_consistent(self, spectrum: Array) -> Array:
        nearest = super().onto_consistent(spectrum + self.removed())
        self._means = (1 - _LEAK) * ((nearest - spectrum) @ self._window.conj()).real
        return np.asarray(nearest - self.removed())
