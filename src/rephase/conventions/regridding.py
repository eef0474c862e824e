"""From the rows and columns of a resized array, or of one with an axis of its own, to a preset's bins and frames."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rephase.conventions.framing import Framing, stated_window_length
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners
from rephase.errors import InputError
from rephase.limits import MAX_BINS

# librosa's axes in Hz are linear up to a knee, which is as high as so many of the octaves above it.
_LOG_AXIS, _MEL_AXIS = (65.406, 1), (1000.0, 2)
_LOG_WINDOW_SECONDS, _LEAST_FRAMES_PER_WINDOW = 0.024, 2  # on a log axis; chosen on constant-Q transforms
_NO_HOP = "Rows on a log axis do not tell how far apart the frames are. Pass hop_length, or the duration as seconds."
NO_ENDS = "Rows on a log axis need the frequencies of the first and the last, as fmin and fmax."
_LOBES = 3  # of the Lanczos kernel
_SMOOTHING = 0.5  # of a step. A coarser STFT is not a smoothed finer one, so only the pixels' noise is evened out.


class Regridded(NamedTuple):
    """Stored values (..., frequency, time) on a preset's grid, and a mask (frequency,) of the rows off their axis."""

    values: Array
    is_outside: Array
    is_interpolated: bool


def framing_for(preset: Preset, n_rows: int) -> Framing:
    """Return the framing onto which this many rows are interpolated."""
    if not preset.has_own_axis:
        return Framing.of(preset, n_rows)
    check_axis(preset)
    assert preset.sr is not None
    if preset.axis == "log" and not (preset.fmin or preset.is_picture):
        raise InputError(NO_ENDS)
    if preset.axis == "linear":
        size = preset.sr * (n_rows - 1) / (preset.top_hz - preset.fmin)
    elif preset.hop_length or preset.seconds or preset.n_fft:
        usual = 2 ** round(np.log2(_LOG_WINDOW_SECONDS * preset.sr))
        size = max(usual, _LEAST_FRAMES_PER_WINDOW * (preset.hop_length or 0))
    else:
        raise InputError(_NO_HOP)
    size = max(2 * round(size / 2), stated_window_length(preset) or 2)
    return Framing.of(replace(preset, n_fft=preset.n_fft or size + size % 2))


def check_axis(preset: Preset) -> None:
    if preset.sr is None:
        raise InputError(f"A {preset.axis} axis with ends in Hz needs the sample rate. Pass sr.")
    if preset.fmin >= min(preset.top_hz, preset.sr / 2):
        top = min(preset.top_hz, preset.sr / 2)
        raise InputError(f"fmin ({preset.fmin:g}) must be below fmax and half the sample rate ({top:g}).")
    if preset.two_sided or preset.dropped_rows != "none":
        raise InputError("fmin and fmax say where the rows end. Leave out two_sided and dropped_rows.")


def are_bins(preset: Preset, n_rows: int, n_fft: int) -> bool:
    """Whether the rows of a linear axis that is cut short are the bins of this FFT. One at each end may be in doubt."""
    return preset.axis == "linear" and abs((preset.top_hz - preset.fmin) * n_fft / (preset.sr or 1) + 1 - n_rows) <= 2


def row_places(framing: Framing, n_rows: int) -> Array:
    """Return the fractional index, among `n_rows` given ones, of each of the framing's bins or bands."""
    preset, n_fft = framing.preset, framing.stft.n_fft
    if preset.hertz_axis and preset.n_mels:
        return mel_places(preset, n_rows)
    if not preset.has_own_axis:
        return _spread_over(n_rows, framing.n_rows)
    spacing = framing.rate / n_fft
    hertz, ends = spacing * np.arange(framing.stft.n_bins), np.array([preset.fmin, preset.top_hz])
    if are_bins(preset, n_rows, n_fft) and not preset.is_picture:
        return np.arange(len(hertz), dtype=float) - round(preset.fmin / spacing)
    if preset.axis == "log" and not preset.fmin:
        return _on_librosas_axis(hertz, ends + np.array([-0.5, 0.5]) * spacing, n_rows, *_LOG_AXIS)
    places, (low, high) = (np.log(row.clip(1e-3)) if preset.axis == "log" else row for row in (hertz, ends))
    shares = np.asarray((places - low) / (high - low))
    return shares * n_rows - 0.5 if preset.plot_area else shares * (n_rows - 1)  # a plot's ends are its edges


