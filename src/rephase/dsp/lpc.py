"""Linear prediction of many frames at once. Arrays are (frames, ...)."""

import numpy as np

from rephase.dsp.arrays import Array


def autocorrelation(frames: Array, order: int) -> Array:
    size = frames.shape[1]
    return np.stack([np.einsum("fn,fn->f", frames[:, : size - lag], frames[:, lag:]) for lag in range(order + 1)], 1)


def levinson(correlation: Array) -> Array:
    """The prediction-error filters [1, a1, ..., ap]. A silent frame gets the flat filter."""
    filters = np.zeros_like(correlation)
    filters[:, 0] = 1
    error = correlation[:, 0].copy()
    for order in range(1, correlation.shape[1]):
        is_live = error > 1e-15 * correlation[:, 0]
        missed = np.einsum("fi,fi->f", filters[:, :order], correlation[:, order:0:-1])
        reflection = np.divide(-missed, error, out=np.zeros_like(error), where=is_live)
        filters[:, 1 : order + 1] += reflection[:, None] * filters[:, order - 1 :: -1]
        error *= 1 - reflection**2
    return filters


def residual_energy(filters: Array, correlation: Array) -> Array:
    """a' R a, with R the Toeplitz matrix of `correlation`."""
    products = autocorrelation(filters, filters.shape[1] - 1) * correlation
    return np.asarray(2 * products.sum(axis=1) - products[:, 0])


def cepstrum(filters: Array) -> Array:
    """The first p cepstral coefficients of the all-pole model, without c0."""
    result = np.zeros_like(filters)
    for m in range(1, filters.shape[1]):
        result[:, m] = -filters[:, m] - (result[:, 1:m] * filters[:, m - 1 : 0 : -1]) @ np.arange(1, m) / m
    return result[:, 1:]
