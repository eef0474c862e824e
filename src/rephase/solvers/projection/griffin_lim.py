"""Griffin-Lim, plain, fast and accelerated.

After the first projection all their iterates are consistent, so they are kept as waveforms: a quarter of
the numbers at 75% overlap, and the same result.
"""

from collections.abc import Callable
from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.dsp.jit import kernel
from rephase.dsp.threads import in_parallel
from rephase.dsp.tiles import Tiling
from rephase.errors import check_number, check_positive
from rephase.solvers.base import Iterative
from rephase.solvers.problem import Problem
from rephase.solvers.projection.projections import Projections, to_unit


@dataclass(frozen=True, kw_only=True, eq=False)
class GLA(Iterative):
    """Griffin and Lim (1984): c = P_C P_A c."""

    n_iter: int = 100

    def inertia(self) -> tuple[float, float, float]:
        """(alpha, beta, gamma) of the accelerated form, which has the other two as special cases."""
        return 0.0, 0.0, 1.0

    def tiling(self, problem: Problem, start: Array) -> Tiling:
        return Projections(problem).tiling

    def solve(self, problem: Problem) -> Array:
        start = self.start(problem)
        if self.n_iter == 0:
            return start
        tiling = self.tiling(problem, start)
        current = tiling.synthesise(start, impose=True)
        del start  # as large as the spectrogram

        def report(iteration: int) -> None:
            self.report(iteration, problem, lambda: tiling.analyse(current))

        _iterate(tiling, current, self.n_iter, self.inertia(), report)
        return to_unit(tiling.analyse(current))


@dataclass(frozen=True, kw_only=True, eq=False)
class FastGLA(GLA):
    """Perraudin et al. (2013): t = P_C P_A c; c = t + momentum (t - previous t)."""

    momentum: float = 0.99

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)

    def inertia(self) -> tuple[float, float, float]:
        return self.momentum, 0.0, 1.0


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

    def inertia(self) -> tuple[float, float, float]:
        return self.alpha, self.beta, self.gamma


def _iterate(
    tiling: Tiling, current: Array, n_iter: int, inertia: tuple[float, ...], report: Callable[[int], None]
) -> None:
    """`current` holds the first iterate, not yet joined, and ends as the last."""
    previous, ahead = current.copy(), current.copy()
    alpha, beta, gamma = (current.dtype.type(value) for value in inertia)

    def step(start: int, stop: int) -> None:
        tiling.project(start, stop, current)
        if inertia != (0, 0, 1):
            _extrapolate(*(tiles[start:stop].ravel() for tiles in (current, previous, ahead)), alpha, beta, gamma)

    for iteration in range(1, n_iter + 1):
        if iteration > 1:
            in_parallel(step, tiling.n_tiles, grain=tiling.grain)
        tiling.join(current)
        report(iteration)


@kernel
def _extrapolate(current: Array, previous: Array, ahead: Array, alpha: float, beta: float, gamma: float) -> None:
    keep = current.dtype.type(1 - gamma)
    for i in range(len(current)):
        relaxed = keep * ahead[i] + gamma * current[i]
        change = relaxed - previous[i]
        current[i], ahead[i], previous[i] = relaxed + alpha * change, relaxed + beta * change, relaxed
