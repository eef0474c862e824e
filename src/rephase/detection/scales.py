"""Candidates for the fields between a magnitude and its stored value: the usual units, and one that is fitted."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions import levels
from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset
from rephase.detection.curves import curve_of, stored_per_neper
from rephase.detection.findings import Candidate, Fields, agrees
from rephase.detection.traits import row_gains
from rephase.detection.views import View
from rephase.errors import InputError

_PLAIN = {name: getattr(Preset, name) for name in SCALE_FIELDS}
_DB_PER_NEPER = 20 / math.log(10)
# How often each is met. `power` is that of a linear spectrogram, since a mel spectrogram's belongs to its bands.
_UNITS: list[tuple[Fields, float]] = [
    ({"compression": "none"}, 0.6),
    ({"compression": "none", "power": 2.0}, 0.3),
    *(({"compression": "root", "exponent": exponent}, 0.03) for exponent in (0.5, 0.3, 0.25)),
    ({"compression": "log1p"}, 0.6),
    ({"compression": "log1p", "power": 2.0}, 0.3),
    ({"compression": "db"}, 0.35),
    ({"compression": "log"}, 0.15),
    ({"compression": "log", "power": 2.0}, 0.08),
    ({"compression": "log10"}, 0.06),
    ({"compression": "log10", "power": 2.0}, 0.04),
    *(({"compression": "db", "gain": gain}, 0.02) for gain in (0.01, 0.0125, 0.08)),
]
_RANGES_DB = {80: 0.1, 100: 0.02, 60: 0.02, 120: 0.01}  # from the peak down to a floor
_MOST_OF_THE_COLOURS = 220  # of 255
_FITTED_DENSITY = 0.03  # the chance of any other scale, for each neper of it
_USUAL_DBFS, _LEVEL_SPREAD_DB, _MOST_DBFS = (-35, -8), 5, 6  # of a recording's strongest partial
_UNKNOWN_LEVEL, _AT_THE_LIMIT = -2.0, 3.0  # log odds
_NEAR_THE_LIMIT = 0.05  # nepers. A network's prediction passes it a little.


class Scales:
    """Scores the ways in which the view's values may have been compressed. Stated fields are kept."""

    def __init__(self, view: View, known: Mapping[str, Any]) -> None:
        self._view = view
        self._known = {name: known[name] for name in (*SCALE_FIELDS, "power") if name in known}
        if known.get("mean") or known.get("std"):  # the view is without them
            self._known |= {"mean": None, "std": None}
        values, is_rising = view.values, view.curve.sign > 0
        self._row_peaks = (values.max(axis=1) if is_rising else values.min(axis=1)).astype(float)[:, None]
        self._quiet, self._loud = (float(value) for value in (values.min(), values.max())[:: view.curve.sign])
        self._has_floor = np.mean(values[:, :: 1 + values.shape[1] // 500] == self._quiet) > 0.002

    def candidates(self, framing: Framing) -> list[Candidate]:
        """Return the usual units and the fitted one, each at its own level and normalised."""
        found, is_mel = [], bool(framing.preset.n_mels)
        for unit, share in self._units(self._known.get("power", framing.preset.power)):
            if not (is_mel and "power" in unit) and agrees(unit, self._known):
                for level, prior in (({}, 0.0), (self._normalised(), _UNKNOWN_LEVEL)):
                    fields = _PLAIN | {"power": framing.preset.power} | unit | level | self._known
                    found.append(Candidate(fields, math.log(share) + prior + self.score(framing, fields)))
        return found

    def score(self, framing: Framing, fields: Fields) -> float:
        """Return the log likelihood of the values, under the framing's preset with these fields."""
        preset, curve = replace(framing.preset, **fields | self._known), self._view.curve
        if curve_of(preset)[:2] != curve[:2] or isinstance(preset.std, tuple):
            return -np.inf
        distance = self._view.estimate.distance("scale", -math.log(stored_per_neper(preset)))
        if preset.lacks_statistics and preset.per_utterance == "mean":  # the level is lost
            return -distance
        if preset.lacks_statistics:  # and the unit too, so one stands for all
            return 0.0 if not fields or fields == _PLAIN | {"power": preset.power, "compression": "log"} else -np.inf
        if preset.gain == 1 or not fields:  # such scales lie far apart, so they get the benefit of an odd sound
            distance = min(distance, 1 + distance / 3)
        fit = self._view.score - distance
        return fit if fit < -30 else fit + self._level_score(framing, preset)

    def _units(self, power: float) -> Iterator[tuple[Fields, float]]:
        curve, (centre, spread) = self._view.curve, self._view.estimate.numbers["scale"]
        share = 2 * spread * _FITTED_DENSITY
        if curve.shape == "power":
            placed = {"gain": float(curve.sign), "offset": curve.zero}
            yield from ((unit | placed, usualness) for unit, usualness in _UNITS)
            yield {"compression": "root", "exponent": _rounded(math.exp(-centre) / power), **placed}, share / 5
        elif curve.shape == "log1p":
            yield from _UNITS
        else:
            is_painted = bool(self._view.fields.get("colormap"))  # its levels are on no unit of their own
            yield from () if is_painted else _UNITS
            # A picture's colours span the whole range, even if a map has too few to show its ends.
            is_stretched = is_painted and abs(self._loud - self._quiet) > _MOST_OF_THE_COLOURS
            span = (
                255 * curve.sign if is_stretched or (is_painted and not self._has_floor) else self._loud - self._quiet
            )
            for decibels, usualness in _RANGES_DB.items() if self._has_floor or is_painted else ():
                yield (
                    {"compression": "db", "gain": _rounded(span / decibels)},
                    usualness / (1 if self._has_floor else 4),
                )
            compression = self._known.get("compression", "db")
            per_unit = stored_per_neper(Preset(compression=compression, power=power))
            yield {"compression": compression, "gain": _rounded(curve.sign * math.exp(-centre) / per_unit)}, share

    def _normalised(self) -> Fields:
        offset = {"offset": _rounded(self._loud)} if self._view.curve.shape == "log" else {}
        return {"relative_to_peak": True, **offset}

    def _level_score(self, framing: Framing, preset: Preset) -> float:
        """Return the log odds of the sound's level, and of the values' reaching a limit or passing it."""
        try:
            with np.errstate(over="ignore"):
                peaks = levels.expand(self._row_peaks, replace(preset, floor=0))[:, 0]
        except InputError:
            return -np.inf
        if preset.relative_to_peak and not preset.peak:
            is_own = preset.limits is not None  # a tool that normalises puts the peak at its limit
            score = (_AT_THE_LIMIT if abs(math.log(peaks.max() + 1e-30)) < 0.1 else 2 * _UNKNOWN_LEVEL) * is_own
        else:
            amplitudes = peaks ** (1 / preset.power) / row_gains(replace(framing, preset=preset), len(peaks))
            decibels = _DB_PER_NEPER * math.log(np.quantile(amplitudes, 0.98) + 1e-30)
            beyond = max(_USUAL_DBFS[0] - decibels, decibels - _USUAL_DBFS[1], 0)
            score = -beyond / _LEVEL_SPREAD_DB + _UNKNOWN_LEVEL * (decibels > _MOST_DBFS)
        if self._view.curve.shape != "log" or not (preset.floor or preset.limits or preset.dynamic_range):
            return score
        least = levels.compress(np.array([[0.0, peaks.max()]]), preset)[0, 0]
        below = (least - self._quiet) * self._view.curve.sign / stored_per_neper(preset)
        if abs(below) < _NEAR_THE_LIMIT:
            return score + _AT_THE_LIMIT
        return score - (min(2 * below, 6) if below > 0 else self._has_floor)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
