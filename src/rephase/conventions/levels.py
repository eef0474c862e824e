"""Between a spectrogram's plain values and the numbers that a tool stores: compression and normalisation."""

import numpy as np

from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array, as_magnitude
from rephase.errors import InputError, warn

_UNDERSHOOT = 9.0  # nepers below its floor that a network's prediction may reach
_MOST_SAMPLED = 2**21


def _per_neper(preset: Preset) -> float | None:
    """Return the factor from a natural logarithm to the preset's, or None if its compression is no logarithm."""
    return {"log": 1.0, "log10": 1 / np.log(10), "db": 20 / preset.power / np.log(10)}.get(preset.compression)


def compress(values: Array, preset: Preset) -> Array:
    if preset.relative_to_peak:
        values = values / (preset.peak or values.max() or 1)
    values = np.maximum(values, preset.floor)
    if unit := _per_neper(preset):
        values = np.log(np.maximum(values, np.finfo(values.dtype).tiny)) * float(unit)
    elif preset.compression == "root":
        values = values**preset.exponent
    if preset.dynamic_range:
        values = np.maximum(values, values.max(axis=(-2, -1), keepdims=True) - preset.dynamic_range)
    values = values * preset.gain + preset.offset
    return values if preset.limits is None else np.clip(values, *preset.limits)


def expand(stored: Array, preset: Preset) -> Array:
    """Undo `compress`. Values that it cannot have made are refused."""
    _check_limits(stored, preset)
    values = stored.copy("K") if preset.limits is None else np.clip(stored, *preset.limits)
    values -= preset.offset  # in place from here on, since a long input has room for one copy
    values /= preset.gain
    if unit := _per_neper(preset):
        values /= float(unit)
        _check_logarithms(stored, values, preset)
        np.exp(values, out=values)
    elif preset.compression == "root":
        np.maximum(values, 0, out=values)
        values **= 1 / preset.exponent
    values = as_magnitude(values, "The spectrogram", preset.power)
    values *= preset.peak or 1
    return values


def _check_limits(stored: Array, preset: Preset) -> None:
    if preset.limits is None:
        return
    low, high = preset.limits
    if stored.min() < low - (high - low) / 2 or stored.max() > high + (high - low) / 2:
        raise _misfit(stored, f"this preset's lie from {low:g} to {high:g}")


def _check_logarithms(stored: Array, nepers: Array, preset: Preset) -> None:
    some = np.s_[..., :: 1 + stored.size // _MOST_SAMPLED]
    if preset.floor and np.quantile(nepers[some], 0.25) < np.log(preset.floor) - _UNDERSHOOT:
        raise _misfit(stored, "many lie far below this preset's floor")
    if nepers.max() > 30 * preset.power:
        raise _misfit(stored, "no sound gives this preset values so large")
    # Logarithms of a spectrogram spread evenly. Plain values crowd just above zero.
    sounding = stored[some][stored[some] > 0]
    if stored.min() >= 0 and sounding.size and np.median(sounding) < 0.05 * sounding.max():
        warn(
            f"This preset takes {preset.compression} values, but these look uncompressed. "
            "If they are, pass compression='none', gain=1 and offset=0."
        )


def _misfit(stored: Array, reason: str) -> InputError:
    return InputError(
        f"The values run from {stored.min():.4g} to {stored.max():.4g}, and {reason}. "
        "Another tool made them, or they were scaled since: override compression, gain and offset."
    )
