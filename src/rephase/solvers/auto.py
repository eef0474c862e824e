"""The method to use when in doubt."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_choice, check_flag
from rephase.solvers import evidence, trust
from rephase.solvers.base import Blockwise, Solver
from rephase.solvers.mel import MelInversion
from rephase.solvers.one_pass.pghi import PGHI
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import GLA, AcceleratedGLA
from rephase.solvers.projection.projections import to_unit
from rephase.solvers.restoring import restored
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.second_stage.loud_band import LoudBandFirst
from rephase.solvers.segments import iterated, spans


class _Effort(NamedTuple):
    iterations: int  # of Griffin-Lim, on an exact magnitude
    sweeps: int  # of coordinate descent, on the restorer's differences
    mel_iterations: int  # on an exact mel spectrogram


_EFFORTS = {"fast": _Effort(32, 8, 8), "default": _Effort(56, 24, 32), "best": _Effort(1000, 96, 128)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Auto(Blockwise):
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
        GLA(n_iter=0 if self.n_iter is None else self.n_iter, init=self.init, callback=self.callback)  # checks them
        if self.exact is not None:
            check_flag("exact", self.exact)
        if self.exact is False and self.init is not None:
            raise InputError("exact=False takes its phase from the model, and would ignore init. Pass it as observed=.")

    @property
    def uses_first_stage(self) -> bool:
        return not (self.quality == "fast" and self.exact) if self.init is None else super().uses_first_stage

    def blocks(self, problem: Problem) -> Iterator[Array]:
        effort = _EFFORTS[self.quality]
        if problem.mel is not None and problem.observed is None:
            n_iter = effort.mel_iterations if self.n_iter is None else self.n_iter
            return MelInversion(n_iter=n_iter, init=self.init, exact=self.exact, callback=self.callback).blocks(problem)
        if self.init is not None:
            return self._iterated(problem, [self.start(problem)])
        if problem.restorer is None or not problem.magnitude.any() or evidence.is_consistent(problem):
            return self._iterated(problem, self._own_start(problem))
        restorer, problem = problem.restorer(), evidence.without_useless_phase(problem)
        is_exact = trust.is_exact(problem, restorer) if self.exact is None else self.exact
        if is_exact and not problem.offers_phase:
            return self._iterated(problem, self._own_start(problem))
        starts = restored(problem, restorer, effort.sweeps, corrects=not is_exact)
        return self._iterated(
            problem, starts, is_exact, evidence.TetheredGLA if problem.offers_phase else AcceleratedGLA
        )

    def _iterated(
        self, problem: Problem, starts: Iterable[Array], is_exact: bool = True, kind: type[GLA] = AcceleratedGLA
    ) -> Iterator[Array]:
        """The starts give the phase, and for a magnitude that is not exact also the one to keep."""
        n_iter = _EFFORTS[self.quality].iterations * is_exact if self.n_iter is None else self.n_iter

        def iterate(piece: Problem, start: Array) -> Array:
            if not is_exact:
                corrected = np.abs(start).T * problem.peak
                kept = False if piece.known is None else piece.known
                piece = replace(piece, magnitude=np.where(kept, piece.magnitude, corrected))
            estimate = kind(n_iter=n_iter, init=_Given(start=to_unit(start)), callback=self.callback).phasors(piece)
            estimate *= piece.frames if piece is problem else piece.frames * (piece.peak / problem.peak)
            return estimate

        return iterated(problem, starts, n_iter, iterate, whole=self.callback is not None)

    def _own_start(self, problem: Problem) -> Iterator[Array]:
        if (observed := problem.observed) is not None and problem.offers_phase:
            return (problem.phasors_of(observed[:, first:last]) for first, last in spans(problem))
        stft = problem.stft
        # On a grid this fine PGHI's gradients are nearly exact, and the model has not seen one: see docs/model.md.
        if self.quality == "fast" or stft.win_length > 20 * stft.hop_length or stft.n_fft > 3 * stft.win_length:
            return PGHI().phasor_blocks(problem)
        if self.quality == "best":
            return MLConfidence().phasor_blocks(problem)
        # A longer window gathers more of a tone into its peak, so what can be heard lies further below that.
        negligible = float(np.clip(3 / stft.win_length, 1e-3, 5e-3))
        return LoudBandFirst(n_iter=96).phasor_blocks(replace(problem, negligible=negligible))


@dataclass(frozen=True, kw_only=True, eq=False)
class _Given(Solver):
    start: Array

    def solve(self, problem: Problem) -> Array:
        return self.start
