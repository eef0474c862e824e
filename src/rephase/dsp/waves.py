"""The cosine and the sine of many angles. In single precision, one pass takes a fifth of the time of NumPy's two."""

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import kernel


def cos_and_sin(angles: Array) -> Array:
    """Return both as (2, ...), in the precision of `angles`."""
    if angles.dtype != np.float32:
        return np.stack([np.cos(angles), np.sin(angles)])
    waves = np.empty((2, *angles.shape), np.float32)
    waves[1] = angles
    _of_angles(*waves.reshape(2, -1))
    return waves


@kernel
def _of_angles(cos: Array, sin: Array) -> None:
    """`sin` holds the angles at first. These are Taylor series within a quarter turn of a multiple of pi."""
    f = np.float32
    for i in range(len(sin)):
        halves = np.rint(sin[i] * f(1 / np.pi))
        x = sin[i] - halves * f(3.140625) - halves * f(np.pi - 3.140625)  # the first product is exact
        sign, s = f(1) - f(2) * abs(halves - f(2) * np.rint(halves * f(0.5))), x * x
        even = f(1 / 24) + s * (f(-1 / 720) + s * (f(1 / 40320) + s * (f(-1 / 3628800) + s * f(1 / 479001600))))
        odd = f(1 / 120) + s * (f(-1 / 5040) + s * (f(1 / 362880) + s * f(-1 / 39916800)))
        cos[i], sin[i] = sign * (f(1) + s * (f(-1 / 2) + s * even)), sign * x * (f(1) + s * (f(-1 / 6) + s * odd))
