"""A network's own estimate, as a solver."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, complex_type, unit
from rephase.errors import InputError, check_integer
from rephase.solvers.base import Solver
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class FromNetwork(Solver):
    """The phase, spectrum or waveform that a trained network returns. `n_iter` goes to a network that iterates."""

    n_iter: int | None = None

    def __post_init__(self) -> None:
        if self.n_iter is not None:
            check_integer("n_iter", self.n_iter)

    @property
    def uses_first_stage(self) -> bool:
        return True

    def spectrum(self, problem: Problem) -> Array:
        if problem.models.estimate is None:
            raise InputError("`network` is for `rephase run`, with a model that returns a phase, spectrum or waveform.")
        return problem.models.estimate(problem, self.n_iter)

    def solve(self, problem: Problem) -> Array:
        return unit(np.array(self.spectrum(problem).T, complex_type(problem.magnitude.dtype), order="C"))
