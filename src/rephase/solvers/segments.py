"""Solving a long input piece by piece, so that time grows with its length and working memory does not.

Blocks are consecutive runs of a spectrogram's frames, each (time, frequency).
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import uncentred
from rephase.solvers.problem import Problem

_SEGMENT_BINS, _LONG_BINS = 2**19, 2**20
_COST_OF_A_MEL = 3  # its model takes so much more memory for each bin
_LEAST_FRAMES = 128
_LEAD_IN, _LOOK_AHEAD = 8, 16  # frames solved on each side of a piece, and dropped


def is_long(magnitude: Array) -> bool:
    return magnitude.shape[-2] * magnitude.shape[-1] > _LONG_BINS


def spans(problem: Problem) -> list[tuple[int, int]]:
    """Return each segment's first frame, and the one after its last."""
    n_bins, n_frames = problem.magnitude.shape
    cost = _COST_OF_A_MEL if problem.mel and is_long(problem.magnitude) else 1
    count = max(1, min(-(-n_frames * n_bins * cost // _SEGMENT_BINS), n_frames // _LEAST_FRAMES))
    return [(n_frames * index // count, n_frames * (index + 1) // count) for index in range(count)]


def segments(problem: Problem, solve: Callable[[Problem], Array]) -> Iterator[Array]:
    """Yield `solve`'s block for each segment. A segment starts with known frames from the one before."""
    if len(found := spans(problem)) == 1:
        yield solve(problem)
        return
    lead_in = None
    for first, last in found:
        start = max(0, first - _LEAD_IN)
        piece = problem.excerpt(start, min(problem.magnitude.shape[1], last + _LOOK_AHEAD))
        if lead_in is not None:
            observed = np.zeros_like(piece.magnitude) if piece.observed is None else piece.observed.copy()
            known = np.zeros_like(piece.magnitude, bool) if piece.known is None else piece.known.copy()
            observed[:, :_LEAD_IN], known[:, :_LEAD_IN] = lead_in, True
            piece = replace(piece, observed=observed, known=known)
        block = solve(piece)[first - start : last - start]
        lead_in = np.angle(block[-_LEAD_IN:].T)
        del piece  # and with it the first stage's prediction, while the block is in use
        yield block


def joined(blocks: Iterable[Array], n_frames: int) -> Array:
    """Concatenate blocks (..., time, frequency), without holding them all beside the result."""
    whole, done = None, 0
    for block in blocks:
        *leading, size, n_bins = block.shape
        if size == n_frames:
            return block
        whole = np.empty((*leading, n_frames, n_bins), block.dtype) if whole is None else whole
        whole[..., done : done + size, :] = block
        done += size
    assert whole is not None
    return whole


def iterated(
    problem: Problem,
    starts: Iterable[Array],
    n_iter: int,
    iterate: Callable[[Problem, Array], Array],
    whole: bool = False,
) -> Iterator[Array]:
    """Yield the blocks of iterate(problem, start), which runs `n_iter` iterations from `start`, and may overwrite it.

    An iteration carries a change no further than frames overlap. So a piece with that much context on each side
    gives what the whole would, and leaves no seam.
    """
    (n_bins, n_frames), stft = problem.magnitude.shape, problem.stft
    if whole or not is_long(problem.magnitude):
        yield iterate(problem, joined(starts, n_frames))
        return
    reach = (n_iter + 1) * -(-stft.n_fft // stft.hop_length) if n_iter else 0
    step, blocks = max(_SEGMENT_BINS // n_bins, 3 * reach, _LEAST_FRAMES), iter(starts)
    held, origin = next(blocks), 0
    for first in range(0, n_frames, step):
        low, high = max(0, first - reach), min(n_frames, first + step + reach)
        held, origin = held[low - origin :], low
        while len(held) < high - low:
            held = np.concatenate([held, next(blocks)])
        length = problem.support - low * stft.hop_length if high == n_frames else None
        piece = replace(problem.excerpt(low, high), length=length)
        yield iterate(piece, held[: high - low].copy())[first - low : first - low + step]


def samples(problem: Problem) -> Iterator[Problem]:
    """Yield the problem itself, or if it is long, each of its segments as an uncentred problem."""
    if not is_long(problem.magnitude):
        yield problem
        return
    stft = uncentred(problem.stft)
    yield from (replace(problem.excerpt(*span), stft=stft) for span in spans(problem))


def loudest_sample(problem: Problem) -> Problem:
    return max(samples(problem), key=lambda sample: float(sample.magnitude.sum()))
