"""A comb of harmonics, which carries the low band's pitch to bands that are too wide to show it."""

from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.sinusoids import subharmonic_pitch
from rephase.dsp.stft import STFT
from rephase.dsp.waves import cos_and_sin
from rephase.errors import InputError

N_PLANES = 5
_LOWEST_HZ, _HIGHEST_HZ = 55.0, 1100.0
_REFINEMENTS = 3


class Pitch(NamedTuple):
    """The pitch in bins, and the voicing. Both are (time, 1), and hold from each frame to the next."""

    bins: Array
    voicing: Array  # from 0 to 1

    def frames(self, part: slice) -> "Pitch":
        return Pitch(self.bins[part], self.voicing[part])


def pitch(magnitude: Array, steps: Array, stft: STFT, sr: float) -> Pitch:
    """Estimate the pitch from the magnitude (time, frequency), and refine it by the phase steps.

    `steps` (2, time, frequency) are the normalised steps along time, as vectors of length 1 at full confidence.
    """
    magnitude = magnitude + np.concatenate([magnitude[1:], magnitude[-1:]])
    try:
        hz = subharmonic_pitch(magnitude, stft, sr, _LOWEST_HZ, _HIGHEST_HZ)
    except InputError:  # the window or the band is too short to show any
        return Pitch(np.ones((len(magnitude), 1), np.float32), np.zeros((len(magnitude), 1), np.float32))
    found = (np.maximum(hz, _LOWEST_HZ) * stft.n_fft / sr).astype(np.float32)[:, None]
    bins, root = np.arange(magnitude.shape[1], dtype=np.float32), np.sqrt(magnitude)
    number, per_bin = np.maximum(np.rint(bins / found), 1), np.float32(2 * np.pi * stft.hop_length / stft.n_fft)
    weight = root * (bins > found / 2)
    x, y = steps * weight
    stiffness = per_bin * np.sum(np.hypot(x, y) * number**2, axis=1, keepdims=True) + 1e-20
    for _ in range(_REFINEMENTS):
        cos, sin = cos_and_sin(per_bin * (number * found - bins))
        found = found + np.sum(number * (y * cos - x * sin), axis=1, keepdims=True) / stiffness
    agreement = np.sum(x * cos + y * sin, axis=1, keepdims=True) / (weight.sum(axis=1, keepdims=True) + 1e-20)
    return Pitch(np.maximum(found, 0.5), np.maximum(agreement, 0))


def sure_steps(vectors: Array) -> Array:
    """Shorten von Mises vectors (2, ...) to about the mean resultant length of their distributions."""
    return np.asarray(vectors / (np.hypot(*vectors) + 2))


def comb(pitch: Pitch, bins: Array, stft: STFT) -> tuple[Array, Array, Array]:
    """Return the nearest harmonic's phase step and the offset from it, each (2, time, frequency), and the voicing."""
    place = bins.astype(np.float32) / pitch.bins
    offset = np.float32(2 * np.pi) * (np.maximum(np.rint(place), 1) - place)
    step = offset * (pitch.bins * np.float32(stft.hop_length / stft.n_fft))
    return cos_and_sin(step), pitch.voicing * cos_and_sin(offset), 2 * pitch.voicing - 1
