"""The method to use when in doubt."""

from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.errors import check_choice, check_integer
from rephase.solvers import registry
from rephase.solvers.base import Iterative
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import AcceleratedGLA

_ITERATIONS = {"fast": 32, "default": 100, "best": 1000}


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(Iterative):
    """A start from the shipped model, or from PGHI where that does better, then accelerated Griffin-Lim.

    Attributes
    ----------
    quality : "fast", "default" or "best"
        What each one runs may improve from release to release.
    n_iter : int or None
        Replaces the number of iterations that `quality` sets.
    """

    quality: str = "default"
    n_iter: int | None = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, _ITERATIONS)
        AcceleratedGLA(n_iter=self._iterations(), init=self.init, callback=self.callback)  # checks them

    def _iterations(self) -> int:
        return _ITERATIONS[self.quality] if self.n_iter is None else check_integer("n_iter", self.n_iter)

    @property
    def uses_first_stage(self) -> bool:
        return self.quality != "fast" if self.init is None else super().uses_first_stage

    def solve(self, problem: Problem) -> Array:
        init = self._own_start(problem) if self.init is None else self.init
        return AcceleratedGLA(n_iter=self._iterations(), init=init, callback=self.callback).solve(problem)

    def _own_start(self, problem: Problem) -> object:
        if problem.observed is not None and problem.known is None:
            return "observed"
        stft = problem.stft
        # On a grid this fine PGHI's gradients are nearly exact, and the model has not seen one: see docs/model.md.
        is_oversampled = stft.win_length > 20 * stft.hop_length or stft.n_fft > 3 * stft.win_length
        return registry.create("pghi" if self.quality == "fast" or is_oversampled else "ml_confidence", {})
