"""Griffin-Lim, plain, fast and accelerated.

After the first projection all their iterates are consistent, so they are kept as waveforms: a quarter of
the numbers at 75% overlap, and the same result.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.tile_kernels import Inertia
from rephase.dsp.tiles import Tiling
from rephase.errors import check_number, check_positive
from rephase.solvers.base import Adapted, Iterative
from rephase.solvers.problem import Problem
from rephase.solvers.projection.projections import Projections, to_unit
from rephase.solvers.segments import is_long, iterated, joined


@dataclass(frozen=True, kw_only=True, eq=False)
class GLA(Iterative, Adapted):
    """Griffin and Lim (1984): c = P_C P_A c."""

    n_iter: int = 100

    def inertia(self) -> Inertia:
        return Inertia()

    def tiling(self, problem: Problem, start: Array) -> Tiling:
        return Projections(problem).tiling

    def solve(self, problem: Problem) -> Array:
        return self.phasors_from(problem, self.start(problem))

    def phasors_from(self, problem: Problem, start: Array) -> Array:
        """Iterate from `start`, and return the result. Both are unit phasors (time, frequency)."""
        if self.n_iter == 0:
            return start
        tiling, state = self._iterated(problem, start)
        return to_unit(tiling.analyse(state[:, 0]))

    def sound_from(self, problem: Problem, starts: Iterable[Array]) -> Array:
        """Iterate from phasors in runs of frames (time, frequency), and return the exact inverse of the result."""
        n_frames = problem.magnitude.shape[1]
        if not is_long(problem.magnitude) and problem.length in (None, problem.support):
            tiling, state = self._iterated(problem, joined(starts, n_frames))
            tiling.iterate(state, min(1, self.n_iter), Inertia())  # the inverse is one more projection
            return tiling.waveform(state[:, 0]) * problem.peak

        def iterate(piece: Problem, start: Array) -> Array:
            return self.phasors_from(piece, start) * piece.magnitude.T

        blocks = iterated(problem, starts, self.n_iter, iterate)
        return problem.stft.synthesise_blocks(blocks, n_frames, problem.length, floor=0.0)

    def _iterated(self, problem: Problem, start: Array) -> tuple[Tiling, Array]:
        tiling = self.tiling(problem, start)
        state = tiling.start(np.multiply(start, problem.frames, order="C"))
        for done, count in self.runs(self.n_iter):
            tiling.iterate(state, min(count, done - 1), self.inertia())  # `start` was the first
            self.report(done, problem, partial(tiling.analyse, state[:, 0]))
        return tiling, state


@dataclass(frozen=True, kw_only=True, eq=False)
class FastGLA(GLA):
    """Perraudin et al. (2013): t = P_C P_A c; c = t + momentum (t - previous t)."""

    momentum: float = 0.99

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)

    def inertia(self) -> Inertia:
        return Inertia(self.momentum)


@dataclass(frozen=True, kw_only=True, eq=False)
class AcceleratedGLA(GLA):
    """Nenov et al. (2023): t = (1 - gamma) d + gamma P_C P_A c; c and d run ahead of t by alpha and beta."""

    alpha: float = 1.05
    beta: float = 1.35
    gamma: float = 1.25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, 0)
        check_number("beta", self.beta, 0)
        check_positive("gamma", self.gamma, 2)

    def inertia(self) -> Inertia:
        return Inertia(self.alpha, self.beta, self.gamma)
