"""What a sinusoidal model reads from a magnitude (time, frequency): its peaks, its pitch and its onsets."""

from functools import lru_cache

import numpy as np
import scipy.ndimage

from rephase.dsp.arrays import Array
from rephase.dsp.jit import inline, kernel
from rephase.dsp.stft import STFT
from rephase.errors import InputError

_LEAST_PEAK = 0.01  # of the frame's maximum

_PER_OCTAVE = 96
_HARMONICS = 15
_DECAY = 0.84

_LEAST_FLUX = 0.3  # of the strongest rise
_OVER_THE_MEDIAN = 3.0


@inline
def parabola_offset(below: float, centre: float, above: float) -> float:
    """Where the parabola through three equally spaced values peaks, from the middle one."""
    curvature = 2 * centre - below - above
    return (above - below) / (2 * curvature) if curvature > 0 else 0.0


@kernel
def regions_of_influence(magnitude: Array) -> Array:
    """Return, as (time, frequency), the frequency in bins of the sinusoid that dominates each bin.

    Frequencies come from a parabola through the log magnitude (QIFFT), and the bounds between two peaks from
    eq. 4 of Masuyama et al. 2018. In a frame without peaks, each bin keeps its own frequency.
    """
    n_frames, n_bins = magnitude.shape
    frequencies = np.empty((n_frames, n_bins))
    for t in range(n_frames):
        level, least = magnitude[t], _LEAST_PEAK * magnitude[t].max()
        filled, frequency, height = 0, 0.0, 0.0
        for k in range(n_bins - 1):
            below, above = level[abs(k - 1)], level[k + 1]
            if not (level[k] > least and level[k] > below and level[k] >= above):
                continue
            floor = 1e-9 * level[k]
            found = k + parabola_offset(np.log(below + floor), np.log(level[k] + floor), np.log(above + floor))
            if height > 0:
                bound = int(np.ceil((level[k] * frequency + height * found) / (height + level[k])))
                frequencies[t, filled:bound] = frequency
                filled = bound
            frequency, height = found, level[k]
        for k in range(filled, n_bins):
            frequencies[t, k] = frequency if height > 0 else k
    return frequencies


def subharmonic_pitch(band: Array, stft: STFT, sr: float, fmin: float = 50.0, fmax: float = 2000.0) -> Array:
    """Estimate each frame's fundamental in Hz, or 0 for a silent one, from the magnitude's lowest bins.

    `band` is (time, frequency). Nothing is sought below the pitch whose harmonics the window can separate.
    """
    hz_per_bin, n_bins = sr / stft.n_fft, band.shape[1]
    lobe = stft.n_fft / np.sqrt(stft.spread)  # about the main lobe's half-width, in bins
    low, high = max(fmin / hz_per_bin, 1.25 * lobe), min(fmax / hz_per_bin, n_bins - 1)
    if high < 1.05 * low:
        raise InputError(
            f"No pitch from {fmin:g} to {fmax:g} Hz can be found: this window resolves harmonics from "
            f"{1.25 * lobe * hz_per_bin:.0f} Hz, and the known band ends at {(n_bins - 1) * hz_per_bin:.0f} Hz."
        )
    n_candidates = int(_PER_OCTAVE * np.log2(high / low)) + 1
    # Only the peaks count, compressed, so that neither noise between them nor one strong formant decides.
    root = np.sqrt(band, dtype=np.float32)
    peaks = np.maximum(root - scipy.ndimage.uniform_filter1d(root, 2 * round(2 * lobe) + 1, axis=1), 0)
    scores = peaks @ _sieve(low, n_candidates, n_bins)
    best = scores.argmax(axis=1).clip(1, n_candidates - 2)
    below, centre, above = (scores[np.arange(len(band)), best + step] for step in (-1, 0, 1))
    offset = np.clip((above - below) / np.maximum(2 * (2 * centre - below - above), 1e-20), -1, 1)
    return np.where(band.any(axis=1), low * 2 ** ((best + offset) / _PER_OCTAVE) * hz_per_bin, 0)


@lru_cache(maxsize=32)
def _sieve(lowest: float, n_candidates: int, n_bins: int) -> Array:
    """Return the matrix (bins, candidates) that sums each candidate's harmonics, by cubic B-spline interpolation."""
    candidates = lowest * 2 ** (np.arange(n_candidates) / _PER_OCTAVE)
    sieve = np.zeros((n_bins + 4, n_candidates), np.float32)
    for harmonic in range(1, _HARMONICS + 1):
        inside = np.flatnonzero(harmonic * candidates < n_bins)
        position = harmonic * candidates[inside]
        for step in range(-1, 3):
            nearby = np.floor(position).astype(int) + step
            distance = np.abs(position - nearby)
            spline = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
            sieve[nearby, inside] += _DECAY ** (harmonic - 1) * spline
    return sieve[:n_bins]


def find_onsets(magnitude: Array, stft: STFT) -> Array:
    """A mask of the frames where the spectral flux peaks. The first frame is always one."""
    flux = np.maximum(np.diff(magnitude, axis=0, prepend=0), 0).sum(axis=1)
    window = 2 * -(-stft.win_length // stft.hop_length) + 1
    is_onset = flux == scipy.ndimage.maximum_filter1d(flux, window)
    is_onset &= flux > _OVER_THE_MEDIAN * scipy.ndimage.median_filter(flux, 4 * window + 1, mode="constant")
    is_onset &= flux > _LEAST_FLUX * flux.max()
    is_onset[0] = True
    return np.asarray(is_onset)


def attack_times(magnitude: Array, frame: int) -> Array:
    """Temporal QIFFT: for each bin, where its log magnitude peaks near `frame`, in hops from it."""
    rows = np.clip([frame - 1, frame, frame + 1], 0, len(magnitude) - 1)
    before, now, after = np.log(magnitude[rows] + 1e-9)
    curvature = np.maximum(2 * now - before - after, 1e-9)
    return np.asarray(np.clip((after - before) / (2 * curvature), -1, 1))
