"""Fast Griffin-Lim that rescales the magnitude in each iteration, until its mel spectrogram fits."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.mel import at_floor, below_the_bank, sparse_bank
from rephase.dsp.tile_kernels import Bands, Inertia
from rephase.dsp.tiles import Tiling, in_blocks
from rephase.solvers.problem import Problem

MOMENTUM = 0.7


class MelFit:
    """Iterates from `start`. Spectra are complex (time, frequency), on the scale of `Problem.frames`."""

    def __init__(self, problem: Problem, start: Array, momentum: float = MOMENTUM) -> None:
        mel = problem.mel
        assert mel is not None
        self._power, self._target = float(mel.power), mel.relative_to(problem.magnitude)
        self._bank = mel.bank.astype(problem.frames.dtype)
        self._is_at_floor = at_floor(self._target)  # raising the sound to it would add noise
        self._tiling = Tiling(problem.stft, problem.support, problem.frames)
        self._state, self._inertia, self._bands = self._tiling.start(start), Inertia(momentum), self._bands_for(start)

    def iterate(self, n_iter: int) -> None:
        self._tiling.iterate(self._state, n_iter, self._inertia, self._bands)

    def estimate(self) -> Array:
        """Return the spectrum of the sound so far, without the momentum."""
        return self._tiling.analyse(self._tiling.join(self._state[:, 1].copy()))

    def compare(self) -> tuple[Array, Array]:
        """Return the mel spectrogram (time, bands) of the sound so far, and the target, both as magnitudes."""
        found = np.abs(self.estimate()) ** self._power @ self._bank.T
        found = np.where(self._is_at_floor, np.maximum(found, self._target), found)
        return found ** (1 / self._power), self._target ** (1 / self._power)

    def _bands_for(self, start: Array) -> Bands:
        # Without the bins below the bank, a DC offset could not be fitted. So one more band holds them.
        # It is empty and may not grow, and so its gain is always 1.
        below = below_the_bank(self._bank) & start.any(axis=0)
        levels, most_gain = (
            in_blocks(np.pad(each.astype(self._bank.dtype), ((0, 0), (0, 1)), constant_values=1))
            for each in (self._target, np.where(self._is_at_floor, 1, np.inf))
        )
        return Bands(levels, most_gain, self._power, *sparse_bank(self._bank, below))
