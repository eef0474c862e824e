"""Figures of mel bands whose cells are lost. librosa draws them on an axis in Hz, and others evenly."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions import regridding
from rephase.conventions.preset import LIBROSAS_BANDS, Preset
from rephase.detection.estimator import estimate
from rephase.detection.findings import Fields
from rephase.detection.harmonics import Harmonics
from rephase.detection.views import FINAL_PATCHES, View, on_curve, patches_of
from rephase.dsp.mel import band_corners

_USUAL_LOWEST_HZ, _USUAL_HIGHEST_HZ = (0, 20, 40, 80), 8000


def on_a_hertz_axis(view: View, known: Mapping[str, Any]) -> Fields | None:
    """Return the fields of the bands if that axis is stated, or puts the harmonics in place better than an even one."""
    if not (known.get("sr") and known.get("hertz_axis", True)):
        return None
    n_rows, nyquist = len(view.values), known["sr"] / 2
    stated = {name: known[name] for name in ("n_mels", "fmin", "fmax", "htk") if name in known}
    tops = (
        [Preset(sr=known["sr"], fmax=stated["fmax"]).top_hz]
        if "fmax" in stated
        else [nyquist, min(nyquist, _USUAL_HIGHEST_HZ)]
    )
    harmonics, fits = Harmonics(view.values, view.curve), {}
    for top in tops:
        bands = Preset(**{"n_mels": LIBROSAS_BANDS, **stated, "sr": known["sr"], "fmax": top})
        centres = band_corners(bands.n_mels or 0, bands.fmin, top, bands.htk)[1:-1]
        fits[harmonics.fit(np.interp(np.arange(n_rows), regridding.mel_places(bands, n_rows), centres))] = bands
    even = itertools.product([stated["fmin"]] if "fmin" in stated else _USUAL_LOWEST_HZ, tops, (False, True))
    if "hertz_axis" not in known and max(fits) < max(harmonics.fit(band_corners(n_rows, *bank)[1:-1]) for bank in even):
        return None
    return {name: getattr(fits[max(fits)], name) for name in ("n_mels", "fmin", "fmax", "htk")} | {"hertz_axis": True}


def with_even_bands(view: View, fields: Fields) -> View:
    """Return the view with one row for each of the bands that `on_a_hertz_axis` found."""
    values = regridding.sampled(view.values, regridding.mel_places(Preset(**fields), len(view.values)), 0)
    found = estimate(
        on_curve(patches_of(values := values.clip(view.values.min(), view.values.max()), FINAL_PATCHES), view.curve)
    )
    choices = found.choices | {"resized_frames": view.estimate.choices["resized_frames"]}
    return view._replace(values=values, estimate=replace(found, choices=choices))
