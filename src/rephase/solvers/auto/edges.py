"""Fitting the frames at the ends of a signal that was padded by reflection.

Elsewhere a partial can be turned by any angle, and keep its magnitude. At a reflection it interferes with its mirror
image, so only one angle fits. A start from phase differences does not know that angle, and Griffin-Lim stalls on the
way to it. RAAR does not, and a few frames are enough for it.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from rephase.dsp.arrays import Array
from rephase.solvers.problem import Problem
from rephase.solvers.projection.raar import RAAR

_WINDOWS, _LEAST_FRAMES = 4, 32  # the span that is fitted
_QUIET = 1e-3  # of the energy in the loudest frame
_BETA = 0.93


def with_fitted_edges(problem: Problem, blocks: Iterable[Array], n_iter: int) -> Iterator[Array]:
    """Yield the blocks of unit phasors (time, frequency), after `n_iter` iterations on each loud, reflected end."""
    stft, n_frames, done = problem.stft, problem.magnitude.shape[1], 0
    is_reflected = n_iter and stft.center and stft.pad_mode in ("reflect", "symmetric") and problem.known is None
    span = max(_LEAST_FRAMES, _WINDOWS * -(-stft.win_length // stft.hop_length))
    for block in blocks:
        size = min(span, len(block))
        if is_reflected and done == 0 and _is_loud(problem, 0):
            _fit(problem, block[:size], 0, n_iter)
        done += len(block)
        if is_reflected and done == n_frames > size and _is_loud(problem, -1):
            _fit(problem, block[-size:], n_frames - size, n_iter)
        yield block


def _is_loud(problem: Problem, frame: int) -> bool:
    magnitude = problem.magnitude
    loudest = magnitude[:, magnitude.max(axis=0).argmax()] / problem.peak
    return bool(np.square(magnitude[:, frame] / problem.peak).sum() > _QUIET * np.square(loudest).sum())


def _fit(problem: Problem, phasors: Array, first: int, n_iter: int) -> None:
    """Refine, in place, the phasors (time, frequency) of the frames from `first` on, as a clip of their own."""
    stft, stop, n_frames = problem.stft, first + len(phasors), problem.magnitude.shape[1]
    length = problem.support - first * stft.hop_length if stop == n_frames else stft.n_samples(len(phasors))
    if length <= stft.padding:
        return
    magnitude = problem.magnitude[:, first:stop] / problem.peak
    # The clip is reflected where it was cut out too. The frames there take the magnitude that this gives the start.
    frames, reach = np.arange(first, stop), -(-stft.padding // stft.hop_length)
    is_cut = ((frames < first + reach) & (first > 0)) | ((frames >= stop - reach) & (stop < n_frames))
    spectrum = magnitude * phasors.T
    spectrum[:, is_cut] = stft.forward(stft.synthesise(spectrum, length))[:, is_cut]
    clip = Problem(np.abs(spectrum), stft, length=length)
    phasors[~is_cut] = RAAR(n_iter=n_iter, beta=_BETA, init=np.angle(spectrum)).phasors(clip)[~is_cut]
