"""Coordinate descent on the von Mises likelihood (eq. 29, algorithm 3). Arrays are (time, frequency).

Each bin in turn takes the direction of the weighted sum of its neighbours' estimates of it. An edge is its
weight times `edge_phasors`, and the hops ascend from 0. Both kernels reorder the paper's loops for speed, but every
update reads exactly the values that it reads in the paper's order.
"""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from rephase.dsp.arrays import Array, aligned_zeros, complex_type
from rephase.dsp.differences import of_hop
from rephase.dsp.jit import helper, kernel
from rephase.dsp.scalars import set_direction
from rephase.dsp.simd import WIDE, is_less, like, load_one, load_wide, maximum, sqrt, store, store_one
from rephase.dsp.waves import cos_and_sin
from rephase.solvers.problem import Problem

_SWEEPS_PER_PASS = 8  # their diagonals stay in cache
_RUN = 32  # frames to copy at once, whose rows stay in cache


@kernel
def recurse(phasors: Array, onward: Array, edges: Array, hops: Array, free: Array, n_iter: int) -> None:
    """Decide each frame from the one before, with `n_iter` sweeps along frequency.

    One sweep is a chain in which every update waits for the last. So the sweeps run together, each far enough
    behind the one before.
    """
    n_frames, n_bins = phasors.shape
    lag = hops.max() + 1
    from_before = np.empty(n_bins, phasors.dtype)
    for t in range(1, n_frames):
        row = phasors[t]
        for k in range(n_bins):
            from_before[k] = phasors[t - 1, k] * edges[0, t - 1, k]
            if free[t, k]:
                set_direction(row, k, phasors[t - 1, k] * onward[t - 1, k])
        for front in range(n_bins + lag * n_iter):
            for k in range(front, max(front - lag * n_iter, -1), -lag):
                if k >= n_bins or not free[t, np.uintp(k)]:
                    continue
                total = from_before[np.uintp(k)]
                for edge in range(len(hops) - 1, 0, -1):
                    weights, above, below = np.uintp(edge), k + hops[np.uintp(edge)], k - hops[np.uintp(edge)]
                    if above < n_bins:
                        total += edges[weights, t, np.uintp(k)].conjugate() * row[np.uintp(above)]
                    if below >= 0:
                        total += edges[weights, t, np.uintp(below)] * row[np.uintp(below)]
                set_direction(row, k, total)


