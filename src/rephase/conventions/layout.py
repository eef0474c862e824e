"""Between (..., frequency, time) and the order in which a tool stores its axes and bins."""

import numpy as np

from rephase.conventions.diagnostics import zero_hz_row
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.errors import InputError

_GREY, _DARK = 16, 48  # of 255


def arranged(values: Array, preset: Preset, n_fft: int) -> Array:
    if preset.two_sided:
        values = values[..., np.abs(np.arange(n_fft) - (n_fft - 1) // 2), :]
    return _to_image(values) if preset.image else with_the_tools_axes(values, preset)


def with_the_tools_axes(values: Array, preset: Preset) -> Array:
    values = values.swapaxes(-1, -2) if preset.time_first else values
    return np.moveaxis(values, 0, -1) if preset.channels_last and values.ndim == 3 else values


def unarranged(stored: Array, preset: Preset) -> Array:
    """Return the tool's array as (..., frequency, time). A two-sided spectrogram still has both sides."""
    if preset.image:
        return _from_image(stored)
    values = np.moveaxis(stored, -1, 0) if preset.channels_last and stored.ndim == 3 else stored
    return values.swapaxes(-1, -2) if preset.time_first else values


def one_side(magnitude: Array) -> Array:
    """Return the bins from 0 Hz up. Tools disagree on which row is the middle, so the symmetry decides."""
    n_fft, row = magnitude.shape[-2], zero_hz_row(magnitude, tolerance=0.5)
    if row is None:
        raise InputError(
            f"This preset takes a two-sided spectrogram, but the halves of these {n_fft} rows do not mirror each "
            "other. If it is one-sided, pass two_sided=False; if time comes first, time_first=True."
        )
    return magnitude[..., (row + np.arange(n_fft // 2 + 1)) % n_fft, :]


def _to_image(values: Array) -> Array:
    channels = values.reshape(-1, *values.shape[-2:])[:, ::-1].astype(np.uint8)
    if len(channels) > 2:
        raise InputError(f"An image holds one or two channels of sound, not {len(channels)}.")
    return np.stack([channels[0]] * 3 if len(channels) == 1 else [0 * channels[0], *channels], axis=-1)


def _from_image(pixels: Array) -> Array:
    """Return (frequency, time) for a grey image, and (2, frequency, time) for stereo in green and blue."""
    if pixels.ndim == 2:
        return pixels[::-1]
    if pixels.ndim != 3 or pixels.shape[-1] not in (1, 3, 4):
        raise InputError(f"An image has the shape (height, width) or (height, width, colours), not {pixels.shape}.")
    colours = np.moveaxis(pixels[::-1, :, :3], -1, 0)
    if np.ptp(colours, axis=0).mean() < _GREY:
        return colours.mean(axis=0)
    if colours[0].mean() < min(_DARK, colours[1:].mean() / 3):
        return colours[1:]
    raise InputError("The image is neither grey, nor stereo in green and blue. A colour map cannot be read.")
