"""Solving with the restorer: for a magnitude that is not exact, or one that comes with an observed phase."""

from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.solvers import evidence
from rephase.solvers.problem import Problem, Restorer
from rephase.solvers.projection.projections import to_unit
from rephase.solvers.real_bins import with_hum_known
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import in_segments

_MOST_FRAMES_PER_WINDOW, _THINNED_FRAMES_PER_WINDOW = 10, 8


def restored(problem: Problem, restorer: Restorer, sweeps: int, corrects: bool) -> tuple[Array, Problem]:
    """Unit phasors (time, frequency), and the problem with the magnitude that goes with them."""
    coarse = thinned(problem) if restorer.serves_any_stft else problem
    estimate = _estimate(coarse, restorer, sweeps, corrects)
    if coarse is problem:
        magnitude = problem.magnitude * np.abs(estimate).T if corrects else problem.magnitude
    else:
        signal = coarse.stft.synthesise(estimate.T * coarse.magnitude, max(1, problem.support))
        spectrum = problem.stft.forward(signal)
        magnitude = np.where(problem.free().T, np.abs(spectrum), problem.magnitude) if corrects else problem.magnitude
        estimate = np.divide(spectrum.T, problem.magnitude.max(), order="C")
    return problem.pin(to_unit(estimate)), replace(problem, magnitude=magnitude)


def thinned(problem: Problem) -> Problem:
    """Every few frames, if they overlap more than any that the restorer has seen. The others add little."""
    stft = problem.stft
    if stft.win_length <= _MOST_FRAMES_PER_WINDOW * stft.hop_length:
        return problem
    step = -(-stft.win_length // (_THINNED_FRAMES_PER_WINDOW * stft.hop_length))
    coarse = STFT(stft.n_fft, step * stft.hop_length, stft.win_length, stft.window, stft.center, stft.pad_mode)
    return replace(problem.excerpt(0, problem.magnitude.shape[1], step), stft=coarse)


def _estimate(problem: Problem, restorer: Restorer, sweeps: int, corrects: bool) -> Array:
    """Phasors whose lengths, if `corrects`, are the factors that correct the magnitude."""
    weighs_observed = problem.offers_phase

    def solve(piece: Problem) -> Array:
        observed = piece.phasors_of(piece.observed) if weighs_observed and piece.observed is not None else None
        differences, gain, pull = restorer.restore(piece, observed)
        if observed is not None and pull is not None:
            gain = evidence.at_the_same_levels(gain, piece.frames) if corrects else gain
            pull = pull + evidence.of_consistency(piece, observed)
        magnitude = piece.frames * gain if corrects else piece.frames
        corrected = replace(piece, magnitude=magnitude.T, first_stage=differences)
        phasors = MLConfidence(n_iter=sweeps).descend(corrected, pull)
        return phasors * gain if corrects else phasors

    held = problem if weighs_observed else with_hum_known(problem)
    return held.pin(in_segments(held, solve))