def mel_places(preset: Preset, n_rows: int) -> Array:
    """Return the row at which `specshow` draws each mel band. It spreads their centres from fmin to fmax."""
    hertz = band_corners(max(2, preset.n_mels or 0) - 2, preset.fmin, preset.top_hz, preset.htk)
    return _on_librosas_axis(hertz, 1.5 * hertz[[0, -1]] - 0.5 * hertz[[1, -2]], n_rows, *_MEL_AXIS)[: preset.n_mels]


def _on_librosas_axis(hertz: Array, edges: Array, n_rows: int, knee: float, octaves: float) -> Array:
    """Return the fractional rows of these frequencies. The `edges` are those of the first and the last cell."""
    places, (low, high) = (
        octaves * np.minimum(row / knee, 1) + np.log2(row.clip(knee) / knee) for row in (hertz, edges)
    )
    return np.asarray((places - low) / (high - low) * n_rows - 0.5)


def _spread_over(n_given: int, count: int) -> Array:
    """Return the centres of `count` cells that cover the same length as the given ones."""
    return (np.arange(count) + 0.5) * (n_given / count) - 0.5


def regridded(values: Array, preset: Preset, may_be_frames: bool = True) -> Regridded:
    """Interpolate stored values (..., rows, columns). Columns that `may_be_frames`, and number about so, are kept."""
    *leading, n_rows, n_columns = values.shape
    framing = framing_for(preset, n_rows)
    n_frames = max(1, framing.n_frames(round(preset.seconds * framing.rate))) if preset.seconds else n_columns
    if np.prod(leading, dtype=float) * framing.n_rows * n_frames > MAX_BINS:
        cause = f"seconds={preset.seconds:g} gives" if preset.seconds else f"n_fft={framing.stft.n_fft} is too much for"
        raise InputError(f"{cause} {n_frames:,} frames, past the limit of {MAX_BINS:,} values.")
    tolerance = max(1 + framing.stft.n_fft / framing.stft.hop_length, n_frames / 100) * may_be_frames
    is_near = abs(n_frames - n_columns) <= tolerance
    rows, columns = row_places(framing, n_rows), _spread_over(n_columns, n_columns if is_near else n_frames)
    is_interpolated = not is_near or not np.array_equal(np.diff(rows), np.ones(len(rows) - 1))
    result = sampled(sampled(values, columns, -1), rows, -2)
    result = result.clip(values.min(), values.max()) if is_interpolated else result
    return Regridded(result, (rows <= -1) | (rows >= n_rows), is_interpolated)


def sampled(values: Array, places: Array, axis: int) -> Array:
    """Return the values at these fractional indices of one axis."""
    from scipy.sparse import csr_array

    size = values.shape[axis]
    if np.array_equal(places, np.arange(size)):
        return values
    places = places.clip(0, size - 1)
    widths = np.maximum(1, _SMOOTHING * np.gradient(places) if len(places) > 1 else [size / 2])[:, None]
    reach = int(np.ceil(_LOBES * widths.max()))
    indices = places.astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    offsets = (indices - places[:, None]) / widths
    weights = (np.sinc(offsets) * np.sinc(offsets / _LOBES) * (np.abs(offsets) < _LOBES)).round(9)
    weights = (weights / weights.sum(axis=1, keepdims=True)).astype(values.dtype).ravel()
    starts, lines = np.arange(0, weights.size + 1, 2 * reach), np.moveaxis(values, axis, 0)
    matrix = csr_array((weights, indices.clip(0, size - 1).ravel(), starts), shape=(len(places), size))
    return np.moveaxis((matrix @ lines.reshape(size, -1)).reshape(len(places), *lines.shape[1:]), 0, axis)
