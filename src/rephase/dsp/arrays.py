"""Where arrays enter the library: conversion, and refusal of what cannot be used."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rephase.errors import InputError, ScaleError
from rephase.limits import MAX_BINS

Array = NDArray[Any]


def as_array(value: Any, name: str) -> Array:
    """A numeric array from an array, a list or a torch tensor, without a copy where possible."""
    if hasattr(value, "detach"):
        value = value.detach().cpu().resolve_conj()
        if value.is_floating_point() and value.element_size() < 4:
            value = value.float()  # NumPy has no bfloat16
        value = value.numpy()
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}.")
    if array.size > MAX_BINS:
        raise InputError(f"{name} has {array.size:,} values; the limit is {MAX_BINS:,}. Split it in time.")
    return array


def as_real(value: Any, name: str, if_complex: str = "") -> Array:
    """A finite float32 or float64 array. float16 widens to float32, and integers to float64."""
    array = as_array(value, name)
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex, but must be real. {if_complex}".strip())
    is_single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    array = array.astype(np.float32 if is_single else np.float64, copy=False)
    check_finite(array, name)
    return array


def as_signal(value: Any) -> Array:
    """A caller's sound (..., samples), as `as_real` gives it."""
    signal = as_real(value, "The signal")
    if signal.ndim == 0 or signal.size == 0:
        raise InputError(f"The signal is empty (shape {signal.shape}).")
    if signal.ndim > 1 and signal.shape[-1] <= 8 < signal.shape[-2]:
        raise InputError(f"The signal's shape is {signal.shape}, but samples must come last. Transpose it.")
    return signal


def check_finite(array: Array, name: str) -> None:
    if array.dtype.kind == "f" and array.size and np.isfinite(array.min()) and np.isfinite(array.max()):
        return  # without an array of flags
    if bad := array.size - np.count_nonzero(np.isfinite(array)):
        raise InputError(
            f"{name} has {bad:,} NaN or infinite values. Find where they arise, or replace them with numpy.nan_to_num."
        )


def check_spectrogram_shape(array: Array, name: str) -> None:
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape}). It needs at least one frame.")
    if array.ndim < 2:
        raise InputError(
            f"{name} must have the shape (..., frequency, time), not {array.shape}. "
            "For a single frame, pass frame[:, None]; for a waveform, take its STFT first."
        )


def as_magnitude(value: Any, name: str = "The magnitude", power: float = 1.0) -> Array:
    """Convert to a real, non-negative array (..., frequency, time). `power` is what the magnitude is raised to."""
    array = as_real(value, name, if_complex="This takes magnitudes alone. reconstruct(X) keeps the phase.")
    check_spectrogram_shape(array, name)
    clip, expand = (
        "numpy.maximum(S, 0)",
        f"If it is in dB, pass 10 ** (S / {20 / power:g}); if it is a log, numpy.exp(S)",
    )
    check_not_negative(array, name, f"Clip them: {clip}.", f"{expand}. A preset undoes a tool's own scale: see invert.")
    return array


def check_not_negative(array: Array, name: str, if_undershoot: str, if_logarithm: str) -> None:
    if not array.size or (lowest := array.min()) >= 0:
        return
    found = f"{name} has negative values (down to {lowest:.4g})."
    above, below = np.maximum(array, 0).mean(dtype=float), np.maximum(-array, 0).mean(dtype=float)
    # Plain magnitudes crowd near zero, far below their peak. Logarithms do not.
    if below < above / 4 and -lowest < array.max() / 2 and np.median(array) < array.max() / 8:
        raise InputError(f"{found} They are slight, as a pseudo-inverse or a network leaves them. {if_undershoot}")
    raise ScaleError(found, if_logarithm)


def complex_type(dtype: Any) -> np.dtype[Any]:
    return np.result_type(dtype, np.complex64)


def phasor(phase: Array) -> Array:
    """exp(j phase), in the precision of `phase`. Several times as fast as numpy.exp."""
    result = np.empty_like(phase, dtype=complex_type(phase.dtype))
    result.real = np.cos(phase)
    result.imag = np.sin(phase)
    return result


def unit(values: Array) -> Array:
    """values / |values|, and 1 where a value is zero."""
    size = np.abs(values)
    is_zero = size < np.finfo(size.dtype).tiny
    size[is_zero] = 1
    result = values * np.reciprocal(size, out=size)
    result[is_zero] = 1
    return result


def wrap(phase: Array) -> Array:
    """The principal value, in [-pi, pi]."""
    return phase - 2 * np.pi * np.rint(phase / (2 * np.pi))


def relative(magnitude: Array) -> Array:
    """Turn a magnitude (frequency, time) into what kernels take: C-contiguous (time, frequency), with a peak of 1."""
    return np.divide(magnitude.T, magnitude.max() or 1, order="C")


def loudest_span(levels: Array, size: int) -> slice:
    """Return the `size` successive places whose levels have the largest sum."""
    start = int(np.convolve(levels, np.ones(min(size, len(levels))), "valid").argmax())
    return slice(start, start + size)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
