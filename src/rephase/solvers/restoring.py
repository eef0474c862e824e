"""Solving with the restorer: for a magnitude that is not exact, or one that comes with an observed phase."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.solvers import evidence
from rephase.solvers.problem import Problem, Restorer
from rephase.solvers.real_bins import with_hum_known
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import segments

_MOST_FRAMES_PER_WINDOW, _THINNED_FRAMES_PER_WINDOW = 10, 8


def restored(problem: Problem, restorer: Restorer, sweeps: int, corrects: bool) -> Iterator[Array]:
    """The complex estimate in blocks, on the scale of `Problem.frames`. With `corrects`, its magnitude is corrected."""
    coarse = thinned(problem) if restorer.serves_any_stft else problem
    blocks = _estimate(coarse, restorer, sweeps, corrects, problem.peak)
    if coarse is problem:
        return blocks
    signal = coarse.stft.synthesise_blocks(blocks, coarse.magnitude.shape[1], max(1, problem.support))
    return problem.stft.analyse_blocks(signal, problem.magnitude.shape[1])


def thinned(problem: Problem) -> Problem:
    """Every few frames, if they overlap more than any that the restorer has seen. The others add little."""
    stft = problem.stft
    if stft.win_length <= _MOST_FRAMES_PER_WINDOW * stft.hop_length:
        return problem
    step = -(-stft.win_length // (_THINNED_FRAMES_PER_WINDOW * stft.hop_length))
    coarse = STFT(stft.n_fft, step * stft.hop_length, stft.win_length, stft.window, stft.center, stft.pad_mode)
    return replace(problem.excerpt(0, problem.magnitude.shape[1], step), stft=coarse)


def _estimate(problem: Problem, restorer: Restorer, sweeps: int, corrects: bool, peak: float) -> Iterator[Array]:
    weighs_observed = problem.offers_phase

    def solve(piece: Problem) -> Array:
        observed = piece.phasors_of(piece.observed) if weighs_observed and piece.observed is not None else None
        differences, gain, pull = restorer.restore(piece, observed)
        if observed is not None and pull is not None:
            gain = evidence.at_the_same_levels(gain, piece.frames) if corrects else gain
            pull = pull + evidence.of_consistency(piece, observed)
        magnitude = piece.frames * gain if corrects else piece.frames
        corrected = replace(piece, magnitude=magnitude.T, first_stage=differences)
        phasors = piece.pin(MLConfidence(n_iter=sweeps).descend(corrected, pull))
        phasors *= np.where(piece.free(), magnitude, piece.frames) * (piece.peak / peak)
        return phasors

    return segments(problem if weighs_observed else with_hum_known(problem), solve)
