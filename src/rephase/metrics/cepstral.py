"""Mel-cepstral distortion in dB, as three scripts define it. Their values differ severalfold, and do not compare.

All need the `mcd` extra, and count the level. Samples have a full scale of 1.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.data.audio import resample
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.metrics.extras import extra_library, remembered
from rephase.metrics.pairs import unscaled_pair

_FRAME, _HOP, _FULL_SCALE = 1024, 256, 32768
_ROUNDING_NOISE = 1 / 12  # the power that 16-bit samples add
_ESPNET_SETTINGS = {16000: (23, 0.42), 22050: (34, 0.45), 24000: (34, 0.46), 44100: (39, 0.53), 48000: (39, 0.55)}


def mcd(reference: Any, estimate: Any, sr: float) -> float:
    """MCD by BigVSAN's script, for BigVGAN's tables: mel-generalised cepstra at 22.05 kHz, warped in time."""
    return _distortion(*_warped(*_cepstra(reference, estimate, sr, _bigvsan_cepstra)))


def mcd_espnet(reference: Any, estimate: Any, sr: float) -> float:
    """MCD by ESPnet's script: SPTK's mel cepstra, with an order and a warping for each rate, warped in time."""
    clean, degraded = _cepstra(reference, estimate, sr, _espnet_cepstra)
    return _distortion(*_warped(degraded, clean))  # the warping is approximate, so the order counts


def mcd_pymcd(reference: Any, estimate: Any, sr: float) -> float:
    """MCD by pymcd's plain mode: mel cepstra of WORLD's envelope at 22.05 kHz, frame against frame."""
    return _distortion(*_cepstra(reference, estimate, sr, _pymcd_cepstra))


def _bigvsan_cepstra(signal: Array, sr: float) -> Array:
    frames = _frames(resample(signal, sr, 22050)) * _sptk().blackman(_FRAME)
    # The script fails on digital silence. Any frame under the noise of its 16-bit files gets that noise as a floor.
    floors = _ROUNDING_NOISE * (np.square(frames).sum(axis=1) < _ROUNDING_NOISE)
    analyse = partial(_sptk().mgcep, order=25, alpha=0.41, gamma=-1 / 5, etype=1, min_det=0)
    return np.stack([analyse(frame, eps=floor + 1e-6) for frame, floor in zip(frames, floors, strict=True)])


def _espnet_cepstra(signal: Array, sr: float) -> Array:
    if sr not in _ESPNET_SETTINGS:
        rates = ", ".join(map(str, _ESPNET_SETTINGS))
        raise InputError(f"ESPnet's MCD is defined at {rates} Hz, not at {sr:g}. Resample to one of them.")
    frames = _frames(signal) * _sptk().hamming(_FRAME)
    return np.asarray(_sptk().mcep(frames, *_ESPNET_SETTINGS[round(sr)], etype=1, eps=1e-6))


def _pymcd_cepstra(signal: Array, sr: float) -> Array:
    world = extra_library("pyworld", "mcd", does_without="pkg_resources")
    _, envelope, _ = world.wav2world(resample(signal, sr, 22050), 22050, frame_period=5.0, fft_size=512)
    return np.asarray(_sptk().mcep(envelope, order=13, alpha=0.65, maxiter=0, etype=1, eps=1e-8, min_det=0, itype=3))


def _sptk() -> Any:
    return extra_library("pysptk", "mcd", does_without="pkg_resources")


def _frames(signal: Array) -> Array:
    return _FULL_SCALE * sliding_window_view(signal, _FRAME)[::_HOP]


def _cepstra(reference: Any, estimate: Any, sr: float, analyse: Callable[[Array, float], Array]) -> list[Array]:
    """Return the cepstra (time, coefficients) of both signals."""
    clean, degraded = unscaled_pair(reference, estimate, sr, least_seconds=0.1)
    try:
        cepstra = [remembered(analyse, clean, sr), analyse(degraded, sr)]
    except RuntimeError as error:
        raise InputError(f"SPTK cannot analyse this signal ({error}).") from error
    if not all(np.isfinite(found).all() for found in cepstra):
        raise InputError("SPTK's analysis of this signal does not converge.")
    return cepstra


def _warped(first: Array, second: Array) -> tuple[Array, Array]:
    _, path = extra_library("fastdtw", "mcd").fastdtw(first, second, dist=2)
    steps = np.array(path)
    return first[steps[:, 0]], second[steps[:, 1]]


def _distortion(first: Array, second: Array) -> float:
    return float(10 * np.sqrt(2) / np.log(10) * np.linalg.norm(first - second, axis=1).mean())
