"""Between (..., frequency, time) and the order in which a tool stores its axes and bins."""

import numpy as np

from rephase.conventions import colormaps, pictures
from rephase.conventions.diagnostics import zero_hz_row
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.errors import InputError


def arranged(values: Array, preset: Preset, n_fft: int) -> Array:
    if preset.plot_area or preset.seconds:
        raise InputError("plot_area and seconds describe a picture that exists. Leave them out to make a spectrogram.")
    if preset.has_own_axis or preset.hertz_axis:
        raise InputError("axis and hertz_axis describe rows that exist. Leave them out to make a spectrogram.")
    if preset.two_sided:
        values = values[..., np.abs(np.arange(n_fft) - (n_fft - 1) // 2), :]
    if preset.image:
        return _to_image(values)
    values = _with_the_tools_axes(values, preset)
    if not preset.colormap:
        return values
    levels = np.rint(values).clip(0, 255).astype(np.uint8)
    return levels if preset.colormap == "gray" else colormaps.table(preset.colormap)[levels]


def _with_the_tools_axes(values: Array, preset: Preset) -> Array:
    values = values[..., ::-1, :] if preset.highest_first else values
    values = values.swapaxes(-1, -2) if preset.time_first else values
    return np.moveaxis(values, 0, -1) if preset.channels_last and values.ndim == 3 else values


def unarranged(stored: Array, preset: Preset) -> Array:
    """Return the tool's array as (..., frequency, time). A two-sided spectrogram still has both sides."""
    if preset.colormap:
        is_even = not (preset.has_own_axis or preset.hertz_axis)
        even = (True, is_even) if preset.time_first else (is_even, True)
        values = pictures.shown_levels(pictures.as_pixels(stored), preset.colormap, preset.plot_area, even)
    elif preset.image:
        values = _from_image(stored)
    else:
        values = np.moveaxis(stored, -1, 0) if preset.channels_last and stored.ndim == 3 else stored
    values = values.swapaxes(-1, -2) if preset.time_first and (preset.colormap or not preset.image) else values
    return values[..., ::-1, :] if preset.highest_first or preset.image else values


def without_dropped_rows(values: Array, preset: Preset) -> Array:
    low, high = preset.n_dropped
    return values[..., low : values.shape[-2] - high, :]


def with_dropped_rows(magnitude: Array, preset: Preset) -> Array:
    """Put back an estimate of each dropped row. The spectrum mirrors about it, so its log is nearly a parabola."""
    low, high = preset.n_dropped
    if not (low or high):
        return magnitude
    if magnitude.shape[-2] < 2:
        raise InputError(f"dropped_rows needs at least two rows, but the shape is {magnitude.shape}.")
    next_to, further = magnitude[..., [0, -1], :], magnitude[..., [1, -2], :]
    ends = next_to * np.cbrt(np.minimum(next_to, 8 * further) / (further + np.finfo(further.dtype).tiny))
    return np.concatenate([ends[..., :low, :], magnitude, ends[..., 2 - high :, :]], axis=-2)


def one_side(values: Array) -> Array:
    """Return the bins from 0 Hz up. Tools disagree on which row is the middle, so the symmetry decides."""
    n_fft, row = values.shape[-2], zero_hz_row(values, tolerance=0.5)
    if row is None:
        raise InputError(
            f"This preset takes a two-sided spectrogram, but the halves of these {n_fft} rows do not mirror each "
            "other. If it is one-sided, pass two_sided=False; if time comes first, time_first=True."
        )
    return values[..., (row + np.arange(n_fft // 2 + 1)) % n_fft, :]


def _to_image(values: Array) -> Array:
    channels = values.reshape(-1, *values.shape[-2:])[:, ::-1].astype(np.uint8)
    if len(channels) > 2:
        raise InputError(f"An image holds one or two channels of sound, not {len(channels)}.")
    return np.stack([channels[0]] * 3 if len(channels) == 1 else [0 * channels[0], *channels], axis=-1)


def _from_image(stored: Array) -> Array:
    values = stored if stored.ndim == 2 else pictures.grey_or_stereo(pictures.as_pixels(stored))
    if values is None:
        raise InputError("The image is neither grey, nor stereo in green and blue. The preset auto reads a colour map.")
    return values
