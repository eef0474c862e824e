"""Fast Griffin-Lim that rescales the magnitude in each iteration, until its mel spectrogram fits."""

from collections.abc import Iterator

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.tiles import Tiling
from rephase.solvers.problem import Problem

MOMENTUM = 0.7


class MelFit:
    """Iterates from `start`. Spectra are complex (time, frequency), on the scale of `Problem.frames`."""

    def __init__(self, problem: Problem, start: Array) -> None:
        mel = problem.mel
        assert mel is not None
        self._start, self._power, self._target = start, mel.power, mel.relative_to(problem.magnitude)
        self._bank = mel.bank.T.astype(problem.frames.dtype)
        self._tiling = Tiling(problem.stft, problem.support, problem.frames)
        # Most tools clamp at a floor, which is only an upper bound. Raising the sound to it would add noise.
        self._is_at_floor = self._target <= self._target.min() * 1.0001

    def iterations(self, momentum: float = MOMENTUM) -> Iterator[Array]:
        """Yield the estimate after each iteration."""
        bank, target, tiling = self._bank, self._target, self._tiling
        spread = (bank / np.maximum(bank.sum(axis=1, keepdims=True), 1e-30)).T
        # What the model puts just below the first band leaks into it. Without it, a DC offset could not be fitted.
        below = ~np.logical_or.accumulate(bank.any(axis=1)) & self._start.any(axis=0)
        most_gain = np.where(self._is_at_floor, 1, np.inf).astype(target.dtype)
        estimate, previous = self._start, None
        while True:
            signal = tiling.join(tiling.synthesise(estimate))
            ahead = signal if previous is None else signal + float(momentum) * (signal - previous)
            estimate, previous = tiling.analyse(ahead), signal
            gains = np.minimum(target / (self._mel_of(estimate) + 1e-30), most_gain)
            estimate *= (gains @ spread + below) ** (1 / self._power)
            yield estimate

    def compare(self, estimate: Array) -> tuple[Array, Array]:
        """Return the mel spectrogram (time, bands) of the estimate's sound, and the target, both as magnitudes."""
        found = self._mel_of(self._tiling.nearest_consistent(estimate))
        found = np.where(self._is_at_floor, np.maximum(found, self._target), found)
        return found ** (1 / self._power), self._target ** (1 / self._power)

    def _mel_of(self, spectrum: Array) -> Array:
        return np.asarray(np.abs(spectrum) ** self._power @ self._bank)
