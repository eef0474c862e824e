"""Whether a magnitude is the exact one of some signal, judged on a few loud patches. Arrays are (time, frequency).

Inconsistency alone does not tell: a blurred magnitude at 50% overlap is easier to fit than an exact one. So the
restorer estimates the error. It does the same for a control, the exact magnitude of a rough reconstruction. That
takes out what the restorer merely finds strange about the window, the overlap or the sound.
"""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT, uncentred
from rephase.dsp.tiles import Tiling
from rephase.solvers.evidence import left_by_iterations
from rephase.solvers.problem import Problem, Restorer
from rephase.solvers.projection.flat_window import is_flat
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.restoring import thinned

_PATCHES, _FRAMES, _BINS = 3, 32, 96
_LEAST_FRAMES = 8
_DECIBELS = 20 / np.log(10)
_MOST_EXCESS = 0.2  # dB, from 75% overlap up. With less overlap, the estimates scatter more.
_SURELY_EXACT = 0.45  # dB: about what a control scores, so one patch settles most calls
_MOST_LEFT = 10 ** (-12 / 10)
_GOOD_FIT, _FIT_ITERATIONS = 10 ** (-32 / 10), 8


def is_exact(problem: Problem, restorer: Restorer) -> bool:
    """True also where there is too little to judge."""
    if problem.mel is not None:
        return False
    if problem.offers_phase and left_by_iterations(problem) > _MOST_LEFT:  # a smooth mask leaves no other trace
        return False
    if is_flat(problem.stft):  # the restorer has seen no such window, and can neither tell nor help
        return True
    coarse = thinned(problem)
    patches, stft = _loud_patches(coarse), uncentred(coarse.stft)
    if not patches or _error([max(patches, key=np.sum)], stft, restorer) < _SURELY_EXACT:
        return True
    controls = [_reconstructed(patch, stft, 0) for patch in patches]
    excess = _error(patches, stft, restorer) - _error(patches, stft, restorer, controls)
    if excess < _MOST_EXCESS * max(1, 4 * stft.hop_length / stft.win_length) ** 1.5:
        return True
    # A pure tone is smoother than any recording, and looks blurred. But a signal fits it at once.
    misfit = sum(np.square(_reconstructed(patch, stft, _FIT_ITERATIONS) - patch).sum() for patch in patches)
    return bool(misfit < _GOOD_FIT * sum(np.square(patch).sum() for patch in patches))


def _loud_patches(problem: Problem) -> list[Array]:
    """The loudest frames of each part of the sound, on the scale of `Problem.frames`."""
    frames = problem.magnitude.T
    parts = np.array_split(frames, np.clip(len(frames) // _FRAMES, 1, _PATCHES))
    patches = [part[_loudest(np.sqrt(part.sum(axis=1, dtype=float)), _FRAMES)] for part in parts]
    patches = [np.divide(patch, problem.peak, order="C") for patch in patches]
    return [patch for patch in patches if len(patch) >= _LEAST_FRAMES and patch.any()]


def _error(patches: list[Array], stft: STFT, restorer: Restorer, stand_ins: list[Array] | None = None) -> float:
    """The estimated error in dB of each patch's loudest band, or of the same band of its stand-in."""
    errors, weights = [], []
    for patch, judged in zip(patches, stand_ins or patches, strict=True):
        band = _loudest(np.sqrt(patch).sum(axis=0), _BINS)
        errors.append(restorer.expected_error(judged[:, band], stft, band.start))
        weights.append(np.sqrt(patch[:, band]))
    return float(_DECIBELS * np.average(np.concatenate(errors), weights=np.concatenate(weights)))


def _reconstructed(patch: Array, stft: STFT, n_iter: int) -> Array:
    problem = Problem(patch.T, stft)
    spectrum = AcceleratedGLA(n_iter=n_iter, init="pghi").solve(problem) * patch
    return np.abs(Tiling(stft, problem.support, patch).nearest_consistent(spectrum))


def _loudest(levels: Array, size: int) -> slice:
    start = int(np.convolve(levels, np.ones(min(size, len(levels))), "valid").argmax())
    return slice(start, start + size)
