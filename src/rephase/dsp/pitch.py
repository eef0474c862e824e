"""Pitch by subharmonic summation (Hermes 1988)."""

from functools import lru_cache

import numpy as np
import scipy.ndimage

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError

_PER_OCTAVE = 96
_HARMONICS = 15
_DECAY = 0.84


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
