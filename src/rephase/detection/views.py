"""Finding which way an array is to be read: its colours, its axes, which end is low, and its curve."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions import diagnostics, layout, pictures, regridding
from rephase.conventions.preset import Preset
from rephase.detection.curves import Curve, curve_of, possible_curves
from rephase.detection.estimator import LEAST_FRAMES, LEAST_ROWS, RUN_FRAMES, Estimate, Patch, estimate, loudest_start
from rephase.detection.findings import Candidate, Fields, agrees, best, confidences
from rephase.detection.harmonics import Harmonics
from rephase.detection.pictures import Grid, Picture, look_at, thinning_steps
from rephase.dsp.arrays import Array
from rephase.dsp.mel import band_corners
from rephase.errors import InputError

_SEARCH_PATCHES, FINAL_PATCHES = 3, 12
_RIVAL_ODDS, _NONE_OF_THESE = 5.0, -2.5  # log odds
_UNUSUAL_AXES = {"time_first": -0.7, "highest_first": -1.5}  # log priors, for an array
_PICTURE_AXES = {"time_first": -3.0, "highest_first": 0.0}
_FIGURE_AXES = {"time_first": -10.0, "highest_first": 4.0}
_AGAINST_THE_BAR, _UNUSUAL_IN_A_FIGURE = -6.0, -2.0
SURELY = 0.8  # the probability from which a resizing, or a last bin, is taken as a fact
_ODDS_PER_FIT, _USUAL_RATE = 30.0, 16000
_SURELY_A_CHART = 0.99
_SURELY_SO = {"no": -20.0, "yes": 0.0}


class View(NamedTuple):
    """One channel's stored values (frequency, time) from the lowest frequency up, and what the estimator says of them.

    `n_frames` also counts the silent frames at the ends, which `values` leaves out. `score` is a log probability.
    """

    values: Array
    n_frames: int
    curve: Curve
    estimate: Estimate
    fields: Fields
    score: float
    confidence: dict[str, float]
    picture: Picture | None = None
    grid: Grid = Grid()

    @property
    def is_picture(self) -> bool:
        return self.picture is not None

    def lacks_frames(self, known: Mapping[str, Any]) -> bool:
        """Whether a picture's columns are not its frames, and its duration is not known either."""
        is_resized = self.is_picture and self.estimate.probability("resized_frames") > SURELY
        return "seconds" not in known and (not self.grid.has_frames or (is_resized and "hop_length" not in known))


