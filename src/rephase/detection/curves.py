"""The ways in which stored values may relate to a magnitude. Each turns them into a multiple of its logarithm."""

from typing import NamedTuple

import numpy as np

from rephase.conventions.levels import per_neper
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array

_DEEPEST = 1e-20  # of the peak


class Curve(NamedTuple):
    """`shape` is "log", "power" or "log1p". With a negative `sign`, louder is smaller. `zero` stands for silence."""

    shape: str
    sign: int = 1
    zero: float = 0.0

    def logarithm(self, values: Array) -> Array:
        if self.shape == "log":
            return values * self.sign
        plain = np.expm1(values) if self.shape == "log1p" else (values - self.zero) * self.sign
        lowest = plain.min()
        least = lowest if lowest > 0 else plain.min(where=plain > 0, initial=plain.max() or 1) / 2
        return np.log(np.maximum(plain, max(least, _DEEPEST * plain.max(), np.finfo(plain.dtype).tiny)))


LOG, POWER = Curve("log"), Curve("power")


def possible_curves(lowest: float, highest: float) -> dict[Curve, float]:
    """Return the curves that values in this range may follow, each with the log of how common it is."""
    curves = {LOG: 0.0, Curve("power", 1, min(lowest, 0)): 0.0, Curve("log", -1): -1.5}
    curves[Curve("power", -1, 255 if 200 < highest <= 255 else highest)] = -2.5
    return curves | ({Curve("log1p"): -2.0} if lowest >= 0 and 0.1 < highest < 40 else {})


def curve_of(preset: Preset) -> Curve:
    sign = 1 if preset.gain > 0 else -1
    if preset.compression in ("none", "root"):
        return Curve("power", sign, preset.offset)
    return Curve("log1p" if preset.compression == "log1p" else "log", sign)


def stored_per_neper(preset: Preset) -> float:
    """Return how far the logarithm of the preset's curve moves when the magnitude grows by a factor of e."""
    if curve_of(preset).shape != "log":
        return preset.power * (preset.exponent if preset.compression == "root" else 1)
    return preset.power * abs(preset.gain) * (per_neper(preset) or 1) / float(np.mean(preset.std or 1))
