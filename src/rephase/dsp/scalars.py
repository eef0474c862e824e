"""Arithmetic on single angles and phasors, inside kernels."""

import numpy as np

from rephase.dsp.jit import inline


@inline
def wrapped(angle: float) -> float:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


@inline
def set_direction(phasors: np.ndarray, index: int, total: complex) -> None:
    """phasors[index] = total / |total|, unless `total` is too small to have a direction."""
    power = total.real * total.real + total.imag * total.imag
    if power > 1e-36:
        scale = np.float32(1) / np.sqrt(power)
        phasors[np.uintp(index)] = complex(total.real * scale, total.imag * scale)
