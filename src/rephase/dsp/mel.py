"""Frequency scales as librosa has them, mel filter banks, and a first guess at the magnitude behind mel bands."""

import re
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer, check_number, check_positive
from rephase.limits import MAX_FFT

USUAL_MELS = (23, 40, 64, 80, 96, 100, 128, 160)  # numbers of bands
UNMIXING_STEPS = 12
_BINS_PER_BLOCK = 2**19
_CLAMP_TOLERANCE = 1.0001
_SLANEY_KNEE_HZ, _SLANEY_KNEE_MEL, _SLANEY_LOG_STEP = 1000.0, 15.0, np.log(6.4) / 27

_SEMITONES = dict(zip("CDEFGAB", (-9, -7, -5, -4, -2, 0, 2), strict=True))  # from the A of the same octave
_ACCIDENTALS = {"#": 1, "♯": 1, "𝄪": 2, "b": -1, "!": -1, "♭": -1, "𝄫": -2, "♮": 0}
_NOTE = re.compile(rf"([A-Ga-g])([{''.join(_ACCIDENTALS)}]*)([+-]?\d\d?)?([+-]\d{{1,4}})?")


def _to_mel(hz: float, htk: bool) -> float:
    if htk:
        return float(2595 * np.log10(1 + hz / 700))
    if hz < _SLANEY_KNEE_HZ:
        return hz * _SLANEY_KNEE_MEL / _SLANEY_KNEE_HZ
    return float(_SLANEY_KNEE_MEL + np.log(hz / _SLANEY_KNEE_HZ) / _SLANEY_LOG_STEP)


def _to_hz(mel: Array, htk: bool) -> Array:
    if htk:
        return 700 * (10 ** (mel / 2595) - 1)
    logarithmic = _SLANEY_KNEE_HZ * np.exp(_SLANEY_LOG_STEP * (mel - _SLANEY_KNEE_MEL))
    return np.where(mel < _SLANEY_KNEE_MEL, mel * _SLANEY_KNEE_HZ / _SLANEY_KNEE_MEL, logarithmic)


def band_corners(n_mels: int, fmin: float, fmax: float, htk: bool) -> Array:
    """Return `fmin`, each band's centre and `fmax`, in Hz."""
    return _to_hz(np.linspace(_to_mel(fmin, htk), _to_mel(fmax, htk), n_mels + 2), htk)


def filter_bank(
    sr: float,
    n_fft: int,
    n_mels: int,
    fmin: float = 0.0,
    fmax: float | None = None,
    htk: bool = False,
    norm: Any = "slaney",
    triangles: str = "hz",
) -> Array:
    """Triangular filters, (n_mels, n_fft // 2 + 1).

    The sides of the `triangles` are straight in "hz", or as Kaldi's are, in "mel". SpeechBrain's are "symmetric": each
    reaches as many Hz above its centre as below.
    """
    check_positive("sr", sr)
    check_integer("n_mels", n_mels, 1, MAX_FFT)
    fmax = sr / 2 if fmax is None else check_positive("fmax", fmax)
    if check_number("fmin", fmin, 0) >= min(fmax, sr / 2):
        raise InputError(f"fmin ({fmin}) must be below fmax and half the sample rate ({min(fmax, sr / 2)}).")
    corners, frequencies = band_corners(n_mels, fmin, fmax, htk), np.fft.rfftfreq(n_fft, 1 / sr)
    places, knots = (
        np.array([_to_mel(hz, htk) for hz in hertz]) if triangles == "mel" else hertz
        for hertz in (frequencies, corners)
    )
    ends = 2 * knots[1:-1] - knots[:-2] if triangles == "symmetric" else knots[2:]
    bank = np.array([np.interp(places, points, [0, 1, 0]) for points in zip(knots, knots[1:], ends, strict=False)])
    if norm == "slaney":
        return bank * (2 / (corners[2:] - corners[:-2]))[:, None]
    if norm is None:
        return bank
    if isinstance(norm, str):
        raise InputError(f"norm must be 'slaney', None or the order of a norm, not {norm!r}.")
    sizes = np.linalg.norm(bank, ord=norm, axis=1, keepdims=True)
    return bank / np.where(sizes > 0, sizes, 1)


def on_fewer_bins(bank: Array, n_bins: int) -> Array:
    """Convert a bank (bands, frequency) to a smaller FFT, by linear interpolation of that FFT's spectrum."""
    places = np.linspace(0, n_bins - 1, bank.shape[1])
    below = np.minimum(places.astype(int), n_bins - 2)
    shares = ((below, 1 + below - places), (below + 1, places - below))
    return np.array([sum(np.bincount(bins, band * share, n_bins) for bins, share in shares) for band in bank])


def below_the_bank(bank: Array) -> Array:
    """Return a mask of the bins under the first band. What a model puts there leaks into that band."""
    return np.asarray(~np.logical_or.accumulate(bank.any(axis=0)))


def at_floor(mel: Array, floor: float | None = None) -> Array:
    """Return a mask of the values at `floor`, or at the least. Most tools clamp there, so it is only an upper bound."""
    return np.asarray(mel <= _CLAMP_TOLERANCE * (mel.min() if floor is None else floor))


def at_ceiling(mel: Array) -> Array:
    return np.asarray(mel >= mel.max() / _CLAMP_TOLERANCE)


def sparse_bank(bank: Array, kept: Array) -> tuple[Array, Array, Array]:
    """Return where each band's entries start, their bins, and (entries, 2) their weights and shares in a bin's gain.

    One more band has the bins that the mask `kept` marks, with no weight.
    """
    shares = np.vstack([bank / np.maximum(bank.sum(axis=0), 1e-30), kept])
    bands, bins = np.nonzero(shares)
    weights = np.stack([np.pad(bank, ((0, 1), (0, 0)))[bands, bins], shares[bands, bins]], axis=1)
    return np.searchsorted(bands, np.arange(len(shares) + 1)), np.ascontiguousarray(bins), weights


def unmix(mel: Array, bank: Array) -> Array:
    """A smooth, non-negative spectrogram S (F, T) with bank @ S near `mel`, by Richardson-Lucy steps."""
    from scipy.sparse import csr_array

    tiny = 1e-30 * float(mel.max()) + np.finfo(mel.dtype).tiny * 1e3
    bank = bank.astype(mel.dtype)
    # Each bin lies in at most two bands.
    gather, spread = csr_array(bank), csr_array((bank / np.maximum(bank.sum(axis=0), np.finfo(mel.dtype).tiny)).T)
    spectrum = np.empty((bank.shape[1], mel.shape[1]), mel.dtype)
    step = max(1, _BINS_PER_BLOCK // len(spectrum))
    for frames in (np.s_[:, start : start + step] for start in range(0, mel.shape[1], step)):
        block = np.ones(spectrum[frames].shape, mel.dtype)
        for _ in range(UNMIXING_STEPS):
            block *= spread @ (mel[frames] / (gather @ block + tiny))
        spectrum[frames] = block
    return spectrum


def hertz_of(note: str) -> float:
    """A letter, any accidentals, an octave, and cents: "A4" is 440 Hz, and "Bb1-20" a flat B flat."""
    if not (parts := _NOTE.fullmatch(note)):
        raise InputError(f"{note!r} is not a note such as 'C1' or 'F#7'. For a frequency in Hz, pass a number.")
    letter, accidentals, octave, cents = parts.groups("0")
    semitones = _SEMITONES[letter.upper()] + sum(_ACCIDENTALS[sign] for sign in accidentals) + int(cents) / 100
    return float(440 * 2 ** (int(octave) - 4 + semitones / 12))
