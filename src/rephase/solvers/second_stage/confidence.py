"""Coordinate descent that weights each difference by the first stage's confidence in it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import of_hop
from rephase.errors import check_integer, check_number
from rephase.limits import MAX_FFT
from rephase.solvers import guide
from rephase.solvers.base import Iterative
from rephase.solvers.one_pass.flood import flooded
from rephase.solvers.problem import Problem
from rephase.solvers.real_bins import with_hum_known
from rephase.solvers.second_stage.descent import Smoother
from rephase.solvers.second_stage.likelihood import smooth
from rephase.solvers.segments import joined, segments

_PRIOR_WEIGHT = 4.0  # a bin's many edges share their errors, so together they claim too much
_SURE = 2.0  # the concentration above which a bin's prior is a place to start from


@dataclass(frozen=True, kw_only=True, eq=False)
class MLConfidence(Iterative):
    """Weights each edge by its von Mises concentration times the geometric mean of its two magnitudes.

    It starts from the differences integrated along the strongest bins, as PGHI would. Differences without a
    confidence all count alike. Long input is taken in pieces, unless there is an `init` or a `callback`.

    Attributes
    ----------
    max_hop : int
        The widest frequency hop to use.
    relaxation : float
        Each update overshoots by this factor, which speeds up the descent.
    """

    n_iter: int = 48
    max_hop: int = 4
    relaxation: float = 1.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("max_hop", self.max_hop, 1, MAX_FFT)
        check_number("relaxation", self.relaxation, 1, 2)

    @property
    def uses_first_stage(self) -> bool:
        return True

    def solve(self, problem: Problem) -> Array:
        return joined(self.phasor_blocks(problem), problem.magnitude.shape[1])

    def phasor_blocks(self, problem: Problem) -> Iterator[Array]:
        if self.init is None and callable(problem.first_stage):  # given differences may be exact, and need no help
            problem = with_hum_known(problem)
        is_whole = self.init is not None or self.callback is not None
        return iter([self.descend(problem)]) if is_whole else segments(problem, self.descend)

    def descend(self, problem: Problem, prior: Array | None = None) -> Array:
        """Return unit phasors (time, frequency) that follow the differences.

        `prior` (time, frequency) is a von Mises vector for each bin's own phase. It counts as one more edge, and
        by default comes from the problem's guide.
        """
        hops = [0, *sorted(hop for hop in problem.differences.frequency if hop <= self.max_hop)]
        if prior is None and problem.guiding_phasors is not None:
            prior = guide.CONCENTRATION * problem.guiding_phasors
        pull = None if prior is None else prior * (_PRIOR_WEIGHT * problem.frames)
        if self.init is None:
            seeded = problem if prior is None or problem.guide else _with_sure_bins_known(problem, prior)
            phasors = flooded(seeded, *steps_of(problem), from_real_bin=True)
        else:
            phasors = self.start(problem)
        solver = replace(self, n_iter=guide.SWEEP_FACTOR * self.n_iter) if problem.guide else self
        return smooth(solver, problem, Smoother(phasors, problem, hops, _weights(problem, hops), pull), self.relaxation)


def _weights(problem: Problem, hops: list[int]) -> Iterator[Array]:
    roots = np.sqrt(problem.frames)
    for hop in hops:
        weights = roots[:, :-hop] * roots[:, hop:] if hop else roots[:-1] * roots[1:]
        if (confidence := of_hop(problem.differences, hop)[1]) is not None:
            weights *= confidence.T
        yield weights


def steps_of(problem: Problem) -> tuple[Array, Array]:
    """The IF and the GD, as `flooded` takes them."""
    steps = np.zeros((2, *problem.frames.shape), np.float32)
    steps[0, :-1], steps[1, :, :-1] = problem.differences.time.T, problem.differences.frequency[1].T
    return steps[0], steps[1]


def _with_sure_bins_known(problem: Problem, prior: Array) -> Problem:
    free = problem.free()
    phase = np.where(free, np.angle(prior), problem.known_phase(np.float32))
    return replace(problem, observed=phase.T, known=(~free | (np.abs(prior) > _SURE)).T)
