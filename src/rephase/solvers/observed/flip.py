"""The upper band's phase as the mirror image of the narrow band's (eq. 15 of Hosoda et al. 2021)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.solvers.base import Solver, require_observed
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class Flip(Solver):
    """Mirrors and negates the phase around the last known bin, as often as it takes to fill the spectrum."""

    def solve(self, problem: Problem) -> Array:
        narrow = narrow_band(problem, type(self).__name__.lower())
        edge = narrow.shape[1] - 1
        position = np.arange(problem.stft.n_bins) % (2 * edge)
        is_mirrored = position > edge
        phasors = np.take(narrow, np.where(is_mirrored, 2 * edge - position, position), axis=1)
        return np.conjugate(phasors, out=phasors, where=is_mirrored)


def narrow_band(problem: Problem, who: str) -> Array:
    """The phasors (time, bins) of the lowest bins, which must be known in every frame."""
    observed = require_observed(problem, who)
    count = 0 if problem.known is None else int(np.logical_and.accumulate(problem.known.all(axis=1)).sum())
    if count < 2:
        raise InputError(
            f"{who} extends a known low band: pass known=, true for the bins from 0 Hz up to the band's edge in "
            "every frame, or run it with task=bandwidth_extension."
        )
    return problem.phasors_of(observed[:count])
