"""Solving a long input piece by piece, so that time grows with its length and working memory does not."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.solvers.problem import Problem

_SEGMENT_BINS = 2**19
_LEAST_FRAMES = 128
_LEAD_IN, _LOOK_AHEAD = 8, 16  # frames solved on each side of a piece, and dropped


def in_segments(problem: Problem, solve: Callable[[Problem], Array]) -> Array:
    """Each piece continues the one before: its first frames are known from it."""
    n_bins, n_frames = problem.magnitude.shape
    count = min(-(-n_frames * n_bins // _SEGMENT_BINS), n_frames // _LEAST_FRAMES)
    if count < 2:
        return solve(problem)
    phasors = np.empty((n_frames, n_bins), complex_type(problem.magnitude.dtype))
    for index in range(count):
        first, last = n_frames * index // count, n_frames * (index + 1) // count
        start = max(0, first - _LEAD_IN)
        piece = problem.excerpt(start, min(n_frames, last + _LOOK_AHEAD))
        if index:
            observed = np.zeros_like(piece.magnitude) if piece.observed is None else piece.observed.copy()
            known = np.zeros_like(piece.magnitude, bool) if piece.known is None else piece.known.copy()
            observed[:, :_LEAD_IN], known[:, :_LEAD_IN] = np.angle(phasors[start:first].T), True
            piece = replace(piece, observed=observed, known=known)
        phasors[first:last] = piece.pin(solve(piece))[first - start : last - start]
    return phasors