def find_views(array: Array, known: Mapping[str, Any]) -> list[View]:
    """Try every way to read the array that agrees with the `known` fields.

    Return the likeliest, and any other curve on its axes that comes close. A root and a logarithm can look alike.
    """
    plane, fields, picture = _one_plane(array, known)
    area, steps = fields.get("plot_area"), thinning_steps(array, plane, fields) if known.get("seconds") else (1, 1)
    values = plane[steps[0] // 2 :: steps[0], steps[1] // 2 :: steps[1]]
    for name in ("mean", "std"):
        if isinstance(known.get(name), tuple) and len(known[name]) not in values.shape:
            raise InputError(f"{name} has {len(known[name])} values, but the spectrogram's shape is {values.shape}.")
    priors = _FIGURE_AXES if area else _PICTURE_AXES if picture else _UNUSUAL_AXES
    axes = [dict(zip(priors, flags, strict=True)) for flags in itertools.product((False, True), repeat=2)]
    candidates = []
    for way in (way for way in axes if agrees(way, known)):
        if (upright := _upright(values, way, known)) is None:
            continue
        patches, prior = patches_of(upright, _SEARCH_PATCHES), sum(priors[name] for name in way if way[name])
        for curve, usualness in _curves(upright, known).items():
            score = estimate(on_curve(patches, curve)).is_upright + prior + usualness
            score += _UNUSUAL_IN_A_FIGURE * bool(area and curve.shape != "log")
            score += _AGAINST_THE_BAR * bool(picture and picture.has_bar and curve.sign < 0)
            candidates.append(Candidate({**way, "curve": curve}, score))
    if not candidates:
        raise InputError(
            f"The convention cannot be told from the shape {values.shape}: that takes {LEAST_ROWS} rows, and "
            f"{LEAST_FRAMES} frames that are not all alike. Name a preset, or state the fields."
        )
    if area and not best(candidates).fields["highest_first"]:
        candidates = _with_harmonics(candidates, values, known)
    first = best(candidates)
    axes_of = {name: first.fields[name] for name in priors}
    upright = _upright(values, axes_of, known)
    assert upright is not None
    if axes_of["highest_first"] and fields.get("image"):  # which flips the rows itself
        raise InputError("This looks like Riffusion's stereo image, but upside down. Name the preset riffusion.")
    order = -1 if axes_of["time_first"] else 1
    (n_rows, n_frames), (row_step, frame_step) = values.shape[::order], steps[::order]
    grid = Grid.of(array, plane, area, axes_of["time_first"])
    is_resized = {"rows": row_step > 1, "frames": frame_step > 1 or not (grid.has_frames or grid.is_raster)}
    facts = {f"resized_{axis}": _SURELY_SO for axis in is_resized if is_resized[axis]}
    if max(steps) > 1 and (unthinned := _upright(plane, axes_of, known)) is not None:  # thinned, a chart may pass
        found = estimate(on_curve(patches_of(unthinned, _SEARCH_PATCHES), first.fields["curve"]))
        facts |= {"kind": found.choices["kind"]} if found.probability("kind", "other") > _SURELY_A_CHART else {}
    fields |= axes_of | {"two_sided": len(upright) != n_rows}
    rivals = [
        candidate
        for candidate in candidates
        if agrees(axes_of, candidate.fields) and candidate.score > first.score - _RIVAL_ODDS
    ]
    sureness = confidences([*candidates, Candidate({}, _NONE_OF_THESE)], axes_of)
    patches, views = patches_of(upright, FINAL_PATCHES), []
    for rival in sorted(rivals, key=lambda candidate: -candidate.score)[:2]:
        found = estimate(on_curve(patches, curve := rival.fields["curve"]))
        found = replace(found, choices=found.choices | facts)
        views.append(View(upright, n_frames, curve, found, fields, rival.score - first.score, sureness, picture, grid))
    return views


def _with_harmonics(candidates: list[Candidate], values: Array, known: Mapping[str, Any]) -> list[Candidate]:
    """Let the harmonics say which way up a figure is. Its slope may mislead, as under Praat's pre-emphasis."""
    leader, fits = best(candidates).fields, {}
    top = Preset(sr=known.get("sr") or _USUAL_RATE, fmax=known.get("fmax")).top_hz
    for flag in (False, True):
        rows = layout.unarranged(values, Preset(time_first=leader["time_first"], highest_first=flag))
        axes = np.linspace(known.get("fmin", 0), top, len(rows)), band_corners(len(rows), 0, top, False)[1:-1]
        fits[flag] = max(map(Harmonics(rows, leader["curve"]).fit, axes))
    odds = _ODDS_PER_FIT * (fits[True] - fits[False])
    return [candidate.plus(odds * candidate.fields["highest_first"]) for candidate in candidates]


def stated_axis(known: Mapping[str, Any]) -> Preset | None:
    """Return a preset with the stated axis of rows that are no mel bands, or None if that is an STFT's own."""
    stated = {name: known[name] for name in ("sr", "fmin", "fmax") if name in known}
    if not (axis := Preset(**stated, axis=known.get("axis") or "linear")).has_own_axis:
        return None
    regridding.check_axis(axis)
    return axis


def patches_of(values: Array, count: int) -> list[Patch]:
    """Return the loudest patch, and others from the whole length and height that are not silent."""
    starts = np.linspace(0, max(0, values.shape[1] - RUN_FRAMES), 2 * count - 1).astype(int)[1::2]
    others = [Patch.of(values, start, 0.618 * index % 1) for index, start in enumerate(starts, start=1)]
    sounding = [patch for patch in others if np.ptp(patch.values[:, :RUN_FRAMES]) > 0]
    return [Patch.of(values, loudest_start(values)), *sounding]


def on_curve(patches: list[Patch], curve: Curve) -> list[Patch]:
    return [patch._replace(values=curve.logarithm(patch.values)) for patch in patches]


def busiest_plane(values: Array) -> Array:
    """Return the item (rows, columns) of a batch that changes most often, and so has the least padding."""
    if values.ndim == 2:
        return values
    some = np.nan_to_num(values[..., :: -(-values.shape[-2] // 32), :: -(-values.shape[-1] // 32)])
    changes = np.count_nonzero(some[..., 1:] != some[..., :-1], axis=(-2, -1))
    return np.asarray(values[np.unravel_index(changes.argmax(), changes.shape)])


def without_constant_ends(values: Array) -> Array:
    """Cut padding and digital silence off both ends of values (frequency, time)."""
    some = values[:: -(-len(values) // 16)]
    varying = np.flatnonzero(some.min(axis=0) < some.max(axis=0))
    return values[:, varying[0] : varying[-1] + 1] if len(varying) else values[:, :0]


def _curves(values: Array, known: Mapping[str, Any]) -> dict[Curve, float]:
    curves = possible_curves(float(values.min()), float(values.max()))
    if "compression" not in known:
        return curves
    stated = curve_of(Preset(**{name: known[name] for name in ("compression", "gain", "offset") if name in known}))
    is_open = "gain" not in known and stated.shape != "log1p"
    return {curve: prior for curve, prior in curves.items() if curve.shape == stated.shape} if is_open else {stated: 0}


def _one_plane(array: Array, known: Mapping[str, Any]) -> tuple[Array, Fields, Picture | None]:
    """Return the stored values (rows, columns) of a picture or of one channel, and the fields that lead to them."""
    picture = Picture({"image": True}) if known.get("image") else None
    if not picture and (known.get("colormap") or (pictures.is_picture(array.shape) and not known.get("channels_last"))):
        picture = look_at(array, known)
    is_last = known.get("channels_last", array.ndim == 3 and bool(diagnostics.channels_last(array.shape)))
    fields: Fields = dict(picture.fields) if picture else {"channels_last": True} if is_last else {}
    axis = stated_axis(known) if known.get("axis") in ("linear", "log") else None
    plane = busiest_plane(
        layout.unarranged(array, replace(axis or Preset(hertz_axis=known.get("hertz_axis", False)), **fields))
    )
    plane = plane.astype(np.result_type(plane, np.float32), copy=False)
    if not (is_finite := np.isfinite(plane)).all():
        plane = np.where(is_finite, plane, plane.min(where=is_finite, initial=0))
    return plane, fields, picture


def _upright(values: Array, axes: Fields, known: Mapping[str, Any]) -> Array | None:
    """Return the values (frequency, time), without standardisation, padding or a mirrored half. None if too few."""
    values = layout.unarranged(values, Preset(**axes))
    mean, std = (np.reshape(known.get(name) or neutral, (-1, 1)) for name, neutral in (("mean", 0), ("std", 1)))
    if {len(mean), len(std)} - {1, len(values)} or len(values) < LEAST_ROWS:
        return None
    if (values := without_constant_ends(values)).shape[1] < LEAST_FRAMES:
        return None
    values = (values * std + mean).astype(values.dtype) if known.get("mean") or known.get("std") else values
    is_mirrored = known["two_sided"] if "two_sided" in known else diagnostics.two_sided(values - values.min())
    return layout.one_side(values - values.min()) + values.min() if is_mirrored else values
