"""Between a spectrogram's plain values and the numbers that a tool stores: compression and normalisation."""

import numpy as np

from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array, as_magnitude
from rephase.errors import InputError, ScaleError

_UNDERSHOOT = 9.0  # nepers below its floor that a network's prediction may reach
_MOST_SAMPLED = 2**21
_STD_GUARD = 1e-5  # NeMo's


def per_neper(preset: Preset) -> float | None:
    """Return the factor from a natural logarithm to the preset's, or None if its compression is no logarithm."""
    factors = {"log": 1.0, "log1p": 1.0, "log10": 1 / np.log(10), "db": 20 / preset.power / np.log(10)}
    return factors.get(preset.compression)


def _log_offset(preset: Preset) -> float:
    return preset.log_offset + (preset.compression == "log1p")


def compress(values: Array, preset: Preset) -> Array:
    if preset.relative_to_peak:
        values = values / (preset.peak or values.max() or 1)
    values = np.maximum(values, preset.floor)
    if unit := per_neper(preset):
        values = np.log(np.maximum(values + _log_offset(preset), np.finfo(values.dtype).tiny)) * float(unit)
    elif preset.compression == "root":
        values = values**preset.exponent
    if preset.dynamic_range:
        values = np.maximum(values, values.max(axis=(-2, -1), keepdims=True) - preset.dynamic_range)
    values = values * preset.gain + preset.offset
    values = values if preset.limits is None else np.clip(values, *preset.limits)
    mean, std = _statistics(preset, values)
    values = (values - mean) / std
    if preset.lacks_statistics:
        values -= values.mean(axis=-1, keepdims=True)
        if preset.per_utterance == "mean_and_std" and values.shape[-1] > 1:
            values /= values.std(axis=-1, ddof=1, keepdims=True) + _STD_GUARD
    return values


def expand(stored: Array, preset: Preset) -> Array:
    """Undo `compress`, but for `per_utterance`. Values that it cannot have made are refused."""
    mean, std = _statistics(preset, stored)
    values = stored * std  # in place from here on, since a long input has room for one copy
    values += mean
    if preset.limits is not None:
        _check_limits(values, preset)
        np.clip(values, *preset.limits, out=values)
    values -= preset.offset
    values /= preset.gain
    if unit := per_neper(preset):
        values /= float(unit)
        _check_logarithms(stored, values, preset)
        np.exp(values, out=values)
        if shift := _log_offset(preset):
            np.maximum(np.subtract(values, shift, out=values), 0, out=values)
    elif preset.compression == "root":
        np.maximum(values, 0, out=values)
        values **= 1 / preset.exponent
    values = as_magnitude(values, "The spectrogram", preset.power)
    values *= preset.peak or 1
    return values


def _statistics(preset: Preset, values: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation, each as (frequency or 1, 1), for values (..., frequency, time)."""
    n_rows = values.shape[-2]
    for name, given in (("mean", preset.mean), ("std", preset.std)):
        if isinstance(given, tuple) and len(given) != n_rows:
            raise InputError(f"{name} has {len(given)} values, but the spectrogram has {n_rows} bands.")
    mean, std = (np.array(statistic, values.dtype).reshape(-1, 1) for statistic in (preset.mean or 0, preset.std or 1))
    return mean, std


def _check_limits(stored: Array, preset: Preset) -> None:
    low, high = preset.limits
    if stored.min() < low - (high - low) / 2 or stored.max() > high + (high - low) / 2:
        raise _misfit(stored, f"this preset's lie from {low:g} to {high:g}")


def _check_logarithms(stored: Array, nepers: Array, preset: Preset) -> None:
    some = np.s_[..., :: 1 + stored.size // _MOST_SAMPLED]
    least = preset.floor + _log_offset(preset)
    if least and np.mean(nepers[some] < np.log(least) - (1 if _log_offset(preset) else _UNDERSHOOT)) > 0.25:
        raise _misfit(stored, "many lie far below this preset's floor")
    if nepers.max() > 30 * preset.power:
        raise _misfit(stored, "no sound gives this preset values so large")


def _misfit(stored: Array, reason: str) -> InputError:
    return ScaleError(
        f"The values run from {stored.min():.4g} to {stored.max():.4g}, and {reason}.",
        "Another tool made them, or they were scaled since: override compression, gain and offset.",
    )
