"""Fitting a free unit of logarithms, such as a picture's, by trial inversions. Only the true one is a signal's."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.detection.sizes import misfit_db
from rephase.dsp.arrays import Array

_REACH, _PRECISION = 0.4, 0.015  # in nepers of the gain
SPREAD = 0.025  # of the result, on the validation recordings
_USEFUL_DB = -15  # a misfit above it has no clear minimum
_UNUSUAL_WINDOW_DB = 0.3


def fitted_unit(
    preset: Preset, windows: Iterable[Any], magnitude_for: Callable[[Preset], Array]
) -> tuple[float, Any] | None:
    """Return the gain near the preset's, and the one of these windows, that fit best. None if the trials tell nothing.

    A wrong gain raises the magnitude to a power, which a wrong window partly makes up for. So both are sought at once.
    """
    from scipy.optimize import minimize_scalar

    magnitude, results = magnitude_for(preset), []
    magnitude /= magnitude.max() or 1
    for window in windows:
        stft = Framing.of(replace(preset, window=window)).stft

        def misfit(nepers: float, stft: Any = stft) -> float:
            # It is measured on one scale whatever the gain, since a flatter magnitude is easier to fit.
            return misfit_db(magnitude ** math.exp(-nepers), stft, math.exp(nepers) / 2)

        found = minimize_scalar(misfit, bounds=(-_REACH, _REACH), options={"xatol": _PRECISION})
        results.append((found.fun + _UNUSUAL_WINDOW_DB * (window != "hann"), float(found.x), window))
    least, nepers, window = min(results, key=lambda result: result[0])
    if least > _USEFUL_DB or abs(nepers) > _REACH - 2 * _PRECISION:
        return None
    return preset.gain * math.exp(nepers), window
