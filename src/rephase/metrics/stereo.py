"""How well an estimate keeps the relation between a recording's channels."""

from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.metrics.spectral import spectral_convergence


def stereo_image(reference: Any, estimate: Any, sr: float | None = None, stft: STFT | None = None) -> dict[str, float]:
    """Two errors of the image, for signals (channels, samples). Lower is better.

    `correlation` is the error of the correlation between two channels, from 0 to 2, as a mean over the pairs that
    sound. `mono_sum` is the spectral convergence of the channels' sum in dB, which cancellation between them spoils.
    """
    signals = as_real(reference, "The reference"), as_real(estimate, "The estimate")
    if signals[0].shape != signals[1].shape or signals[0].ndim != 2 or not 2 <= len(signals[0]) <= signals[0].shape[1]:
        raise InputError(
            f"The stereo image needs two signals (channels, samples) of one shape, not {[s.shape for s in signals]}. "
            "In a job, set channels=keep."
        )
    if (is_sounding := signals[0].any(axis=1)).sum() < 2:
        raise InputError("The reference has sound in fewer than two channels.")
    wanted, found = (_correlations(signal[is_sounding].astype(np.float64)) for signal in signals)
    mono_sum = spectral_convergence(signals[0].sum(axis=0), signals[1].sum(axis=0), sr, stft)
    return {"correlation": float(np.abs(found - wanted).mean()), "mono_sum": mono_sum}


def _correlations(channels: Array) -> Array:
    units = channels / (np.linalg.norm(channels, axis=1, keepdims=True) + 1e-300)
    return np.asarray((units @ units.T)[np.triu_indices(len(units), 1)])
