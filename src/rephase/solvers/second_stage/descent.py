"""Coordinate descent on the von Mises likelihood (eq. 29, algorithm 3). Arrays are (time, frequency).

Each bin in turn takes the direction of the weighted sum of its neighbours' estimates of it. `edges` holds
weight times `edge_phasors`, for hop 0 first. Both kernels reorder the paper's loops for speed, but every
update reads exactly the values that it reads in the paper's order.
"""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.scalars import set_direction
from rephase.dsp.simd import WIDE, is_less, like, load_one, load_wide, maximum, sqrt, store, store_one

_SWEEPS_PER_PASS = 8  # their diagonals stay in cache
_RUN = 128  # bins of a diagonal to copy at once; they lie a power of two apart, and more would evict each other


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
    parts, whether the bin is free, each edge's two parts, and those of a complex `pull` on each bin that depends on no
    neighbour. `edges` yields the real and the imaginary part for each hop.
    """

    def __init__(
        self,
        phasors: Array,
        edges: Iterable[Iterable[Array]],
        hops: Sequence[int],
        free: Array,
        pull: Array | None = None,
    ) -> None:
        self._phasors, self._margin = phasors, max(hops)
        self._is_by_time = phasors.shape[0] < phasors.shape[1]
        diagonals, width = sum(phasors.shape) - 1, min(phasors.shape)
        pulls = () if pull is None else (pull.real, pull.imag)
        shape = (diagonals + 2 * self._margin, 3 + 2 * len(hops) + len(pulls), width + 2 * self._margin + WIDE)
        self._grid = np.zeros(shape, phasors.real.dtype)
        along = [max(hop, 1) * ((hop == 0) == self._is_by_time) for hop in hops]
        self._offsets = np.array([max(hop, 1) * shape[1] * shape[2] for hop in hops]) + along
        for plane, values in enumerate(chain((phasors.real, phasors.imag, free), chain.from_iterable(edges), pulls)):
            self._copy(np.ascontiguousarray(values, self._grid.dtype), plane, is_to_grid=True)

    def _copy(self, values: Array, plane: int, is_to_grid: bool) -> Array:
        """Copy the values (time, frequency) to a plane of the grid, or back, and return them."""
        origin = (self._margin * self._grid.shape[1] + plane) * self._grid.shape[2] + self._margin
        _copy_diagonals(values, self._grid, origin, self._is_by_time, is_to_grid)
        return values

    def sweep(self, count: int, relaxation: float = 1.0) -> None:
        sizes = max(self._phasors.shape), min(self._phasors.shape), self._margin
        for done in range(0, count, _SWEEPS_PER_PASS):
            _sweep(self._grid, self._offsets, *sizes, min(_SWEEPS_PER_PASS, count - done), float(relaxation))

    def phasors(self) -> Array:
        result, part = (np.empty(self._phasors.shape, array.dtype) for array in (self._phasors, self._grid))
        result.real = self._copy(part, 0, is_to_grid=False)
        result.imag = self._copy(part, 1, is_to_grid=False)
        return result


@kernel
def _copy_diagonals(values: Array, grid: Array, origin: int, is_by_time: bool, is_to_grid: bool) -> None:
    """Copy between `values` (time, frequency) and the grid, where the first of them is at `origin`."""
    n_frames, n_bins = values.shape
    length, width = max(n_frames, n_bins), min(n_frames, n_bins)
    down, along = (1, n_bins - 1) if is_by_time else (n_bins, 1 - n_bins)
    for first in range(0, width, _RUN):
        last = min(first + _RUN, width)
        for d in range(first, last + length - 1):
            row = origin + d * grid.shape[1] * grid.shape[2]
            for i in range(max(first, d - length + 1), min(last, d + 1)):
                if is_to_grid:
                    store_one(grid, row + i, load_one(values, d * down + i * along))
                else:
                    store_one(values, d * down + i * along, load_one(grid, row + i))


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
