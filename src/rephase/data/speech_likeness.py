"""Telling speech from music, well enough to say whether a dataset suits the metrics that are made for speech."""

import numpy as np

from rephase.dsp.arrays import Array

_FRAME_SECONDS, _MOST_SECONDS, _SYLLABLE_FRAMES = 0.04, 20, 4
_RANGE_DB = 40
_LEAST_SWING_DB = 4.5  # benchmarks/stereo.py counts the errors that this gives


def syllable_swing(signal: Array, sr: int) -> float | None:
    """Return by how many dB the level of the loud parts typically changes within a syllable. None under a second."""
    size = max(1, round(_FRAME_SECONDS * sr))
    emphasised = np.diff(signal[: _MOST_SECONDS * sr])  # so that a bass line counts for little
    energies = np.square(emphasised[: len(emphasised) // size * size].reshape(-1, size)).sum(axis=1, dtype=float)
    if len(energies) < 1 / _FRAME_SECONDS or not energies.any():
        return None
    levels = 10 * np.log10(energies / energies.max() + 10 ** (-_RANGE_DB / 10))
    before, after = levels[:-_SYLLABLE_FRAMES], levels[_SYLLABLE_FRAMES:]
    is_loud = np.maximum(before, after) > -0.75 * _RANGE_DB
    # Speech rises as it falls. Struck notes mostly fall.
    rises = np.maximum(after - before, 0)[is_loud]
    return float(np.quantile(rises, 0.75))


def is_like_speech(signal: Array, sr: int) -> bool | None:
    swing = syllable_swing(signal, sr)
    return None if swing is None else swing > _LEAST_SWING_DB
