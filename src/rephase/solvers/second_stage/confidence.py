"""Coordinate descent that trusts each difference as far as the first stage does."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer, check_number
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.descent import Smoother
from rephase.solvers.second_stage.likelihood import MLC
from rephase.solvers.segments import in_segments


@dataclass(frozen=True, kw_only=True, eq=False)
class MLConfidence(MLC):
    """Weights each edge by its von Mises concentration times the geometric mean of its two magnitudes.

    Differences without a confidence all count alike. Long input is taken in pieces, unless there is an `init`
    or a `callback`.

    Attributes
    ----------
    max_hop : int
        The widest frequency hop to use.
    relaxation : float
        Each update overshoots by this factor, which speeds up the descent.
    """

    n_recursive: int = 2
    n_iter: int = 32
    max_hop: int = 4
    relaxation: float = 1.7

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("max_hop", self.max_hop, 1)
        check_number("relaxation", self.relaxation, 1, 2)

    def hops(self, problem: Problem) -> list[int]:
        return [0, *sorted(hop for hop in problem.differences.frequency if hop <= self.max_hop)]

    def weights(self, problem: Problem, hop: int) -> Array:
        differences, frames = problem.differences, problem.frames
        weights = np.zeros_like(frames)
        here, there = (np.s_[:, :-hop], np.s_[:, hop:]) if hop else (np.s_[:-1], np.s_[1:])
        weights[here] = np.sqrt(frames[here] * frames[there])
        confidence = (differences.frequency_confidence or {}).get(hop) if hop else differences.time_confidence
        if confidence is not None:
            if confidence.min(initial=0) < 0:
                raise InputError("A confidence is a von Mises concentration, and cannot be negative.")
            weights[here] *= confidence.T
        return weights

    def integrate(self, problem: Problem) -> Array:
        is_divisible = self.init is None and self.callback is None
        return in_segments(problem, self._descend) if is_divisible else self._descend(problem)

    def _descend(self, problem: Problem) -> Array:
        hops = self.hops(problem)
        phasors, edges = self.begin(problem, hops)
        return self.smooth(problem, Smoother(phasors, edges, hops, problem.free()), self.relaxation)
