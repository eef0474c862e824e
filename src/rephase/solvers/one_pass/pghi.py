"""Phase gradient heap integration (Prusa, Balazs and Sondergaard 2017)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase.dsp import gradients
from rephase.dsp.arrays import Array, phasor
from rephase.dsp.differences import bin_advance, window_delay
from rephase.dsp.stft import STFT
from rephase.errors import check_positive
from rephase.solvers.base import Adapted
from rephase.solvers.one_pass.flood import flooded
from rephase.solvers.one_pass.heap import integrate_by_heap
from rephase.solvers.problem import Problem
from rephase.solvers.segments import joined, segments


@dataclass(frozen=True, kw_only=True, eq=False)
class PGHI(Adapted):
    """Integrates the phase gradient that the log magnitude implies, along the strongest bins first.

    The window is taken as the Gaussian that fits it best. Known bins are where the integration starts.

    Attributes
    ----------
    tolerance : float
        Magnitudes below this share of the peak count as flat. With `textbook`, they get a random phase.
    """

    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("tolerance", self.tolerance, 1)

    def solve(self, problem: Problem) -> Array:
        return joined(self.phasor_blocks(problem), problem.magnitude.shape[1])

    def phasor_blocks(self, problem: Problem) -> Iterator[Array]:
        return iter([self._as_published(problem)]) if self.textbook else segments(problem, self._integrate)

    def _integrate(self, problem: Problem) -> Array:
        return flooded(problem, *_steps(problem.frames.astype(np.float32, copy=False), problem.stft, self.tolerance))

    def _as_published(self, problem: Problem) -> Array:
        magnitude, free = problem.frames.astype(np.float64), problem.free()
        random = 2 * np.pi * np.random.default_rng(problem.seed).random(magnitude.shape)
        phase, is_loud = np.where(free, random, problem.known_phase(np.float64)), magnitude > self.tolerance
        integrate_by_heap(magnitude, *_steps(magnitude, problem.stft, 0), phase, is_loud & free, is_loud & ~free)
        return phasor(phase)


def _steps(magnitude: Array, stft: STFT, floor: float) -> tuple[Array, Array]:
    """Return the phase's steps (time, frequency) to the next frame and from the next bin, as `flood` takes them."""
    by_time, by_frequency = gradients.trapezoid_steps(gradients.log_magnitude(magnitude, floor), stft)
    by_time += bin_advance(stft).astype(magnitude.dtype)
    by_frequency += window_delay(stft)
    return by_time, by_frequency
