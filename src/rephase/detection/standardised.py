"""Views of mel bands that were standardised over their utterance. The estimator sees them with an average voice."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions import average_voice, diagnostics
from rephase.detection.findings import Fields
from rephase.detection.views import View, busiest_plane, find_views, without_constant_ends
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners

_MOST_BANDS, _USUAL_TOP_HZ = 128, 8000  # more rows are probably linear bins
_OF_THE_SPECTRUM, _UNTOLD = ("low_hz", "high_hz", "tilt"), 1.0  # estimates that rest on it, and their spread in nepers


def views_and_fields(array: Array, known: Mapping[str, Any]) -> tuple[list[View], Fields]:
    """Return what `find_views` does, and the `known` fields with those that such a standardisation tells."""
    stated = known.get("per_utterance")
    if stated == "none" or isinstance(known.get("mean"), tuple) or array.dtype.kind != "f":
        return find_views(array, known), dict(known)
    plane = busiest_plane(array)
    ways = [known["time_first"]] if "time_first" in known else [False, True]
    planes = {way: without_constant_ends(plane.T if way else plane) for way in ways}
    kinds = {
        way: stated or diagnostics.standardisation(bands)
        for way, bands in planes.items()
        if bands.size and (stated or len(bands) <= _MOST_BANDS)
    }
    if not (ways := [way for way, kind in kinds.items() if kind != "none"]):
        return find_views(array, known), dict(known)
    time_first = min(ways, key=lambda way: np.abs(planes[way].mean(axis=1)).mean())
    bands, kind = planes[time_first], kinds[time_first]
    fields = {"per_utterance": kind, "time_first": time_first, "highest_first": False, "n_mels": len(bands), **known}
    bands = bands[::-1] if fields["highest_first"] else bands
    mean, std = average_voice.statistics(band_corners(len(bands), 0, _USUAL_TOP_HZ, True)[1:-1])
    voiced = bands + mean * bands.std() / std.mean() if kind == "mean" else bands * std + mean
    reading = {"time_first": False, "highest_first": False, "two_sided": False, "compression": "log", "gain": 1.0}
    view = find_views(voiced.astype(bands.dtype), reading)[0]
    numbers = view.estimate.numbers | {name: (view.estimate.numbers[name][0], _UNTOLD) for name in _OF_THE_SPECTRUM}
    axes = {name: fields[name] for name in ("time_first", "highest_first")}
    n_frames, estimate = plane.shape[not time_first], replace(view.estimate, numbers=numbers)
    return [view._replace(n_frames=n_frames, estimate=estimate, fields=view.fields | axes)], fields
