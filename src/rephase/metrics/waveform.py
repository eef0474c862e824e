"""Scores that compare whole waveforms."""

from typing import Any

import numpy as np

from rephase.errors import InputError, optional_library
from rephase.metrics.pairs import checked_pair

_FILTER_LENGTH = 512


def sdr(reference: Any, estimate: Any, sr: float | None = None) -> float:
    """BSS Eval's signal-to-distortion ratio in dB, within +-150. A filter of up to 512 taps is no distortion."""
    fast_bss_eval = optional_library("fast_bss_eval", "SDR")
    clean, degraded = checked_pair(reference, estimate, sr)
    if len(clean) < 2 * _FILTER_LENGTH:
        raise InputError(f"The signal is too short: SDR needs {2 * _FILTER_LENGTH} samples.")
    if not degraded.any():
        raise InputError("The estimate is silent.")
    try:
        return float(
            fast_bss_eval.sdr(clean[None], degraded[None] / np.abs(degraded).max(), _FILTER_LENGTH, clamp_db=150)[0]
        )
    except np.linalg.LinAlgError as error:
        raise InputError(f"SDR is undefined for this reference ({error}).") from error
