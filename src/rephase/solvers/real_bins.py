"""The first and last bins of a real signal's spectrum are real. Arrays are (time, frequency).

A method that only fixes phase *differences* may turn a sinusoid by any angle, at no cost. A DC offset turned
by a right angle vanishes, so the bins that an offset dominates must be held. `hum.py` does the like for low tones.
"""

from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import window_delay
from rephase.dsp.stft import STFT
from rephase.solvers.hum import find_hum
from rephase.solvers.problem import Problem

_LEAST_SHARE = 1e-3  # of the energy; a weaker offset is left to the method
_LEAST_FRAMES = 0.75  # share of the frames in which the first bin must be a peak


def real_bins(stft: STFT) -> list[int]:
    return [0] if stft.n_fft % 2 else [0, stft.n_bins - 1]


def snap(phasors: Array, stft: STFT) -> Array:
    """Give the real bins the nearer of 0 and pi, in place."""
    for k in real_bins(stft):
        phasors[:, k] = np.where(phasors[:, k].real < 0, -1, 1)
    return phasors


def lobe_width(stft: STFT) -> int:
    """Half the window's main lobe, in bins."""
    return min(stft.n_bins, int(np.ceil(0.98 * stft.n_fft / np.sqrt(stft.spread))))


def has_offset(problem: Problem) -> bool:
    frames = problem.frames
    if np.mean(frames[:, 0] > frames[:, 1]) < _LEAST_FRAMES:
        return False
    return bool(np.square(frames[:, 0]).sum() >= _LEAST_SHARE * np.einsum("tk,tk->", frames, frames))


def seed_low_tones(phasors: Array, problem: Problem) -> Array:
    """Start a DC offset, or low hum, with one sign throughout, in place. Iterations never undo a change of sign."""
    width = lobe_width(problem.stft)
    if has_offset(problem):
        falls = np.diff(problem.frames[:, :width], prepend=np.inf) < 0
        offset = np.exp(-1j * window_delay(problem.stft) * np.arange(width))
        np.copyto(phasors[:, :width], offset, where=np.logical_and.accumulate(falls, axis=1))
    elif hum := find_hum(problem.frames, problem.stft, width):
        np.copyto(phasors[:, : hum[0].shape[1]], hum[0], where=hum[1])
    return phasors


def with_offset_known(problem: Problem) -> Problem:
    """If there is a DC offset, the first bin becomes known: 0 at first, and changing sign where its IF says."""
    if problem.known is not None or not has_offset(problem):
        return problem
    flips = np.cumsum(np.cos(problem.differences.time[0]) < 0)
    anchored = _with_known(problem, slice(0, 1), np.pi * (np.append(0, flips) % 2), True)
    return replace(anchored, first_stage=problem.differences)


def with_hum_known(problem: Problem) -> Problem:
    """If there is low hum, the bins where it overlaps its negative frequency become known."""
    width = lobe_width(problem.stft)
    low = problem.magnitude[: 2 * width + 1].T / problem.peak
    if problem.known is not None or not (hum := find_hum(low, problem.stft, width)):
        return problem
    return _with_known(problem, slice(1, width), np.angle(hum[0].T[1:width]), hum[1].T[1:width])


def _with_known(problem: Problem, bins: slice, phase: Array, where: Array | bool) -> Problem:
    # Unlike those of zeros_like, the rows that are never written take no memory.
    observed, known = (
        np.zeros(problem.magnitude.shape, problem.magnitude.dtype),
        np.zeros(problem.magnitude.shape, bool),
    )
    observed[bins], known[bins] = phase, where
    return replace(problem, observed=observed, known=known)
