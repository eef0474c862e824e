"""Phase gradient heap integration (Prusa, Balazs and Sondergaard 2017)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase.dsp import gradients
from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance, window_delay
from rephase.errors import check_positive
from rephase.solvers.base import Solver
from rephase.solvers.one_pass.flood import flooded
from rephase.solvers.problem import Problem
from rephase.solvers.segments import joined, segments


@dataclass(frozen=True, kw_only=True, eq=False)
class PGHI(Solver):
    """Integrates the phase gradient that the log magnitude implies, along the strongest bins first.

    The window is taken as the Gaussian that fits it best. Known bins are where the integration starts.

    Attributes
    ----------
    tolerance : float
        Magnitudes below this share of the peak count as flat.
    """

    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance, 1)

    def solve(self, problem: Problem) -> Array:
        return joined(self.phasor_blocks(problem), problem.magnitude.shape[1])

    def phasor_blocks(self, problem: Problem) -> Iterator[Array]:
        return segments(problem, self._integrate)

    def _integrate(self, problem: Problem) -> Array:
        magnitude, stft = problem.frames.astype(np.float32, copy=False), problem.stft
        by_time, by_frequency = gradients.trapezoid_steps(gradients.log_magnitude(magnitude, self.tolerance), stft)
        by_time += bin_advance(stft).astype(np.float32)
        by_frequency += window_delay(stft)
        return flooded(problem, by_time, by_frequency)
