"""The mel model's first estimate of a complex spectrogram."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.solvers.auto import grids
from rephase.solvers.plan import Plan, Start
from rephase.solvers.problem import MelRestoration, Problem
from rephase.solvers.real_bins import has_offset, lobe_width
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import joined, segments

_SWEEPS = 16
_STEADY = 0.3  # of its median: how far a bin that a DC offset dominates may stray


def mel_start(problem: Problem, callback: Callable[[Problem, MelRestoration], None] | None = None) -> Iterator[Array]:
    """Yield the estimate in complex blocks (time, frequency), on the scale of `Problem.frames`.

    `callback` gets each segment, and the model's prediction for it.
    """
    model, coarse = problem.models.mel_model, grids.thinned(problem)
    assert model is not None

    def solve(piece: Problem) -> Array:
        differences, magnitude, _ = prediction = model(piece)
        if callback:
            callback(piece, prediction)
        n_bins = magnitude.shape[1]
        observed, known = (None if each is None else each[:n_bins] for each in (piece.observed, piece.known))
        restored = Problem(magnitude.T, piece.stft, observed=observed, known=known, first_stage=differences)
        estimate = np.zeros(piece.frames.shape, complex_type(piece.frames.dtype))
        estimate[:, :n_bins] = _integrated(restored) * (float(piece.magnitude.max()) / coarse.peak)
        return estimate

    return grids.on_the_grid_of(problem, coarse, segments(coarse, solve))


def with_fine_magnitude(problem: Problem, plan: Plan) -> Problem:
    """Return the problem with the mel model's magnitude in place of the smooth guess, if the restorer is to get that.

    So it is for mel bands that come with a phase. The restorer alone cannot bring back their harmonics.
    """
    if not (problem.mel and problem.models.mel_model and plan.start in (Start.RESTORER, Start.RESTORER_AND_OBSERVED)):
        return problem
    bands = replace(problem, observed=None, known=None)
    coarse = grids.with_less_padding(bands)
    blocks = map(np.abs, grids.on_the_grid_of(bands, coarse, mel_start(coarse)))
    return replace(problem, magnitude=joined(blocks, problem.magnitude.shape[1]).T * problem.peak)


def _integrated(problem: Problem) -> Array:
    """Integrate the differences, and return the complex estimate (time, frequency)."""
    solver, magnitude = MLConfidence(n_iter=_SWEEPS), problem.magnitude.T
    level = np.median(magnitude[:, 1])  # no band covers the first bin, so the second is the better known
    is_steady = np.abs(magnitude[:, 1] - level) < _STEADY * level
    lobe = np.fft.rfft(problem.stft.taps)[: min(lobe_width(problem.stft), magnitude.shape[1])]
    if is_steady.mean() < 0.5 or len(lobe) < 2 or not has_offset(problem):
        return np.asarray(solver.descend(problem) * magnitude)
    observed = np.zeros_like(problem.magnitude) if problem.observed is None else problem.observed.copy()
    known = ~problem.free().T
    observed[0], known[0] = 0, True
    estimate = solver.descend(replace(problem, observed=observed, known=known)) * magnitude
    # A DC offset gets its exact lobe. The slightest error in so strong a one would buzz at the frame rate.
    estimate[is_steady, : len(lobe)] = lobe * level / abs(lobe[1])
    return np.asarray(estimate)
