"""Scores that compare whole waveforms."""

from typing import Any

import numpy as np

from rephase.errors import InputError, optional_library
from rephase.metrics.pairs import checked_pair, decibels

_FILTER_LENGTH = 512
_MOST_DB = 150


def sdr(reference: Any, estimate: Any, sr: float | None = None) -> float:
    """BSS Eval's signal-to-distortion ratio in dB, within +-150. A filter of up to 512 taps is no distortion."""
    fast_bss_eval = optional_library("fast_bss_eval", "SDR")
    clean, degraded = checked_pair(reference, estimate, sr)
    if len(clean) < 2 * _FILTER_LENGTH:
        raise InputError(f"The signal is too short: SDR needs {2 * _FILTER_LENGTH} samples.")
    if not (peak := np.abs(degraded).max()):
        raise InputError("The estimate is silent.")
    try:
        scores = fast_bss_eval.sdr(clean[None], degraded[None] / peak, _FILTER_LENGTH, clamp_db=_MOST_DB)
    except np.linalg.LinAlgError as error:
        raise InputError(f"SDR is undefined for this reference ({error}).") from error
    return float(scores[0])


def si_sdr(reference: Any, estimate: Any, sr: float | None = None) -> float:
    """The scale-invariant SDR of Le Roux et al. (2019) in dB, within +-150. The means are not removed."""
    clean, degraded = checked_pair(reference, estimate, sr)
    if not degraded.any():
        raise InputError("The estimate is silent.")
    degraded /= np.abs(degraded).max()
    target = clean * (clean @ degraded) / (clean @ clean)
    ratio = decibels(target @ target, max(np.sum((degraded - target) ** 2), 1e-30))
    return float(np.clip(ratio, -_MOST_DB, _MOST_DB))
