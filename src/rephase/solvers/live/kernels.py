"""A stream's arithmetic. Arrays are (time, frequency), in double precision."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.solvers.framewise.frames import analyse, synthesise

_ANCHOR = 1e-7  # of a frame's peak: the pull that gives it a phase if the frame before was silent


@kernel
def integrate(real: Array, imag: Array, magnitude: Array, phasors: Array, first: int) -> None:
    """Give each frame from `first` on the phase that best follows the frame before and its own differences.

    `real` and `imag` (1 + hops, time, frequency) are the differences as von Mises vectors. Each is also weighted by the
    geometric mean of its two magnitudes. The least-squares fit over complex numbers is a banded Hermitian system, as
    in Masuyama, Yatabe, Nagatomo and Oikawa 2023.
    """
    n_hops, n_frames, n_bins = len(real) - 1, len(magnitude), magnitude.shape[1]
    roots, diagonal = np.sqrt(magnitude), np.zeros(n_bins + n_hops)
    below, pulls = np.zeros((n_bins + n_hops, n_hops + 1), np.complex128), np.zeros(n_bins + n_hops, np.complex128)
    for t in range(first, n_frames):
        peak = 0
        for k in range(n_bins):
            step = complex(real[0, t - 1, k], imag[0, t - 1, k]) * (roots[t - 1, k] * roots[t, k] if t else 0.0)
            pulls[k] = step * phasors[t - 1, k]
            diagonal[k], peak = size_of(pulls[k]), k if roots[t, k] > roots[t, peak] else peak
        pulls[peak] += _ANCHOR * magnitude[t, peak]
        diagonal[peak] += _ANCHOR * magnitude[t, peak]
        for hop in range(1, n_hops + 1):
            for k in range(n_bins - hop):
                below[k, hop] = complex(-real[hop, t, k], imag[hop, t, k]) * (roots[t, k] * roots[t, k + hop])
                weight = size_of(below[k, hop])
                diagonal[k] += weight
                diagonal[k + hop] += weight
        solve_banded(diagonal, below, pulls, n_bins)
        for k in range(n_bins):
            size = size_of(pulls[k])
            phasors[t, k] = pulls[k] * (1 / size) if size > 0 else 1


@helper
def size_of(value: complex) -> float:
    return np.sqrt(value.real * value.real + value.imag * value.imag)  # type: ignore[no-any-return]


@helper
def solve_banded(diagonal: Array, below: Array, values: Array, size: int) -> None:
    """Solve A x = `values` in place, by elimination. A[k + i, k] is below[k, i], and the arrays end in spare zeros."""
    width = below.shape[1]
    for k in range(size):
        diagonal[k] = 1 / (diagonal[k] * (1 + 1e-9) + 1e-30)
        for i in range(1, width):
            factor = below[k, i] * diagonal[k]
            values[k + i] -= factor * values[k]
            diagonal[k + i] -= factor.real * below[k, i].real + factor.imag * below[k, i].imag
            for j in range(i + 1, width):
                below[k + i, j - i] -= below[k, j] * factor.conjugate()
    for k in range(size - 1, -1, -1):
        for i in range(1, width):
            values[k] -= below[k, i].conjugate() * values[k + i]
        values[k] *= diagonal[k]


@kernel
def iterate(
    magnitude: Array,
    phasors: Array,
    before: Array,
    taps: Array,
    hop: int,
    floor: float,
    momentum: float,
    found: Array,
    sizes: Array,
) -> None:
    """Run one iteration of fast Griffin-Lim on the open frames. Its result is `sizes` times `phasors`.

    `before` (2, samples) is the decided frames' overlap-add and window energy, from where the first open one starts.
    The sound is divided by the energy that it has so far, or by `floor`, so that the true phase stays as it is.
    `found` keeps its spectrum for the next iteration.
    """
    n_fft, sums = len(taps), np.zeros((2, len(taps) + len(magnitude) * hop))
    samples, spectrum = np.empty(n_fft), np.empty(magnitude.shape[1], np.complex128)
    for n in range(n_fft):
        sums[0, n], sums[1, n] = before[0, n], before[1, n]
    for t in range(len(magnitude)):
        synthesise(magnitude[t], phasors[t], spectrum, samples)
        _add_frame(samples, taps, sums, t * hop)
    for n in range(sums.shape[1]):
        sums[0, n] /= max(sums[1, n], floor)
    for t in range(len(magnitude)):
        analyse(sums[0, t * hop :], taps, samples, spectrum)
        for k in range(len(spectrum)):
            value, found[t, k] = spectrum[k] + momentum * (spectrum[k] - found[t, k]), spectrum[k]
            sizes[t, k] = size_of(value)
            if sizes[t, k] > 0:
                phasors[t, k] = value * (1 / sizes[t, k])


@kernel
def commit(magnitude: Array, phasors: Array, before: Array, taps: Array, hop: int, out: Array) -> None:
    """Decide the first frames: make their real bins real, add them to `before`, and write their spectra to `out`."""
    n_fft, n_bins = len(taps), magnitude.shape[1]
    samples = np.empty(n_fft)
    for t in range(len(out)):
        for k in (0, 0 if n_fft % 2 else n_bins - 1):
            phasors[t, k] = -1 if phasors[t, k].real < 0 else 1
        synthesise(magnitude[t], phasors[t], out[t], samples)
        _add_frame(samples, taps, before, 0)
        for n in range(n_fft):
            for row in range(2):
                before[row, n] = before[row, n + hop] if n + hop < n_fft else 0


@helper
def _add_frame(samples: Array, taps: Array, sums: Array, start: int) -> None:
    for n in range(len(taps)):
        sums[0, start + n] += samples[n] * taps[n]
        sums[1, start + n] += taps[n] * taps[n]


@kernel
def fit_bands(values: Array, levels: Array, most_gain: Array, starts: Array, bins: Array, weights: Array) -> None:
    """Take a Richardson-Lucy step in place, which brings the `sparse_bank` times `values` nearer to `levels`.

    `levels` and `most_gain` are (time, bands). The bank's further band keeps its values.
    """
    gains = np.empty(values.shape[1])
    for t in range(len(values)):
        for k in range(len(gains)):
            gains[k] = 0
        for band in range(len(starts) - 1):
            level = 1e-290
            for i in range(starts[band], starts[band + 1]):
                level += weights[i, 0] * values[t, bins[i]]
            gain = min(levels[t, band] / level, most_gain[t, band], 1e100) if band < levels.shape[1] else 1.0
            for i in range(starts[band], starts[band + 1]):
                gains[bins[i]] += weights[i, 1] * gain
        for k in range(len(gains)):
            values[t, k] *= gains[k]
