"""Coordinate descent on the von Mises likelihood (eq. 29, algorithm 3). Arrays are (time, frequency).

Each bin in turn takes the direction of the weighted sum of its neighbours' estimates of it. `edges` holds
weight times `edge_phasors`, for hop 0 first. Both kernels reorder the paper's loops for speed, but every
update reads exactly the values that it reads in the paper's order.
"""

from collections.abc import Sequence

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.scalars import set_direction
from rephase.dsp.simd import WIDE, is_less, like, load_wide, maximum, sqrt, store

_SWEEPS_PER_PASS = 8  # their diagonals stay in cache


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

    The bins of one diagonal, t + k = d, do not depend on each other. So the grid is stored by diagonals, each
    indexed by the shorter axis, and a diagonal is updated in SIMD vectors. Its planes are the phasor's two
    parts, whether the bin is free, and each edge's two parts. `edges` may have one plane more than `hops`: a pull
    on each bin that depends on no neighbour.
    """

    def __init__(self, phasors: Array, edges: Array, hops: Sequence[int], free: Array) -> None:
        self._phasors, self._margin = phasors, max(hops)
        self._is_by_time = phasors.shape[0] < phasors.shape[1]
        diagonals, width = sum(phasors.shape) - 1, min(phasors.shape)
        shape = (diagonals + 2 * self._margin, 3 + 2 * len(edges), width + 2 * self._margin + WIDE)
        self._grid = np.zeros(shape, phasors.real.dtype)
        along = [max(hop, 1) * ((hop == 0) == self._is_by_time) for hop in hops]
        self._offsets = np.array([max(hop, 1) * shape[1] * shape[2] for hop in hops]) + along
        _to_diagonals(*self._oriented(phasors, edges, free), self._grid, self._margin)

    def _oriented(self, *arrays: Array) -> list[Array]:
        """Transpose the arrays if necessary, so that the shorter of time and frequency comes last."""
        return [np.ascontiguousarray(array.swapaxes(-1, -2)) if self._is_by_time else array for array in arrays]

    def sweep(self, count: int, relaxation: float = 1.0) -> None:
        sizes = max(self._phasors.shape), min(self._phasors.shape), self._margin
        for done in range(0, count, _SWEEPS_PER_PASS):
            _sweep(self._grid, self._offsets, *sizes, min(_SWEEPS_PER_PASS, count - done), float(relaxation))

    def phasors(self) -> Array:
        result = np.empty(sorted(self._phasors.shape, reverse=True), self._phasors.dtype)
        _from_diagonals(self._grid, self._margin, result)
        return self._oriented(result)[0]


@kernel
def _to_diagonals(phasors: Array, edges: Array, free: Array, grid: Array, margin: int) -> None:
    length, width = phasors.shape
    for d in range(length + width - 1):
        first, stop, row = max(0, d - length + 1), min(width, d + 1), grid[d + margin]
        for i in range(first, stop):
            row[2, np.uintp(i + margin)] = free[np.uintp(d - i), np.uintp(i)]
        for plane in range(len(edges) + 1):
            values, at = (edges[plane - 1], 1 + 2 * plane) if plane else (phasors, 0)
            for i in range(first, stop):
                value = values[np.uintp(d - i), np.uintp(i)]
                row[at, np.uintp(i + margin)], row[at + 1, np.uintp(i + margin)] = value.real, value.imag


@kernel
def _from_diagonals(grid: Array, margin: int, phasors: Array) -> None:
    length, width = phasors.shape
    for d in range(length + width - 1):
        row = grid[d + margin]
        for i in range(max(0, d - length + 1), min(width, d + 1)):
            phasors[np.uintp(d - i), np.uintp(i)] = complex(row[0, np.uintp(i + margin)], row[1, np.uintp(i + margin)])


@kernel
def _sweep(grid: Array, offsets: Array, length: int, width: int, margin: int, count: int, relaxation: float) -> None:
    diagonals = length + width - 1
    for front in range(diagonals + margin * count):
        for d in range(front, max(front - margin * count, -1), -margin):
            if d < diagonals:
                start = (d + margin) * grid.shape[1] * grid.shape[2] + margin
                _update(grid, offsets, start + max(0, d - length + 1), start + min(width, d + 1), relaxation)


@helper
def _update(grid: Array, offsets: Array, start: int, stop: int, relaxation: float) -> None:
    plane, pull = grid.shape[2], 3 + 2 * len(offsets)
    for here in range(start, stop, WIDE):
        real = imag = like(load_wide(grid, here), 0)
        if pull < grid.shape[1]:
            real, imag = load_wide(grid, here + pull * plane), load_wide(grid, here + (pull + 1) * plane)
        for edge in range(len(offsets)):
            ahead, behind, weights = here + offsets[edge], here - offsets[edge], (3 + 2 * edge) * plane
            cos, sin = load_wide(grid, here + weights), load_wide(grid, here + weights + plane)
            x, y = load_wide(grid, ahead), load_wide(grid, ahead + plane)
            real, imag = real + (cos * x + sin * y), imag + (cos * y - sin * x)
            cos, sin = load_wide(grid, behind + weights), load_wide(grid, behind + weights + plane)
            x, y = load_wide(grid, behind), load_wide(grid, behind + plane)
            real, imag = real + (cos * x - sin * y), imag + (cos * y + sin * x)
        old_real, old_imag, power = load_wide(grid, here), load_wide(grid, here + plane), real * real + imag * imag
        moves = load_wide(grid, here + 2 * plane) * is_less(1e-36, power)
        scale = 1 / sqrt(maximum(power, 1e-36))
        real, imag = real * scale, imag * scale
        if relaxation != 1:
            real, imag = old_real + (real - old_real) * relaxation, old_imag + (imag - old_imag) * relaxation
            scale = 1 / sqrt(maximum(real * real + imag * imag, 1e-36))
            real, imag = real * scale, imag * scale
        store(grid, here, real * moves + old_real * (1 - moves))
        store(grid, here + plane, imag * moves + old_imag * (1 - moves))
