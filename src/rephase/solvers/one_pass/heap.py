"""PGHI's integration as published, with a true heap. `flood` is the quick form. Arrays are (time, frequency)."""

import heapq

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import kernel


def integrate_by_heap(
    magnitude: Array, time_steps: Array, frequency_steps: Array, phase: Array, waiting: Array, given: Array
) -> None:
    """Fill `phase` where `waiting`, from the bins that are `given`. A region without any starts at 0, from its peak."""
    order = np.argsort(-magnitude, axis=None, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    _integrate(order, ranks.reshape(phase.shape), ranks[given.ravel()], time_steps, frequency_steps, phase, waiting)


@kernel
def _integrate(
    order: Array, ranks: Array, given: Array, time_steps: Array, frequency_steps: Array, phase: Array, waiting: Array
) -> None:
    """The heap holds ranks, and order[rank] is the bin's flat index."""
    (n_frames, n_bins), heap = phase.shape, list(given)
    heapq.heapify(heap)
    for strongest in range(len(order)):
        while heap:
            t, k = divmod(order[heapq.heappop(heap)], n_bins)
            for row, column in ((t + 1, k), (t - 1, k), (t, k + 1), (t, k - 1)):
                if 0 <= row < n_frames and 0 <= column < n_bins and waiting[row, column]:
                    step = (row - t) * time_steps[min(t, row), k] - (column - k) * frequency_steps[t, min(k, column)]
                    phase[row, column], waiting[row, column] = phase[t, k] + step, False
                    heapq.heappush(heap, ranks[row, column])
        t, k = divmod(order[strongest], n_bins)
        if waiting[t, k]:
            phase[t, k], waiting[t, k] = 0, False
            heap.append(strongest)
