"""Segmental SNR and the LPC distances, as Loizou defines them: 30 ms frames with 75% overlap."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp import lpc
from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer
from rephase.metrics.pairs import checked_pair

_FRAMES_PER_BLOCK = 2048
_KEPT_SHARE = 0.95
_TINY = 1e-30


def seg_snr(reference: Any, estimate: Any, sr: float) -> float:
    """The mean SNR of the frames in dB, each clipped to [-10, 35]."""

    def score(clean: Array, degraded: Array) -> Array:
        ratio = (clean**2).sum(axis=1) / (((clean - degraded) ** 2).sum(axis=1) + _TINY)
        return np.clip(10 * np.log10(ratio + _TINY), -10, 35)

    return float(_by_frame(reference, estimate, sr, score).mean())


def llr(reference: Any, estimate: Any, sr: float, order: int | None = None) -> float:
    """The log-likelihood ratio, capped at 2 in each frame. The LPC `order` is 16, or 10 below 10 kHz."""
    return _lpc_distance(reference, estimate, sr, order, 2, lambda model: np.log(model.mismatch))


def itakura_saito(reference: Any, estimate: Any, sr: float, order: int | None = None) -> float:
    """The Itakura-Saito distance, capped at 100 in each frame. Unlike the LLR, it counts the level."""

    def distance(model: _Models) -> Array:
        return np.asarray(model.gain_ratio * model.mismatch - np.log(model.gain_ratio) - 1)

    return _lpc_distance(reference, estimate, sr, order, 100, distance)


def cepstral_distance(reference: Any, estimate: Any, sr: float, order: int | None = None) -> float:
    """The distance between the LPC cepstra in dB, capped at 10 in each frame."""

    def distance(model: _Models) -> Array:
        difference = lpc.cepstrum(model.reference) - lpc.cepstrum(model.estimate)
        return np.asarray(10 * np.sqrt(2) / np.log(10) * np.linalg.norm(difference, axis=1))

    return _lpc_distance(reference, estimate, sr, order, 10, distance)


class _Models:
    """The all-pole models of both signals' frames."""

    def __init__(self, clean: Array, degraded: Array, order: int) -> None:
        own, other = lpc.autocorrelation(clean, order), lpc.autocorrelation(degraded, order)
        self.reference, self.estimate = lpc.levinson(own), lpc.levinson(other)
        pairs = ((self.reference, own), (self.estimate, other), (self.estimate, own))
        gain, other_gain, crossed = (np.maximum(lpc.residual_energy(*pair), _TINY) for pair in pairs)
        self.mismatch, self.gain_ratio = crossed / gain, gain / other_gain


def _lpc_distance(
    reference: Any,
    estimate: Any,
    sr: float,
    order: int | None,
    cap: float,
    distance: Callable[[_Models], Array],
) -> float:
    """Average the lowest 95% of the frames' distances. Digital silence has no LPC model, and is left out."""

    def score(clean: Array, degraded: Array) -> Array:
        chosen = (10 if sr < 10_000 else 16) if order is None else check_integer("order", order, 1, clean.shape[1] - 1)
        has_sound = clean.any(axis=1)
        return np.minimum(distance(_Models(clean[has_sound], degraded[has_sound], chosen)), cap)

    scores = np.sort(_by_frame(reference, estimate, sr, score))
    if not len(scores):
        raise InputError("The reference is silent in every frame.")
    return float(scores[: max(1, round(_KEPT_SHARE * len(scores)))].mean())


def _by_frame(reference: Any, estimate: Any, sr: float, score: Callable[[Array, Array], Array]) -> Array:
    pair = checked_pair(reference, estimate, sr, least_seconds=0.04)
    size, hop = round(0.03 * sr), int(0.25 * 0.03 * sr + 1e-9)
    window = (1 - np.cos(2 * np.pi * np.arange(1, size + 1) / (size + 1))) / 2
    clean, degraded = (sliding_window_view(signal, size)[::hop][:-1] for signal in pair)
    blocks = [slice(start, start + _FRAMES_PER_BLOCK) for start in range(0, len(clean), _FRAMES_PER_BLOCK)]
    return np.concatenate([score(clean[block] * window, degraded[block] * window) for block in blocks])
