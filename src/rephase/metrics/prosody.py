"""The errors of pitch, voicing and periodicity, as CARGAN defines them (Morrison et al. 2022) and BigVGAN uses them."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from rephase.data.audio import resample
from rephase.dsp.arrays import Array
from rephase.errors import InputError, SetupError, check_number
from rephase.metrics.extras import extra_library, fixed_numpy_seed, remembered
from rephase.metrics.pairs import unscaled_pair

_RATE, _WINDOW = 16000, 1024  # CREPE's
_FRAME_RATE = 22050 / 256
_HOP = int(_RATE / _FRAME_RATE)
_FRAMES_PER_BATCH = 64  # each takes a few MB in the full model


class _Track(NamedTuple):
    f0: Array  # in Hz; NaN where unvoiced
    periodicity: Array


def pitch(
    reference: Any, estimate: Any, sr: float, model: str = "full", fmin: float = 50.0, fmax: float = 550.0
) -> dict[str, float]:
    """Three scores from CREPE's tracks of both signals. `model` is "full" or "tiny". It needs the `pitch` extra.

    `f0` is the RMS error in cents where both are voiced, and NaN if they never are. `vuv_f1` is the F1 score of the
    voiced frames. `periodicity` is the RMS error of CREPE's confidence.
    """
    if model not in ("full", "tiny"):
        raise SetupError(f"CREPE's model must be 'full' or 'tiny', not {model!r}.")
    settings = model, check_number("fmin", fmin, 32, 2000), check_number("fmax", fmax, fmin + 1, 2006)
    clean, degraded = unscaled_pair(reference, estimate, sr, least_seconds=0.1)
    wanted = remembered(_track, clean, sr, *settings)
    if np.isnan(wanted.f0).all():
        raise InputError(f"The reference has no voiced frame between {fmin:g} and {fmax:g} Hz.")
    found = _track(degraded, sr, *settings)
    cents = 1200 * np.log2(found.f0 / wanted.f0)
    cents = cents[np.isfinite(cents)]
    return {
        "f0": float(np.sqrt(np.mean(cents**2))) if len(cents) else math.nan,
        "vuv_f1": 2 * len(cents) / int(np.isfinite([wanted.f0, found.f0]).sum()),
        "periodicity": float(np.sqrt(np.mean((found.periodicity - wanted.periodicity) ** 2))),
    }


def _track(signal: Array, sr: float, model: str, fmin: float, fmax: float) -> _Track:
    crepe = extra_library("torchcrepe", "pitch", does_without="torchaudio")
    import torch

    padded = np.pad(resample(signal, sr, _RATE), (_WINDOW - _HOP) // 2, "reflect")
    sound = torch.from_numpy(padded.astype(np.float32))[None]
    # torchcrepe dithers the pitch. With one seed, both signals get the same dither, and it cancels.
    with fixed_numpy_seed(), torch.random.fork_rng([]), torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of means over no voiced frame
        batches = crepe.preprocess(sound, _RATE, _HOP, _FRAMES_PER_BATCH, pad=False)
        salience = torch.cat([crepe.infer(frames, model) for frames in batches]).T[None]
        f0, periodicity = crepe.postprocess(salience, fmin, fmax, return_periodicity=True)
        periodicity = crepe.threshold.Silence()(periodicity, sound, _RATE, _HOP, pad=False)
        tracks, n_frames = torch.stack([f0.log2(), periodicity]), int(len(signal) / sr * _FRAME_RATE)
        octaves, periodicity = torch.nn.functional.interpolate(tracks, n_frames, mode="linear")
        f0 = crepe.threshold.Hysteresis()(2**octaves, periodicity)
    return _Track(f0[0].numpy().astype(np.float64), periodicity[0].numpy().astype(np.float64))
