"""The upper band's phase as the mirror image of the narrow band's (eq. 15 of Hosoda et al. 2021)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_flag
from rephase.solvers.base import Solver, require_observed
from rephase.solvers.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class Flip(Solver):
    """Mirrors and negates the phase around the last known bin, as often as it takes to fill the spectrum.

    Attributes
    ----------
    repeat_edge : bool
        Start the mirror image with the last known bin, as reversing an array does, rather than with the one
        before it, as eq. 15 does.
    skip_edge : bool
        Start it one bin lower than eq. 15 does, like the authors' code: at 512 points, bin k mirrors bin 255 - k.
    """

    repeat_edge: bool = False
    skip_edge: bool = False

    def __post_init__(self) -> None:
        check_flag("repeat_edge", self.repeat_edge)
        check_flag("skip_edge", self.skip_edge)
        if self.repeat_edge and self.skip_edge:
            raise InputError("repeat_edge and skip_edge move the mirror in opposite directions. Choose one.")

    def solve(self, problem: Problem) -> Array:
        return flipped(narrow_band(problem, "flip"), problem.stft.n_bins, self.repeat_edge - self.skip_edge)


def flipped(narrow: Array, n_bins: int, shift: int = 0) -> Array:
    """Mirror the phasors `narrow` (time, bins) up to `n_bins`. `shift` moves the mirror image up by so many bins."""
    period = 2 * (narrow.shape[1] - 1) + shift
    bins = np.arange(n_bins)
    position = np.where(bins < narrow.shape[1], bins, bins % period)
    is_mirrored = position >= narrow.shape[1]
    phasors = np.take(narrow, np.where(is_mirrored, period - position, position), axis=1)
    return np.conjugate(phasors, out=phasors, where=is_mirrored)


def narrow_band(problem: Problem, who: str) -> Array:
    """Return the phasors (time, bins) of the lowest bins, which must be known in every frame."""
    observed = require_observed(problem, who)
    count = 0 if problem.known is None else int(np.logical_and.accumulate(problem.known.all(axis=1)).sum())
    if count < 2:
        raise InputError(
            f"{who} extends a known low band: pass known=, true for the bins from 0 Hz up to the band's edge in "
            "every frame, or run it with task=bandwidth_extension."
        )
    return problem.phasors_of(observed[:count])
