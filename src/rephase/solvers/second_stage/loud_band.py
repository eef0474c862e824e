"""`ml_confidence` with its effort spent where the sound is: the start of `auto`."""

from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import map_arrays
from rephase.solvers.one_pass.flood import flooded
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.confidence import MLConfidence, steps_of

_SHARE = 0.6  # of the summed magnitude
_LEAST_BAND = 0.125  # of the bins


@dataclass(frozen=True, kw_only=True, eq=False)
class LoudBandFirst(MLConfidence):
    """Sweeps only the band from 0 Hz that holds most of the sound, and floods the rest from there.

    `n_iter` is for the narrowest band. A wider one gets fewer sweeps, so that they take the same time.
    """

    def descend(self, problem: Problem, prior: Array | None = None) -> Array:
        sums, n_bins = problem.frames.sum(axis=0).cumsum(), problem.frames.shape[1]
        size = max(int(np.searchsorted(sums, _SHARE * sums[-1])) + 1, round(_LEAST_BAND * n_bins), 8 * self.max_hop)
        if size >= n_bins or prior is not None:
            return super().descend(problem, prior)
        band = replace(
            problem,
            magnitude=problem.magnitude[:size],
            observed=None if problem.observed is None else problem.observed[:size],
            known=None if problem.known is None else problem.known[:size],
            first_stage=map_arrays(problem.differences, lambda array, hop: array[: max(0, size - hop)]),
        )
        solver = MLConfidence(n_iter=round(self.n_iter * min(1, _LEAST_BAND * n_bins / size)), max_hop=self.max_hop)
        sure = solver.descend(band)[:, : -self.max_hop]  # the last bins lacked their upper neighbours
        return flooded(problem, *steps_of(problem), below=sure)
