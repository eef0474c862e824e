"""The spectral envelope, which holds a voice's formants. Arrays are (time, frequency)."""

import numpy as np

from rephase.dsp.arrays import Array

_SHORTEST_PERIOD = 0.002  # s; a voice of a higher pitch would show its harmonics in the envelope
_ROUNDS, _RANGE_DB, _MOST_GAIN_DB = 4, 70, 30


def formant_gain(magnitude: Array, ratio: float, sr: float) -> Array:
    """Return the gain after which a frame keeps its envelope and its energy, when its frequencies are multiplied.

    The envelope is a cepstral one, fitted several times to the higher of itself and the spectrum, so that it rests on
    the harmonics' peaks: Röbel and Rodet's true envelope.
    """
    n_bins = magnitude.shape[1]
    order = np.arange(min(round(_SHORTEST_PERIOD * sr), n_bins // 2) + 1)[:, None]
    angles = np.pi * (np.arange(n_bins) + 0.5) / n_bins
    basis, moved = (np.cos(order * at).astype(np.float32) for at in (angles, np.minimum(angles * ratio, np.pi)))
    analysis = (basis / np.square(basis).sum(axis=1, keepdims=True)).T
    magnitude = np.maximum(magnitude / (magnitude.max(axis=1, keepdims=True) + 1e-30), 10 ** (-_RANGE_DB / 20))
    levels = np.log(magnitude)
    for _ in range(_ROUNDS):
        np.maximum(levels, levels @ analysis @ basis, out=levels)
    most = _MOST_GAIN_DB * np.log(10) / 20
    gain = np.exp(np.clip(levels @ analysis @ (moved - basis), -float(most), float(most)))
    gain *= np.linalg.norm(magnitude, axis=1, keepdims=True) / np.linalg.norm(magnitude * gain, axis=1, keepdims=True)
    return np.asarray(gain)
