"""Using a phase that was observed with the magnitude, such as a noisy mixture's. Arrays are (time, frequency)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.dsp.tiles import Tiling
from rephase.solvers.problem import Problem
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.segments import samples

_USELESS = 0.7  # of the inconsistency of a random phase
_STIFFNESS = 0.5  # more loses the gain under an oracle mask, and less roughens a real enhancer's residual noise
_TETHER = 0.01  # the start's share in each iteration. More gains nothing under a mask, and slows an exact fit.


def inconsistency(problem: Problem) -> float | None:
    """Return the share of the energy that no signal has, with the offered phase. None if there is none, or silence."""
    if not problem.offers_phase or not problem.magnitude.any():
        return None
    lost = energy = 0.0
    for sample in samples(problem):
        assert sample.observed is not None
        weight = (sample.peak / problem.peak) ** 2
        lost += weight * float(squared_distance(sample, sample.phasors_of(sample.observed)).sum())
        energy += weight * float(np.square(sample.frames).sum())
    return lost / energy


def is_useless(share: float, stft: STFT) -> bool:
    """Whether a phase with this `inconsistency`, such as all zeros, suits the magnitude no better than a random one."""
    return share > _USELESS * (1 - stft.hop_length / stft.n_fft) > 0.1


def squared_distance(problem: Problem, phasors: Array) -> Array:
    """Return each bin's squared distance from the nearest consistent spectrum, on the scale of `Problem.frames`."""
    spectrum = phasors * problem.frames
    nearest = Tiling(problem.stft, problem.support, problem.frames).nearest_consistent(spectrum)
    return np.asarray(np.square(np.abs(nearest - spectrum)))


def consistency_prior(problem: Problem, observed: Array) -> Array:
    """Return the observed phasors as von Mises vectors, longest where they are consistent with the magnitude.

    Any other phase would only roughen the sound there.
    """
    from scipy.ndimage import uniform_filter

    share = np.minimum(squared_distance(problem, observed) / (np.square(problem.frames) + 1e-14), 1)
    return np.asarray(observed * (_STIFFNESS / (uniform_filter(share, (5, 9)) + 1e-3)))


def keeping_levels(gain: Array, magnitude: Array) -> Array:
    """Scale the gain so that it moves no energy between broad regions, whose levels a mask set on purpose."""
    from scipy.ndimage import gaussian_filter

    before, after = (gaussian_filter(np.square(values), (3, 6), truncate=3) for values in (magnitude, magnitude * gain))
    return np.asarray(gain * np.sqrt((before + 1e-20) / (after + 1e-20)))


@dataclass(frozen=True, kw_only=True, eq=False)
class TetheredGLA(AcceleratedGLA):
    """Accelerated Griffin-Lim in which each iteration also pulls a little towards the start.

    If the magnitude is even slightly wrong, free iterations turn whole partials away from an observed phase.
    """

    def tiling(self, problem: Problem, start: Array) -> Tiling:
        frames, length = problem.frames, problem.support - problem.silent_tail
        return Tiling(problem.stft, length, frames * (1 - _TETHER), start * frames * _TETHER)
