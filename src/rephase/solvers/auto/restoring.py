"""The restorer's estimate: for a magnitude that is not exact, or one that comes with an observed phase."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.solvers.auto import grids, observed_phase
from rephase.solvers.problem import Problem
from rephase.solvers.real_bins import with_hum_known
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import segments


def restored(problem: Problem, sweeps: int, corrects: bool) -> Iterator[Array]:
    """Yield the estimate in complex blocks (time, frequency), on the scale of `Problem.frames`.

    With `corrects`, its magnitude is the corrected one. The restorer gives the differences too, unless the problem has
    a first stage from elsewhere, which may serve only the problem's own STFT.
    """
    models = problem.models
    assert models.restorer is not None
    restorer, has_other_stage = models.restorer(), models.is_restorer_borrowed
    coarse, weighs_observed = problem if has_other_stage else grids.thinned(problem), problem.offers_phase

    def solve(piece: Problem) -> Array:
        observed = piece.phasors_of(piece.observed) if weighs_observed and piece.observed is not None else None
        differences, gain, prior = restorer.restore(piece, observed)
        if observed is not None and prior is not None:
            gain = observed_phase.keeping_levels(gain, piece.frames) if corrects else gain
            prior = prior + observed_phase.consistency_prior(piece, observed)
        magnitude = piece.frames * gain if corrects else piece.frames
        corrected = replace(
            piece, magnitude=magnitude.T, first_stage=piece.differences if has_other_stage else differences
        )
        phasors = piece.pin(MLConfidence(n_iter=sweeps).descend(corrected, prior))
        phasors *= np.where(piece.free(), magnitude, piece.frames) * (piece.peak / coarse.peak)
        return phasors

    blocks = segments(coarse if weighs_observed else with_hum_known(coarse), solve)
    return grids.on_the_grid_of(problem, coarse, blocks)
