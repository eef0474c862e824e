"""Estimates that a problem comes with, as solvers: its observed phase, and a network's own output."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, unit
from rephase.errors import check_integer
from rephase.limits import MAX_ITERATIONS
from rephase.solvers.base import Solution, Solver, require_observed
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class KeepObserved(Solver):
    """No estimation: the baseline of the tasks that observe a phase."""

    def solve(self, problem: Problem) -> Array:
        return problem.phasors_of(require_observed(problem, "solver=observed"))


@dataclass(frozen=True, kw_only=True, eq=False)
class FromNetwork(Solver):
    """The phase, spectrum or waveform that a trained network returns. `n_iter` goes to a network that iterates."""

    n_iter: int | None = None

    def __post_init__(self) -> None:
        if self.n_iter is not None:
            check_integer("n_iter", self.n_iter, 0, MAX_ITERATIONS)

    @property
    def uses_first_stage(self) -> bool:
        return True

    def alone(self, problem: Problem) -> Solution:
        estimate = problem.network_estimate(self.n_iter)
        if problem.known is not None:
            estimate = np.where(problem.known.T, problem.pin(unit(estimate.copy())) * problem.magnitude.T, estimate)
        return Solution([problem], [estimate[None]])

    def solve(self, problem: Problem) -> Array:
        return unit(problem.network_estimate(self.n_iter))
