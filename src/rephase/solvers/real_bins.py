"""The first and last bins of a real signal's spectrum are real. Arrays are (time, frequency).

A method that only fixes phase *differences* may turn a sinusoid by any angle, at no cost. A DC offset turned
by a right angle vanishes, so the bins that an offset dominates must be turned back.
"""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import window_delay
from rephase.dsp.stft import STFT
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


def offset_lobe(problem: Problem) -> Array | None:
    """(time, first few bins): the slope down from the first bin, if the signal has a DC offset."""
    frames = problem.frames
    width = min(frames.shape[1], int(np.ceil(problem.stft.n_fft / np.sqrt(problem.stft.spread) * 0.98)))
    if width < 2 or np.mean(frames[:, 0] > frames[:, 1]) < _LEAST_FRAMES:
        return None
    if frames[:, 0] @ frames[:, 0] < _LEAST_SHARE * np.einsum("tk,tk->", frames, frames):
        return None
    falls = np.logical_and.accumulate(frames[:, 1:width] < frames[:, : width - 1], axis=1)
    return np.concatenate([np.ones((len(frames), 1), bool), falls], axis=1)


def seed_offset(phasors: Array, problem: Problem) -> Array:
    """Start a DC offset with one sign throughout, in place. Iterations never undo a change of sign."""
    if (lobe := offset_lobe(problem)) is not None:
        offset = np.exp(-1j * window_delay(problem.stft) * np.arange(lobe.shape[1]))
        np.copyto(phasors[:, : lobe.shape[1]], offset, where=lobe)
    return phasors


def anchor_offset(phasors: Array, problem: Problem) -> Array:
    """Turn a DC offset's bins until the first is real, keeping its changes of sign. In place."""
    if (lobe := offset_lobe(problem)) is not None:
        first = phasors[:, 0]
        flips = np.concatenate([first[:1], first[1:] * first[:-1].conj()]).real < 0
        turn = first.conj() * np.cumprod(np.where(flips, -1, 1))
        phasors[:, : lobe.shape[1]] *= np.where(lobe, turn[:, None], 1)
    return phasors
