"""The numbers that describe a convention as it shows in an array. The estimator predicts each."""

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners

TRAITS = ("overlap", "low_resolution", "high_resolution", "low_hz", "high_hz", "tilt", "power")
_PLACES = (0.15, 0.85)  # shares of the rows


def window_width(window: Array) -> float:
    """Return the length of the Hann window whose energy is as spread out in time."""
    time, energy = np.arange(len(window), dtype=float), window**2 / (window @ window)
    return float(np.sqrt(energy @ (time - energy @ time) ** 2) / 0.14142)


def traits(framing: Framing, n_rows: int, hop: float | None = None) -> dict[str, float]:
    """Return the natural logarithm of each trait, for an array with this many rows and a column every `hop` samples.

    `overlap` is the window's width in columns, and a resolution is the rows' spacing in bins of that window. `tilt` is
    the gain of the high rows over the low ones.
    """
    preset, width, hertz = framing.preset, window_width(framing.window), row_frequencies(framing.preset, n_rows)
    at, spacing, gains = map(at_the_places, (hertz, np.gradient(hertz), row_gains(framing, n_rows)))
    if preset.n_mels:  # of a broad spectrum, where `row_gains` is that of a partial
        gains *= spacing ** (1 / preset.power)
    found = width / (hop or framing.stft.hop_length), *(spacing * width / (preset.sr or 1)), *at, gains[1] / gains[0]
    return dict(zip(TRAITS, np.log([*found, preset.power]).tolist(), strict=True))


def at_the_places(by_row: Array) -> Array:
    """Return the values at the low row and at the high one that the traits describe."""
    return np.asarray(np.interp(np.array(_PLACES) * (len(by_row) + 1) - 1, np.arange(len(by_row)), by_row))


def row_frequencies(preset: Preset, n_rows: int) -> Array:
    if preset.n_mels:
        return band_corners(n_rows, preset.fmin, preset.top_hz, preset.htk)[1:-1]
    return np.linspace(0, (preset.sr or 1) / 2, n_rows)


def row_gains(framing: Framing, n_rows: int) -> Array:
    """Return about how large a magnitude each row gets from a partial of amplitude 1 in its middle."""
    preset, hertz = framing.preset, row_frequencies(framing.preset, n_rows)
    gains = np.abs(1 - preset.preemphasis * np.exp(2j * np.pi * hertz / (preset.sr or 1)))
    if preset.n_mels and preset.norm is not None:
        gains /= np.gradient(hertz) ** (1 / preset.power)
    return np.asarray(gains * preset.full_scale * framing.window.sum() / 2)
