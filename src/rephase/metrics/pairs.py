"""The checks that every metric's input passes."""

from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError, check_number
from rephase.limits import MAX_RATE


def checked_pair(reference: Any, estimate: Any, sr: float | None, least_seconds: float = 0.0) -> tuple[Array, Array]:
    """Return both signals as float64 (samples), scaled together so that the reference peaks at 1."""
    signals = as_real(reference, "The reference"), as_real(estimate, "The estimate")
    if any(signal.ndim != 1 for signal in signals):
        raise InputError(f"Metrics take one channel of samples, not the shapes {[s.shape for s in signals]}.")
    if len(signals[0]) != len(signals[1]):
        raise InputError(
            f"The reference has {len(signals[0]):,} samples and the estimate {len(signals[1]):,}. "
            "Reconstruct with length=len(reference)."
        )
    if not signals[0].any():
        raise InputError(f"The reference is {'silent' if signals[0].size else 'empty'}.")
    if least_seconds or sr is not None:
        seconds = len(signals[0]) / check_number("sr", sr, 1000, MAX_RATE)
        if seconds < least_seconds:
            raise InputError(f"The signal is too short: {seconds:.3g} s, where this metric needs {least_seconds:g} s.")
    peak = float(np.abs(signals[0]).max())
    return signals[0].astype(np.float64) / peak, signals[1].astype(np.float64) / peak


def decibels(energy: float, relative_to: float) -> float:
    """Return a ratio of energies in dB. The floor of -300 dB keeps a mean finite if an estimate is perfect."""
    return float(10 * np.log10(max(energy / relative_to, 1e-30)))
