"""Inverting a mel spectrogram: the magnitude is estimated along with the phase."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.mel import unmix
from rephase.dsp.tiles import Tiling
from rephase.errors import InputError, check_number
from rephase.solvers.base import Iterative
from rephase.solvers.problem import Mel, Problem
from rephase.solvers.projection.projections import to_unit


def first_guess(mel: Mel) -> Array:
    """A smooth magnitude (frequency, time) that has this mel spectrogram."""
    peak = float(mel.spectrogram.max()) or 1.0
    return unmix(mel.spectrogram / peak, mel.bank) ** (1 / mel.power) * peak ** (1 / mel.power)


@dataclass(frozen=True, kw_only=True, eq=False)
class MelInversion(Iterative):
    """Fast Griffin-Lim in which each iteration rescales the magnitude until its mel spectrogram fits.

    The fine structure that the mel bands lost can then come back through consistency.
    """

    init: object = "ml_confidence"
    momentum: float = 0.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)

    def solve(self, problem: Problem) -> Array:
        return to_unit(self._estimate(problem))

    def spectrum(self, problem: Problem) -> Array:
        return self._estimate(problem).T * problem.magnitude.max()

    def _estimate(self, problem: Problem) -> Array:
        """(time, frequency), on the scale of `problem.frames`."""
        if problem.mel is None:
            raise InputError("solver=mel needs a mel spectrogram: run it with task=mel.")
        power, dtype = problem.mel.power, problem.frames.dtype
        bank = problem.mel.bank.T.astype(dtype)
        spread = (bank / np.maximum(bank.sum(axis=1, keepdims=True), 1e-30)).T
        target = (problem.mel.spectrogram.T / (float(problem.magnitude.max()) ** power or 1)).astype(dtype)
        tiling = Tiling(problem.stft, problem.support, problem.frames)
        estimate, previous = self.start(problem) * problem.frames, None
        for iteration in range(1, self.n_iter + 1):
            signal = tiling.join(tiling.synthesise(estimate))
            ahead = signal if previous is None else signal + float(self.momentum) * (signal - previous)
            estimate, previous = tiling.analyse(ahead), signal
            levels = np.abs(estimate) ** power
            estimate *= ((target / (levels @ bank + 1e-30)) @ spread) ** (1 / power)
            self.report(iteration, problem, estimate.view)
        return estimate
