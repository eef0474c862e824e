"""The tail network's arithmetic. A layer's values are (frequency, channels), with spare rows up to a multiple of 8."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.products import Matrix, product
from rephase.dsp.simd import WIDE, load_wide, store
from rephase.solvers.live.kernels import size_of, solve_banded


@kernel
def relate(
    candidate: Array, guides: Array, probes: Array, level: Array, last: Array, inputs: Array, bases: Array
) -> None:
    """Fill the complex `inputs` and `bases` of `OpenFrame.look_at`, each (streams, frequency, count).

    `guides` (streams, frequency, 4) come from the decided frames, and `probes` are (4, streams, frequency). The
    `candidate`, its magnitude `level` and the `last` frame's magnitude are (streams, frequency).
    """
    (n_streams, n_bins), n_hops = candidate.shape, inputs.shape[2] - 8
    for s in range(n_streams):
        for k in range(n_bins):
            for i in range(4):
                bases[s, k, i] = guides[s, k, i]
            for i in range(2):
                bases[s, k, 4 + i] = probes[i, s, k] * (2 / (size_of(probes[i, s, k]) + level[s, k] / 3))
            bases[s, k, 7] = own = candidate[s, k]
            bases[s, k, 6] = own.conjugate() * (2 / (1 + k * k / 8))
            for i in range(7):
                inputs[s, k, i] = bases[s, k, i] * own.conjugate()
            for i in range(n_hops):
                step = own * candidate[s, k + i + 1].conjugate() if k + i + 1 < n_bins else 0
                inputs[s, k, 7 + i], bases[s, k, 8 + i], bases[s, k, 8 + n_hops + i] = step, step, 1
            early, late, between = size_of(probes[2, s, k]), size_of(probes[3, s, k]), 0.4 * (level[s, k] + last[s, k])
            excess = 3 * (early - last[s, k]) / (early + last[s, k])
            inputs[s, k, 7 + n_hops] = complex(excess, 2 * (late - between) / (late + between))


@kernel
def dense(values: Array, weights: Array, out: Array) -> None:
    """Add values @ weights to `out`, whose channels are a multiple of WIDE."""
    _product(values, weights, Matrix(out, 0, out.shape[1], 1), -np.inf, out)


@kernel
def block(state: Array, n_bins: int, taps: Array, hidden: Array, bias: Array, mix: Array, dilation: int) -> None:
    """Add relu((the first `n_bins` rows, filtered by taps) @ hidden + bias) @ mix to `state`."""
    channels, spread, active = state.shape[1], np.zeros_like(state), np.empty_like(state)
    for tap in range(3):
        shift = (tap - 1) * dilation
        for c in range(0, channels, WIDE):
            weight = load_wide(taps, tap * channels + c)
            for at in range(max(0, -shift) * channels + c, min(n_bins, n_bins - shift) * channels, channels):
                store(spread, at, load_wide(spread, at) + weight * load_wide(state, at + shift * channels))
    _product(spread, hidden, Matrix(bias, 0, 0, 1), 0.0, active)
    _product(active, mix, Matrix(state, 0, channels, 1), -np.inf, state)


@helper
def _product(left: Array, right: Array, start: Matrix, floor: float, out: Array) -> None:
    (n_rows, n_terms), width = left.shape, out.shape[1]
    factors = Matrix(left, 0, n_terms, 1), Matrix(right, 0, width, 1)
    product(*factors, start, floor, Matrix(out, 0, width, 1), (n_rows, n_terms, width))


@kernel
def solve(edges: Array, values: Array) -> None:
    """Multiply `values` (streams, frequency) in place by the inverse of the least-squares fit's matrix.

    Of `edges` (streams, frequency, 1 + hops), the first pulls its bin toward its angle. Each other wants its angle
    between the bin and the one that many hops above. Their lengths are the weights. So for the pulls as `values`,
    the result is the best fit over complex numbers.
    """
    n_streams, n_bins, width = edges.shape
    for stream in range(n_streams):
        diagonal, found = np.zeros(n_bins + width), np.zeros(n_bins + width, np.complex128)
        below = np.zeros((n_bins + width, width), np.complex128)
        for k in range(n_bins):
            found[k] = values[stream, k]
            for hop in range(width):
                below[k, hop] = -edges[stream, k, hop].conjugate()
                weight = size_of(below[k, hop])
                diagonal[k] += weight
                diagonal[k + hop] += weight if hop else 0.0
        solve_banded(diagonal, below, found, n_bins)
        for k in range(n_bins):
            values[stream, k] = found[k]
