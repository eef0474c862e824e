"""First stages without weights: the yardsticks that a network must beat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rephase.dsp import gradients
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, denormalised
from rephase.dsp.stft import STFT
from rephase.solvers.one_pass.pghi import PGHI
from rephase.solvers.problem import Problem

_HOPS = 6


@dataclass(frozen=True)
class Rule:
    """`steps` gives the normalised steps (time, frequency) from each bin to the next frame and to the next bin."""

    steps: Callable[[Problem], tuple[Array, Array]]

    def check(self, stft: STFT, sr: float | None) -> None:
        """Accept any spectrogram, since a rule was trained for none."""

    def __call__(self, problem: Problem) -> PhaseDifferences:
        by_time, by_frequency = self.steps(problem)
        wider = np.cumsum([np.roll(by_frequency, -offset, axis=1) for offset in range(_HOPS)], axis=0)
        return denormalised(np.stack([by_time, *wider]).swapaxes(1, 2), problem.stft)


def _no_steps(problem: Problem) -> tuple[Array, Array]:
    return np.zeros_like(problem.frames), np.zeros_like(problem.frames)


def _gaussian_steps(problem: Problem) -> tuple[Array, Array]:
    return gradients.trapezoid_steps(gradients.log_magnitude(problem.frames, PGHI.tolerance), problem.stft)


RULES = {"constant": Rule(_no_steps), "pghi_formula": Rule(_gaussian_steps)}
