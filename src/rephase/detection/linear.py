"""From a view of linear bins, or of rows on a stated axis, to its STFT and its scale."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rephase.conventions import layout, levels, regridding
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset
from rephase.detection.curves import curve_of, stored_per_neper
from rephase.detection.findings import (
    INTERPOLATED,
    NO_FRAMES,
    SCALE,
    UNCONFIRMED,
    Candidate,
    Detection,
    Fields,
    best,
    confidences,
)
from rephase.detection.scales import Scales
from rephase.detection.sizes import misfit_db, size_candidates, trial_scores, with_trials
from rephase.detection.unit_trials import SPREAD, fitted_unit
from rephase.detection.views import View, stated_axis
from rephase.dsp.arrays import Array
from rephase.errors import InputError

_SIZES = ("n_fft", "win_length", "hop_length", "window", "dropped_rows")
_TRIAL_FRAMES = 4000
_OWN_FRAMES_DB, _CLEAR_DB = -25, -21  # misfits: one that only a signal's own frames reach, and one that JPEG does not


def as_linear(views: list[View], known: Mapping[str, Any], n_samples: int | None) -> Detection:
    view, axis = views[0], stated_axis(known)
    if axis and axis.axis == "log" and not view.is_picture:
        known = {**_sizes_for_octaves(view, axis, known, n_samples), **known}
    sizes = size_candidates(view, known, n_samples)
    if not sizes:
        raise InputError(f"No STFT with the stated sizes gives these {len(view.values)} rows.")
    preset = replace(
        axis or Preset(sr=known.get("sr")), **view.fields, **{name: sizes[0].fields[name] for name in _SIZES}
    )
    preset = replace(preset, two_sided=False, seconds=known.get("seconds") if known.get("sr") else None)
    by_view = [Scales(rival, known).candidates(Framing.of(preset)) for rival in views]
    if not (by_view := [options for options in by_view if options and best(options).score > -np.inf]):
        raise InputError("The values cannot be on the stated scale. Leave out compression, gain, offset and limits.")
    of_the_rows = confidences(sizes, ("n_fft", "dropped_rows"))  # trials do not compare other rows, unless resized
    magnitudes = [partial(_magnitude, view, replace(preset, **best(options).fields)) for options in by_view]
    chosen = best(sizes := with_trials(sizes, magnitudes[0])).fields
    if len(by_view) > 1:
        bonuses = trial_scores([(magnitude_for(chosen), chosen) for magnitude_for in magnitudes])
        by_view = [[scale.plus(bonus) for scale in scales] for scales, bonus in zip(by_view, bonuses, strict=True)]
    scales = [scale for scales in by_view for scale in scales]
    fields = {name: chosen[name] for name in _SIZES} | best(scales).fields
    # Outside a figure the estimator's unit gives the better sound, most of all under JPEG.
    if view.fields.get("plot_area") and fields["compression"] == "db" and "gain" not in known:
        scales = _by_fitted_unit(views, known, replace(preset, **fields), chosen) or scales
    fields |= best(scales).fields
    preset = replace(preset, **fields)
    if n_samples:
        fields["framing"] = _framing(view, preset, n_samples, chosen["is_stretched"])
    confidence = confidences(sizes, _SIZES) | ({} if chosen["is_resized"] else of_the_rows) | confidences(scales, SCALE)
    assumed = {"sr": "no array tells it"} | ({"hop_length": INTERPOLATED} if chosen["is_stretched"] else {})
    lacks_frames = view.lacks_frames(known)
    if view.is_picture and not (n_samples or "hop_length" in known):
        misfit = misfit_db(_magnitude(view, preset, chosen), Framing.of(preset).stft)
        lacks_frames &= not (view.grid.is_raster and misfit < _OWN_FRAMES_DB)
        assumed |= {"hop_length": UNCONFIRMED} if misfit > _CLEAR_DB else {}
    is_resized = (chosen["is_resized"] and not axis) or view.estimate.probability("resized_frames") > 0.5
    if "seconds" not in known and (is_resized or lacks_frames):
        if not known.get("sr"):
            raise InputError("The spectrogram looks resized. Pass its sample rate as sr, and its duration as seconds.")
        fields["seconds"] = round((view.n_frames - 1) * chosen["hop_length"] / known["sr"], 3)
        assumed["seconds"] = "the spectrogram looks resized, so state its duration"
    return Detection(view.fields | fields, confidence, assumed, lacks=NO_FRAMES * lacks_frames)


def _sizes_for_octaves(view: View, axis: Preset, known: Mapping[str, Any], n_samples: int | None) -> Fields:
    """Return the sizes that serve a constant-Q or wavelet transform, which has no one window to find."""
    if not {"fmin", "fmax"} <= known.keys():
        raise InputError(regridding.NO_ENDS)
    stated = {name: known[name] for name in (*_SIZES, "seconds") if name in known}
    if n_samples and not stated.keys() & {"hop_length", "seconds"}:
        stated["hop_length"] = max(1, round(n_samples / view.n_frames))
    fields = regridding.framing_for(replace(axis, **stated), len(view.values)).explicit_fields
    return {name: fields[name] for name in _SIZES}


def _by_fitted_unit(views: list[View], known: Mapping[str, Any], preset: Preset, sizes: Fields) -> list[Candidate]:
    """Return the scales, each with a window, once trials near the preset's have replaced the estimator's unit."""
    view = next(view for view in views if view.curve[:2] == curve_of(preset)[:2])
    windows = [known["window"]] if "window" in known else list(dict.fromkeys(["hann", preset.window]))
    if (found := fitted_unit(preset, windows, partial(_magnitude, view, sizes=sizes))) is None:
        return []
    unit = -np.log(stored_per_neper(replace(preset, gain=found[0]))), SPREAD
    view = view._replace(estimate=replace(view.estimate, numbers=view.estimate.numbers | {"scale": unit}))
    scales = Scales(view, known).candidates(Framing.of(preset))
    return [scale._replace(fields=scale.fields | {"window": found[1]}) for scale in scales]


def _framing(view: View, preset: Preset, n_samples: int, is_stretched: bool) -> str:
    """Return the first of the usual framings that gives the view's number of frames, or misses it by one."""
    if view.grid.is_raster:  # each column stands for the samples below it
        return "same"
    counts = view.grid.frame_counts if is_stretched else (view.n_frames,)

    def error(framing: str) -> int:
        n_frames = Framing.of(replace(preset, framing=framing)).n_frames(n_samples)
        return min([2, *(abs(n_frames - count) for count in counts)])

    # Only an exact length tells "same", which is within a frame of centred.
    return min(["centred", "uncentred", *["same"] * (not preset.seconds)], key=error)


def _magnitude(view: View, preset: Preset, sizes: Fields) -> Array:
    """Return the view's first frames (frequency, time) as they would be decoded with these sizes."""
    values = view.values[:, :_TRIAL_FRAMES]
    seconds = preset.seconds * values.shape[1] / view.n_frames if preset.seconds and sizes["is_stretched"] else None
    preset = replace(preset, seconds=seconds, **{name: sizes[name] for name in _SIZES})
    values, is_outside, _ = regridding.regridded(values, preset, may_be_frames=not seconds)
    magnitude = levels.expand(values, preset) ** (1 / preset.power) * ~is_outside[:, None]
    return layout.with_dropped_rows(magnitude, preset)
