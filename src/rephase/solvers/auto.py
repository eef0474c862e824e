"""The method to use when in doubt."""

from dataclasses import dataclass
from typing import NamedTuple

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_choice, check_flag, check_integer
from rephase.solvers import evidence, registry, trust
from rephase.solvers.base import Iterative, Solver
from rephase.solvers.mel import MelInversion
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.restoring import restored


class _Effort(NamedTuple):
    iterations: int  # of Griffin-Lim, on an exact magnitude
    sweeps: int  # of coordinate descent, on the restorer's differences
    mel_iterations: int  # on an exact mel spectrogram


_EFFORTS = {"fast": _Effort(32, 8, 8), "default": _Effort(100, 24, 32), "best": _Effort(1000, 96, 128)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(Iterative):
    """Finds out whether the magnitude is exact, and treats it accordingly.

    An exact one gets a start from the shipped model, or from PGHI, and then accelerated Griffin-Lim. Iterations
    would force the errors of any other onto the sound, so there the model corrects it, and gives the phase alone.
    With `init`, the magnitude is taken as exact. A mel spectrogram without an observed phase goes to `MelInversion`.

    Attributes
    ----------
    quality : "fast", "default" or "best"
        What each one runs may improve from release to release.
    exact : bool or None
        Whether the magnitude is that of some signal. None finds out.
    n_iter : int or None
        Replaces the number of iterations that `quality` sets, or the none that an inexact magnitude gets.
    """

    quality: str = "default"
    exact: bool | None = None
    n_iter: int | None = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        check_choice("quality", self.quality, _EFFORTS)
        self._iterations(self.init, is_exact=True)  # checks their options
        if self.exact is not None:
            check_flag("exact", self.exact)
        if self.exact is False and self.init is not None:
            raise InputError("exact=False takes its phase from the model, and would ignore init. Pass it as observed=.")

    @property
    def uses_first_stage(self) -> bool:
        return not (self.quality == "fast" and self.exact) if self.init is None else super().uses_first_stage

    def solve(self, problem: Problem) -> Array:
        solver, corrected = self._prepare(problem)
        return solver.solve(corrected)

    def spectrum(self, problem: Problem) -> Array:
        solver, corrected = self._prepare(problem)
        return solver.spectrum(corrected)

    def _prepare(self, problem: Problem) -> tuple[Solver, Problem]:
        """The iterations with their start, and the problem with the magnitude that they keep."""
        if problem.mel is not None and problem.observed is None:
            n_iter = _EFFORTS[self.quality].mel_iterations if self.n_iter is None else self.n_iter
            return MelInversion(n_iter=n_iter, init=self.init, exact=self.exact, callback=self.callback), problem
        if self.init is not None or problem.restorer is None or not problem.frames.any():
            return self._iterations(self._own_start(problem) if self.init is None else self.init, True), problem
        if problem.offers_phase and evidence.is_consistent(problem):
            return self._iterations("observed", is_exact=True), problem
        restorer, problem = problem.restorer(), evidence.without_useless_phase(problem)
        is_exact = trust.is_exact(problem, restorer) if self.exact is None else self.exact
        if is_exact and not problem.offers_phase:
            return self._iterations(self._own_start(problem), is_exact), problem
        start, corrected = restored(problem, restorer, _EFFORTS[self.quality].sweeps, corrects=not is_exact)
        kind = evidence.TetheredGLA if problem.offers_phase else AcceleratedGLA
        return self._iterations(_Given(start=start), is_exact, kind), corrected

    def _iterations(self, init: object, is_exact: bool, kind: type[AcceleratedGLA] = AcceleratedGLA) -> Solver:
        own = _EFFORTS[self.quality].iterations if is_exact else 0
        n_iter = own if self.n_iter is None else check_integer("n_iter", self.n_iter)
        return kind(n_iter=n_iter, init=init, callback=self.callback)

    def _own_start(self, problem: Problem) -> object:
        if problem.offers_phase:
            return "observed"
        stft = problem.stft
        # On a grid this fine PGHI's gradients are nearly exact, and the model has not seen one: see docs/model.md.
        is_oversampled = stft.win_length > 20 * stft.hop_length or stft.n_fft > 3 * stft.win_length
        return registry.create("pghi" if self.quality == "fast" or is_oversampled else "ml_confidence", {})


@dataclass(frozen=True, kw_only=True, eq=False)
class _Given(Solver):
    start: Array

    def solve(self, problem: Problem) -> Array:
        return self.start
