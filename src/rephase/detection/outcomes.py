"""How the sound comes out if one mel convention is taken for another, and which fields would settle that."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rephase.conventions.preset import Preset
from rephase.detection.curves import curve_of, stored_per_neper
from rephase.detection.findings import Candidate, best, is_near, probabilities
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners

# The largest error, in nepers, of the bands' frequencies, of the hop's duration, of the values' unit and of the tilt.
TOLERANCES = {"right": (0.02, 0.015, 0.15, 0.8), "sound": (0.15, 0.3, 0.5, np.inf)}
_PLACES, _SCALE = [2, 5, 10, 15, 20], ("compression", "gain", "power", "exponent", "offset", "std")
_NORM_TILT = 8  # about how much wider the highest bands are than the lowest
_SETTLING = ("sr", "hop_length", "fmax", "htk", "compression", "power")


def outcomes(conventions: Sequence[Mapping[str, Any]], taken: Mapping[str, Any]) -> dict[str, Array]:
    """Return, for each outcome, a mask of the true conventions that give it if they are read as `taken`.

    All have `Framing.explicit_fields`. With `seconds`, the duration is right whatever the hop.
    """
    units: dict[tuple[Any, ...], tuple[float, Any]] = {}

    def measures(fields: Mapping[str, Any]) -> list[float]:
        if (key := tuple(fields[name] for name in _SCALE)) not in units:
            preset = Preset(**dict(zip(_SCALE, key, strict=True)))
            units[key] = stored_per_neper(preset), curve_of(preset)[:2]
        hop = 1 if taken["seconds"] else fields["hop_length"] / fields["sr"]
        tilt = (_NORM_TILT if fields["norm"] is None else 1) ** (1 / fields["power"]) / (
            1 - 0.9 * fields["preemphasis"]
        )
        # An average voice replaces the tilt of standardised bands, and with their deviations the unit.
        tilt = tilt if taken["per_utterance"] == "none" else 1
        unit = 1 if taken["per_utterance"] == "mean_and_std" else units[key][0]
        return [*band_corners(20, fields["fmin"], fields["fmax"], fields["htk"])[_PLACES], hop, unit, tilt]

    errors = np.abs(np.log([measures(fields) for fields in conventions]) - np.log(measures(taken)))
    errors = np.column_stack([errors[:, :-3].max(axis=1), errors[:, -3:]])
    curves = [units[tuple(fields[name] for name in _SCALE)][1] for fields in (taken, *conventions)]
    is_same_curve = np.array([curve == curves[0] for curve in curves[1:]])
    return {name: (errors <= limits).all(axis=1) & is_same_curve for name, limits in TOLERANCES.items()}


def chances(candidates: list[Candidate], known: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Return the chance of each outcome under the best candidate, and the two fields that would raise it most."""
    shares, chosen = np.array(probabilities(candidates)), best(candidates).fields
    masks = outcomes([candidate.fields for candidate in candidates], chosen)
    found = {name: float(shares[mask].sum()) for name, mask in masks.items()}
    is_good = masks["right" if found["sound"] > 0.9 else "sound"]

    def once_known(name: str) -> float:
        agrees = np.array([is_near(name, candidate.fields[name], chosen[name]) for candidate in candidates])
        return float(shares[agrees & is_good].sum() / shares[agrees].sum())

    timed = ("hop_length",) * ("seconds" in known)
    return found, sorted((name for name in _SETTLING if name not in (*known, *timed)), key=once_known)[:-3:-1]
