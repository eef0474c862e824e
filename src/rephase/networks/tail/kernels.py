"""The tail network's arithmetic for one stream, in single precision. `features.py` and `network.py` have its equations.

A layer's values are (frequency, channels), with spare rows up to a multiple of 8. `magnitudes` are (4, frequency), as
in `OpenFrame`. `windows` (4, samples) are the analysis, synthesis and Hann windows, and the ramp in one half.
"""

import numpy as np
import rocket_fft

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.products import Matrix, product
from rephase.dsp.simd import WIDE, load_wide, store
from rephase.networks.tail.layout import FLOOR, N_GUIDES, N_HOPS
from rephase.solvers.live.kernels import size_of, solve_banded

_ROWS = np.ones(1, np.uint64)  # the axis of an FFT


@kernel
def open_frame(
    magnitudes: Array, decided: Array, windows: Array, sound: Array, inputs: Array, bases: Array, candidate: Array
) -> None:
    """Fill the decided frames' `sound` from the last one's start, their delays, their guides and the first candidate.

    The delays are the last three of the complex `inputs` (frequency, N_FIXED_INPUTS / 2).
    """
    size, hop = len(sound), len(sound) // 2
    frames, spectra = np.empty((2, size), np.float32), np.empty_like(decided)
    rocket_fft.c2r(decided, frames, _ROWS, False, 1.0 / size, 1)
    for n in range(hop):
        sound[n] = frames[0, hop + n] * windows[1, hop + n] + frames[1, n] * windows[1, n]
        sound[hop + n] = frames[1, hop + n] * windows[1, hop + n]
        frames[0, n] = seen = sound[hop + n] * windows[0, n]
        frames[1, n] = seen / (windows[0, hop + n] * windows[1, hop + n] + 0.1)
        frames[0, hop + n] = frames[1, hop + n] = 0
    rocket_fft.r2c(frames, spectra, _ROWS, True, 1.0, 1)
    for k in range(hop + 1):
        last, sign = decided[1, k], 1 - 2 * (k % 2)
        bases[k, 0], bases[k, 1], bases[k, 2] = last * sign, 2 * spectra[0, k], spectra[1, k]
        bases[k, 3] = last * _direction(last) * _direction(decided[0, k]).conjugate()
        for i in range(4):
            bases[k, i] *= 2 / (size_of(bases[k, i]) + magnitudes[2, k] + FLOOR)
        candidate[k] = _direction(spectra[0, k] + 1e-12 * sign)
        for i in range(2):
            inputs[k, 7 + i] = _direction(last * decided[1, k + i + 1].conjugate()) if k + i < hop else 0
        inputs[k, 9] = _direction(spectra[1, k] * spectra[1, k + 1].conjugate()) if k < hop else 0


@helper
def _direction(value: complex) -> complex:
    wide = np.complex128(value)  # whose square cannot underflow
    return wide * (1 / (size_of(wide) + 1e-300))  # type: ignore[no-any-return]


@kernel
def level_inputs(log: Array, sees_ahead: float, inputs: Array) -> None:
    """Fill the first ten `inputs` (frequency, N_FIXED_INPUTS) from the logarithms of the magnitudes."""
    n_bins = log.shape[1]
    for k in range(n_bins):
        inputs[k, 0] = log[2, k] / 4 + 1.5
        for t in range(1, 4):
            weight = sees_ahead if t == 3 else 1.0
            inputs[k, t] = weight * (log[t, k] - log[t - 1, k])
            inputs[k, 3 + t] = weight * (log[t, k] - log[t, max(k - 1, 0)])
            inputs[k, 6 + t] = weight * (log[t, min(k + 1, n_bins - 1)] - log[t, k])
        for i in range(10):
            inputs[k, i] = min(max(inputs[k, i], -4.0), 4.0)


@kernel
def look_at(candidate: Array, magnitudes: Array, windows: Array, sound: Array, inputs: Array, bases: Array) -> None:
    """Fill the complex `inputs` and the other `bases` for a candidate's phasors (frequency,)."""
    size, hop = len(sound), len(sound) // 2
    frame, probes = np.empty((1, size), np.float32), np.empty((4, size), np.float32)
    spectra = np.empty((4, hop + 1), np.complex64)
    for k in range(hop + 1):
        spectra[0, k] = candidate[k] * (magnitudes[2, k] + FLOOR)
    rocket_fft.c2r(spectra[:1], frame, _ROWS, False, 1.0 / size, 1)
    for n in range(hop):
        probes[0, n] = sound[hop + n] * windows[0, n] - windows[0, hop + n] * windows[1, hop + n] * frame[0, n]
        probes[1, n], probes[0, hop + n], probes[1, hop + n] = probes[0, n] * windows[3, n], 0, 0
    for n in range(size):
        for i in range(2):
            at = n + i * (hop // 2)
            heard = (sound[at] if at < size else 0) + (frame[0, at - hop] * windows[1, at - hop] if at >= hop else 0)
            probes[2 + i, n] = heard * windows[2 * i, n]
    rocket_fft.r2c(probes, spectra, _ROWS, True, 1.0, 1)
    for k in range(hop + 1):
        own, level, last = candidate[k], magnitudes[2, k] + FLOOR, magnitudes[1, k] + FLOOR
        for i in range(2):
            bases[k, 4 + i] = spectra[i, k] * (2 / (size_of(spectra[i, k]) + level / 3))
        bases[k, 6], bases[k, 7] = own.conjugate() * (16 / (8 + k * k)), own
        for i in range(7):
            inputs[k, i] = bases[k, i] * own.conjugate()
        for i in range(N_HOPS):
            inputs[k, 7 + i] = bases[k, N_GUIDES + i] = own * candidate[k + i + 1].conjugate() if k + i < hop else 0
        early, late, between = size_of(spectra[2, k]), size_of(spectra[3, k]), 0.4 * (level + last)
        inputs[k, 7 + N_HOPS] = complex(3 * (early - last) / (early + last), 2 * (late - between) / (late + between))


@kernel
def dense(values: Array, weights: Array, start: Array, out: Array) -> None:
    """Store start + values @ weights in `out`, whose channels are a multiple of WIDE. `start` has one row, or all."""
    _product(values, weights, Matrix(start, 0, out.shape[1] * (len(start) > 1), 1), -np.inf, out)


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
def integrate(outputs: Array, bases: Array, roots: Array, fit: Array, candidate: Array) -> None:
    """Weigh the `bases` by a stage's complex `outputs` into edges. Store their least-squares `fit`, and its phasors.

    `roots` (frequency,) are the square roots of the frame's magnitudes.
    """
    n_bins = len(fit)
    diagonal, found = np.zeros(n_bins + N_HOPS), np.zeros(n_bins + N_HOPS, np.complex128)
    below = np.zeros((n_bins + N_HOPS, 1 + N_HOPS), np.complex128)
    for k in range(n_bins):
        for i in range(N_GUIDES):
            found[k] += outputs[k, i] * bases[k, i]
        for hop in range(min(1 + N_HOPS, n_bins - k)):
            at = N_GUIDES + hop - 1
            summed = outputs[k, at] * bases[k, at] + outputs[k, at + N_HOPS] if hop else found[k]
            length = size_of(summed)
            scale = np.sqrt(1 + length * length) * roots[k] * roots[k + hop]
            diagonal[k] += length * scale
            if hop:
                below[k, hop] = -summed.conjugate() * scale
                diagonal[k + hop] += length * scale
            else:
                found[k] *= scale
    solve_banded(diagonal, below, found, n_bins)
    for k in range(n_bins):
        fit[k], candidate[k] = found[k], _direction(found[k])