class Smoother:
    """Sweeps over the whole spectrogram.

    The bins of one diagonal, t + k = d, do not depend on each other, and are updated in SIMD vectors. So the grid is
    (diagonal, plane, time). A diagonal fills only some frames of its row, which later ones use again, so that the grid
    is hardly larger than the spectrogram. The planes are the phasor's two parts, whether the bin is free, each edge's
    two parts, and those of a complex `pull` on each bin that depends on no neighbour.

    `weights` yields each hop's as (time, frequency), at the index of the edge's first bin.
    """

    def __init__(
        self,
        phasors: Array,
        problem: Problem,
        hops: Sequence[int],
        weights: Iterable[Array],
        pull: Array | None = None,
    ) -> None:
        self._shape, self._hops, dtype = phasors.shape, np.array(hops), phasors.real.dtype
        pulls, (n_frames, n_bins) = () if pull is None else (pull.real, pull.imag), phasors.shape
        # A vector overshoots its diagonal, and the margins keep it from another's bins.
        shape = n_bins + max(hops) + WIDE, 3 + 2 * len(hops) + len(pulls), (n_frames // WIDE + 3) * WIDE
        self._grid = aligned_zeros(shape, dtype)
        edges = (_edge_parts(problem, hop, weight) for hop, weight in zip(hops, weights, strict=True))
        planes = chain((phasors.real, phasors.imag, problem.free()), chain.from_iterable(edges), pulls)
        for plane, values in enumerate(planes):
            _copy_diagonals(np.ascontiguousarray(values, dtype), self._grid, plane, True)

    def sweep(self, count: int, relaxation: float = 1.0) -> None:
        neighbours = np.empty((len(self._hops), 2), np.int64)
        for done in range(0, count, _SWEEPS_PER_PASS):
            n_sweeps = min(_SWEEPS_PER_PASS, count - done)
            _sweep(self._grid, self._hops, neighbours, *self._shape, n_sweeps, float(relaxation))

    def phasors(self) -> Array:
        result, part = np.empty(self._shape, complex_type(self._grid.dtype)), np.empty(self._shape, self._grid.dtype)
        for plane, values in enumerate((result.real, result.imag)):
            _copy_diagonals(part, self._grid, plane, False)
            values[:] = part
        return result


def _edge_parts(problem: Problem, hop: int, weights: Array) -> Array:
    angles = np.asarray(of_hop(problem.differences, hop)[0].T, weights.dtype)
    parts = cos_and_sin(-angles if hop else angles)
    parts *= weights[: angles.shape[0], : angles.shape[1]]
    return parts


@kernel
def _copy_diagonals(values: Array, grid: Array, plane: int, is_to_grid: bool) -> None:
    """Copy between `values` (time, frequency) and a plane of the grid."""
    (n_frames, n_bins), (n_rows, n_planes, width) = values.shape, grid.shape
    for first in range(0, n_frames, _RUN):
        last, row = min(first + _RUN, n_frames), (first % n_rows * n_planes + plane) * width + WIDE
        for d in range(first, last + n_bins - 1):
            for t in range(max(first, d - n_bins + 1), min(last, d + 1)):
                if is_to_grid:
                    store_one(grid, row + t, load_one(values, t * (n_bins - 1) + d))
                else:
                    store_one(values, t * (n_bins - 1) + d, load_one(grid, row + t))
            row += n_planes * width - (row + n_planes * width >= grid.size) * grid.size


@kernel
def _sweep(
    grid: Array, hops: Array, neighbours: Array, n_frames: int, n_bins: int, count: int, relaxation: float
) -> None:
    """Run `count` sweeps together, each far enough behind the one before. `neighbours` (hops, 2) is scratch space."""
    diagonals, lag, size = n_frames + n_bins - 1, load_one(hops, len(hops) - 1), grid.shape[1] * grid.shape[2]
    for front in range(diagonals + lag * count):
        for d in range(front, max(front - lag * count, -1), -lag):
            if d < diagonals:
                row = d % len(grid) * size
                for edge in range(len(hops)):
                    step, frames = max(1, load_one(hops, edge)) * size, int(edge == 0)
                    store_one(neighbours, 2 * edge, step + frames - (row + step >= grid.size) * grid.size)
                    store_one(neighbours, 2 * edge + 1, -step - frames + (row < step) * grid.size)
                first = max(0, d - n_bins + 1) // WIDE * WIDE
                _update(grid, neighbours, row + WIDE + first, row + WIDE + min(n_frames, d + 1), relaxation)


@helper
def _update(grid: Array, neighbours: Array, start: int, stop: int, relaxation: float) -> None:
    plane, pull = grid.shape[2], 3 + 2 * len(neighbours)
    for here in range(start, stop, WIDE):
        real = imag = like(load_wide(grid, here), 0)
        if pull < grid.shape[1]:
            real, imag = load_wide(grid, here + pull * plane), load_wide(grid, here + (pull + 1) * plane)
        for edge in range(len(neighbours)):
            ahead, behind = here + load_one(neighbours, 2 * edge), here + load_one(neighbours, 2 * edge + 1)
            weights = (3 + 2 * edge) * plane
            cos, sin = load_wide(grid, here + weights), load_wide(grid, here + weights + plane)
            x, y = load_wide(grid, ahead), load_wide(grid, ahead + plane)
            from_real, from_imag = cos * x + sin * y, cos * y - sin * x
            cos, sin = load_wide(grid, behind + weights), load_wide(grid, behind + weights + plane)
            x, y = load_wide(grid, behind), load_wide(grid, behind + plane)
            real, imag = real + (cos * x + from_real - sin * y), imag + (cos * y + from_imag + sin * x)
        old_real, old_imag, power = load_wide(grid, here), load_wide(grid, here + plane), real * real + imag * imag
        moves = load_wide(grid, here + 2 * plane) * is_less(1e-36, power)
        if relaxation != 1:
            back = sqrt(power) * (1 / relaxation - 1)
            real, imag = real + old_real * back, imag + old_imag * back
        scale = moves / sqrt(maximum(real * real + imag * imag, 1e-37))
        store(grid, here, real * scale + old_real * (1 - moves))
        store(grid, here + plane, imag * scale + old_imag * (1 - moves))
