"""Le Roux et al. (2010): Griffin-Lim with the consistency projection as a short convolution."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, phasor
from rephase.dsp.jit import helper, kernel
from rephase.dsp.simd import WIDE, like, load_wide, store
from rephase.dsp.stft import STFT
from rephase.errors import check_integer, check_number
from rephase.limits import MAX_FFT
from rephase.solvers.base import Adapted, Iterative
from rephase.solvers.problem import Problem

_NEGLIGIBLE = 1e-4  # of the kernel's centre


@dataclass(frozen=True, kw_only=True, eq=False)
class LeGLA(Iterative, Adapted):
    """Each bin in turn takes the phase of a weighted sum of its neighbours, itself left out.

    Attributes
    ----------
    radius : int
        Neighbours along frequency, on each side, in bins of the window's own length.
    sparsity : float
        The last iteration skips the bins below this share of the mean magnitude. Each earlier one has a
        threshold up to 10% higher, so that the strong bins settle first. 0 updates all.
    """

    n_iter: int = 100
    radius: int = 5
    sparsity: float = 0.005

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("radius", self.radius, 1, MAX_FFT)
        check_number("sparsity", self.sparsity, 0)

    def solve(self, problem: Problem) -> Array:
        stft, magnitude = problem.stft, problem.frames
        radius = min(round(self.radius * stft.n_fft / stft.win_length), (stft.n_fft - 1) // 2)
        weights, turns = consistency_kernel(stft, radius)
        reach, n_bins = len(weights) // 2, stft.n_bins
        start = self.start(problem, otherwise="zero")
        # (time, real or imaginary, frequency), with margins in which the spectrum is zero or mirrored
        spectrum = np.zeros((len(magnitude) + 2 * reach, 2, n_bins + 2 * radius + WIDE), magnitude.dtype)
        inner = spectrum[reach : reach + len(magnitude), :, radius : radius + n_bins]
        inner[:, 0], inner[:, 1] = start.real * magnitude, start.imag * magnitude
        free = magnitude * problem.free()
        turns = np.pad(np.stack([turns.real, turns.imag], axis=1), ((0, 0), (0, 0), (0, WIDE)))

        def estimate() -> Array:
            return np.where(magnitude > 0, phasor(np.arctan2(inner[:, 1], inner[:, 0])), start)

        constants = weights.astype(start.dtype), turns.astype(magnitude.dtype), stft.n_fft
        level = self.sparsity * float(magnitude.mean())
        for iteration in range(1, self.n_iter + 1):
            _sweep(
                spectrum,
                free,
                level * np.exp(10 * (self.n_iter - iteration) / max(self.n_iter, 100)),
                *constants,
                iteration == 1,
            )
            self.report(iteration, problem, estimate)
        return estimate()


def consistency_kernel(stft: STFT, radius: int) -> tuple[Array, Array]:
    """Return (weights, turns) with P_C X[t, k] = sum over q and p of turns[q, k] weights[q, p] X[t + q, k + p]."""
    n_fft, hop = stft.n_fft, stft.hop_length
    reach = (stft.win_length - 1) // hop
    shifts = np.arange(-reach, reach + 1)[:, None] * hop
    synthesis = stft.taps / np.resize(stft.overlap_energy, n_fft)
    overlaps = np.pad(stft.taps, n_fft)[n_fft + np.arange(n_fft) + shifts] * synthesis
    weights = np.fft.ifft(overlaps)[:, np.arange(-radius, radius + 1)]
    weights[np.abs(weights) < _NEGLIGIBLE * np.abs(weights).max()] = 0
    weights[reach, radius] = 0
    return np.ascontiguousarray(weights), np.exp(-2j * np.pi * shifts * np.arange(stft.n_bins) / n_fft)


@kernel
def _sweep(
    spectrum: Array,
    magnitude: Array,
    threshold: float,
    weights: Array,
    turns: Array,
    n_fft: int,
    is_first: bool,
) -> None:
    reach, radius = weights.shape[0] // 2, weights.shape[1] // 2
    n_frames, n_bins = magnitude.shape
    others = np.zeros((2, n_bins + WIDE), spectrum.dtype)
    taps = np.flatnonzero(weights[reach])
    for t in range(n_frames * is_first):
        _mirror(spectrum[t + reach], radius, n_fft)
    for t in range(n_frames):
        row = spectrum[t + reach]
        for first in range(0, n_bins, WIDE):
            if magnitude[t, first : first + WIDE].max() > threshold:
                _sum_other_frames(spectrum, t, first, weights, turns, others)
        for k in range(n_bins):
            if magnitude[t, k] > threshold:
                real, imag = others[0, k], others[1, k]
                for p in taps[::-1]:  # the bins just updated come last, so the processor waits less for them
                    weight, there = weights[reach, np.uintp(p)], np.uintp(k + p)
                    real += weight.real * row[0, there] - weight.imag * row[1, there]
                    imag += weight.real * row[1, there] + weight.imag * row[0, there]
                if k == 0 or 2 * k == n_fft:
                    imag -= imag
                power = real * real + imag * imag
                if power > 1e-36:
                    scale = magnitude[t, k] / np.sqrt(power)
                    row[0, np.uintp(k + radius)], row[1, np.uintp(k + radius)] = real * scale, imag * scale
                if k <= radius or k >= n_bins - 1 - radius:
                    _mirror(row, radius, n_fft)


@helper
def _mirror(row: Array, radius: int, n_fft: int) -> None:
    last = n_fft // 2
    for p in range(1, radius + 1):
        for outside, inside in ((-p, p), (last + p, n_fft - last - p)):
            row[0, radius + outside], row[1, radius + outside] = (
                row[0, radius + inside],
                -row[1, radius + inside],
            )


@helper
def _sum_other_frames(spectrum: Array, t: int, first: int, weights: Array, turns: Array, out: Array) -> None:
    """Sum the terms from the frames before and after frame t into `out`, for WIDE bins from `first`."""
    width, turn_width = spectrum.shape[2], turns.shape[2]
    zero = like(load_wide(out, 0), 0)
    total_real, total_imag = zero, zero
    for q in range(len(weights)):
        if q == len(weights) // 2:
            continue
        rr, ii, ri, ir, here = zero, zero, zero, zero, 2 * (t + q) * width + first
        for p in range(weights.shape[1]):
            real, imag, weight = (
                load_wide(spectrum, here + p),
                load_wide(spectrum, here + width + p),
                weights[q, p],
            )
            rr, ii = rr + real * weight.real, ii + imag * weight.imag
            ri, ir = ri + real * weight.imag, ir + imag * weight.real
        cos, sin = (
            load_wide(turns, 2 * q * turn_width + first),
            load_wide(turns, (2 * q + 1) * turn_width + first),
        )
        total_real += (rr - ii) * cos - (ri + ir) * sin
        total_imag += (rr - ii) * sin + (ri + ir) * cos
    store(out, first, total_real)
    store(out, out.shape[1] + first, total_imag)
