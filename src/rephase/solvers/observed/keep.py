"""No estimation: the baseline of the tasks that observe a phase."""

from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.solvers.base import Solver, require_observed
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class KeepObserved(Solver):
    def solve(self, problem: Problem) -> Array:
        return problem.phasors_of(require_observed(problem, "solver=observed"))
