"""The checks that every metric's input passes."""

from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError, check_number
from rephase.limits import MAX_RATE


def checked_signal(signal: Any, what: str, sr: float | None, least_seconds: float = 0.0) -> Array:
    """Return one channel of samples as float64."""
    samples = as_real(signal, what)
    if samples.ndim != 1:
        raise InputError(f"Metrics take one channel of samples, not the shape {samples.shape}.")
    if least_seconds or sr is not None:
        seconds = len(samples) / check_number("sr", sr, 1000, MAX_RATE)
        if seconds < least_seconds:
            raise InputError(f"The signal is too short: {seconds:.3g} s, where this metric needs {least_seconds:g} s.")
    return samples.astype(np.float64)


def unscaled_pair(reference: Any, estimate: Any, sr: float | None, least_seconds: float = 0.0) -> tuple[Array, Array]:
    """Return both signals as float64 (samples), for a metric that depends on their level."""
    clean, degraded = checked_signal(reference, "The reference", sr), checked_signal(estimate, "The estimate", sr)
    if len(clean) != len(degraded):
        raise InputError(
            f"The reference has {len(clean):,} samples and the estimate {len(degraded):,}. "
            "Reconstruct with length=len(reference)."
        )
    if not clean.any():
        raise InputError(f"The reference is {'silent' if clean.size else 'empty'}.")
    return checked_signal(clean, "The reference", sr, least_seconds), degraded


def checked_pair(reference: Any, estimate: Any, sr: float | None, least_seconds: float = 0.0) -> tuple[Array, Array]:
    """Return both signals as float64 (samples), scaled together so that the reference peaks at 1."""
    clean, degraded = unscaled_pair(reference, estimate, sr, least_seconds)
    peak = np.abs(clean).max()
    return clean / peak, degraded / peak


def decibels(energy: float, relative_to: float) -> float:
    """Return a ratio of energies in dB. The floor of -300 dB keeps a mean finite if an estimate is perfect."""
    return float(10 * np.log10(max(energy / relative_to, 1e-30)))
