"""What consistency says about an observed phase. Arrays are (time, frequency)."""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.tiles import Tiling
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.segments import loudest_sample, samples

_CONSISTENT = 1e-5  # of the energy
_USELESS = 0.7  # of what a random phase loses
_STIFFNESS = 0.5  # more loses the gain under an oracle mask, and less roughens a real enhancer's residual noise
_TETHER = 0.04
_lost_shares: WeakKeyDictionary[Problem, float] = WeakKeyDictionary()  # several tests ask for it


def is_consistent(problem: Problem) -> bool:
    """Whether the magnitude and an offered phase are a signal's already."""
    return problem.offers_phase and _lost_share(problem) < _CONSISTENT


def without_useless_phase(problem: Problem) -> Problem:
    """Drop an observed phase that suits the magnitude hardly better than a random one, such as all zeros."""
    by_chance = 1 - problem.stft.hop_length / problem.stft.n_fft
    is_useless = problem.offers_phase and _lost_share(problem) > _USELESS * by_chance > 0.1
    return replace(problem, observed=None) if is_useless else problem


def left_by_iterations(problem: Problem) -> float:
    """The share of the observed pair's inconsistency that a few iterations leave. Of a mask's, much stays."""
    sample = loudest_sample(problem)
    fitted = AcceleratedGLA(n_iter=16, init="observed").solve(sample)
    return float(_moves(sample, fitted).sum() / np.square(sample.frames).sum() / (_lost_share(sample) + 1e-30))


def of_consistency(problem: Problem, observed: Array) -> Array:
    """A von Mises vector for each bin. Where the pair is a signal's around a bin, another phase can only roughen it."""
    from scipy.ndimage import uniform_filter

    share = np.minimum(_moves(problem, observed) / (np.square(problem.frames) + 1e-14), 1)
    return np.asarray(observed * (_STIFFNESS / (uniform_filter(share, (5, 9)) + 1e-3)))


def at_the_same_levels(gain: Array, magnitude: Array) -> Array:
    """The gain, scaled so that it moves no energy between broad regions: a mask set those on purpose."""
    from scipy.ndimage import gaussian_filter

    before, after = (gaussian_filter(np.square(each), (3, 6), truncate=3) for each in (magnitude, magnitude * gain))
    return np.asarray(gain * np.sqrt((before + 1e-20) / (after + 1e-20)))


@dataclass(frozen=True, kw_only=True, eq=False)
class TetheredGLA(AcceleratedGLA):
    """Each iteration also pulls a little towards the start.

    Left alone, Griffin-Lim turns whole partials away from an observed phase, since that costs it nothing.
    """

    def tiling(self, problem: Problem, start: Array) -> Tiling:
        frames = problem.frames
        return Tiling(problem.stft, problem.support, frames * (1 - _TETHER), start * frames * _TETHER)


def _moves(problem: Problem, observed: Array) -> Array:
    """The squared distance of each bin from the nearest consistent spectrum."""
    spectrum = observed * problem.frames
    nearest = Tiling(problem.stft, problem.support, problem.frames).nearest_consistent(spectrum)
    return np.asarray(np.square(np.abs(nearest - spectrum)))


def _lost_share(problem: Problem) -> float:
    if problem not in _lost_shares:
        lost = energy = 0.0
        for sample in samples(problem):
            assert sample.observed is not None
            weight = (sample.peak / problem.peak) ** 2
            lost += weight * float(_moves(sample, sample.phasors_of(sample.observed)).sum())
            energy += weight * float(np.square(sample.frames).sum())
        _lost_shares[problem] = lost / energy
    return _lost_shares[problem]
