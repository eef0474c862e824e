"""From an array and the fields that are known to a whole preset."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions.preset import Preset, load_preset, stated_fields
from rephase.detection.calibration import calibrated
from rephase.detection.findings import (
    INTERPOLATED,
    NO_FRAMES,
    NO_PRESET,
    SCALE,
    Detection,
    Fields,
    UnreadableError,
    best,
    confidences,
    in_order,
    probabilities,
)
from rephase.detection.linear import as_linear
from rephase.detection.mel_figures import on_a_hertz_axis, with_even_bands
from rephase.detection.mel_trials import with_mel_trials
from rephase.detection.mels import mel_candidates
from rephase.detection.outcomes import chances
from rephase.detection.pictures import losses
from rephase.detection.standardised import views_and_fields
from rephase.detection.views import SURELY, View, stated_axis
from rephase.dsp.arrays import Array, as_array, check_spectrogram_shape
from rephase.errors import InputError

_BANDS = ("n_fft", "win_length", "hop_length", "fmin", "fmax", "htk", "norm", "preemphasis")
_RANKED = 4
_BANDS_WITH_ENDS = 2.0  # log odds that an array is mel bands if its ends are stated, and not its axis
_LEAST_DEVIATION = 0.55  # of standardised values
_UNREADABLE = {
    "logarithmic": "The rows look spaced by octaves, as in a constant-Q transform or on a logarithmic axis. Pass "
    "the preset auto axis='log', with the frequencies of the first and the last row as fmin and fmax. "
    "For an exact constant-Q magnitude, librosa.griffinlim_cqt often sounds better.",
    "cepstral": "The rows look like MFCCs, which are no spectrogram: call mfcc_to_audio(S) with their sr and sizes.",
    "standardised": "Each band looks standardised, which takes out the sound's spectrum. It cannot be inverted "
    "without its statistics: pass mean= and std= for each band, or statistics=FILE. For an average voice's, pass "
    "per_utterance='mean_and_std', or 'mean' if only the means were removed.",
}


def examine(
    S: Any, overrides: Mapping[str, Any], n_samples: int | None = None, named: Mapping[str, Preset] | None = None
) -> Detection:
    """Find the fields that `overrides` leaves open. `named` holds mel presets that are likelier than the others."""
    found = uncalibrated(S, overrides, n_samples, named)
    confidence, chances = calibrated(found.kind, found.confidence), calibrated(found.kind, found.chances)
    return replace(found, confidence=confidence, chances=chances)


def uncalibrated(
    S: Any, overrides: Mapping[str, Any], n_samples: int | None = None, named: Mapping[str, Preset] | None = None
) -> Detection:
    """Do the same, with the probabilities that the candidates' scores give."""
    overrides, named = dict(overrides), dict(named or {})
    if (base := overrides.pop("base", None)) is not None:
        named = {"base": load_preset(base)}
        if not named["base"].n_mels:
            raise InputError(f"base= names the preset of a mel spectrogram's bands, but {base} is linear.")
    known = stated_fields(overrides)
    views, known, is_mel = _read(_real(S), known, n_samples, base is not None)
    view = views[0]
    if known.get("seconds") and known.get("sr"):
        n_samples = round(known["seconds"] * known["sr"])
    found = _as_mel(views, known, named, n_samples) if is_mel else as_linear(views, known, n_samples)
    fields = vars(load_preset(found.fields | known, {"center": overrides["center"]} if "center" in overrides else {}))
    confidence = found.confidence | view.confidence
    if base is not None:  # it states the bands
        confidence = {name: p for name, p in confidence.items() if name not in _BANDS}
    elif not known.keys() & {"n_mels", "axis"}:
        confidence["n_mels"] = view.estimate.probability("kind", "mel" if is_mel else "linear")
    assumed = found.assumed | {"framing": "it only moves the sound in time"}
    if fields["relative_to_peak"] and not fields["peak"]:
        assumed["relative_to_peak"] = "the level is lost, so the sound is normalised"
    remarks = tuple(_remarks(view, Preset(**fields), known))
    fields = in_order(fields, [*known, *confidence.keys() - {"exponent", "gain"}, "framing"])
    return replace(
        found,
        fields=fields,
        confidence={name: confidence[name] for name in fields if name in confidence.keys() - known - assumed.keys()},
        assumed={name: reason for name, reason in assumed.items() if name not in known},
        ranking={str(base) if name == "base" else name: share for name, share in found.ranking.items()},
        looks_like_sound=view.estimate.likeliest("kind")[0] != "other" or "n_mels" in known,
        remarks=remarks,
        panel=view.picture.panel if view.picture else "",
    )


def _read(array: Array, known: Fields, n_samples: int | None, has_base: bool) -> tuple[list[View], Fields, bool]:
    """Return the array's views, the known fields with those that follow from them, and whether it has mel bands."""
    views, known = views_and_fields(array, known)
    is_mel, implied = _kind(views[0], known, has_base) == "mel", Fields()
    if not (is_mel or known.get("axis")) and stated_axis(known):
        implied |= {"axis": "linear"}
    if n_samples and known.get("sr") and views[0].lacks_frames(known):
        implied |= {"seconds": n_samples / known["sr"]}
    if implied:  # either changes how a picture is read
        views, known = views_and_fields(array, known | implied)
    if is_mel and not views[0].grid.has_rows and (bands := on_a_hertz_axis(views[0], known)):
        return [with_even_bands(view, bands) for view in views], known | bands, is_mel
    return views, known, is_mel


def _remarks(view: View, preset: Preset, known: Mapping[str, Any]) -> Iterator[str]:
    """Yield what a caller must know of a picture, beside its fields."""
    if view.picture is None:
        return
    if others := " or ".join(str(list(area)) for area in view.picture.others):
        yield f"Of several spectrograms, {view.picture.panel} is read. For another, pass plot_area={others}."
    # Only the bin at half the rate, which is real, shows that a figure's axis is not cut short. A frame may hide it.
    has_top_bin = len(view.values) == (preset.n_fft or 0) // 2 + 1 and not np.array_equal(*view.values[-2:])
    has_top_bin &= view.estimate.probability("dropped_rows", "none") > SURELY
    if preset.plot_area and not (preset.n_mels or has_top_bin or "fmax" in known):
        yield "The plot is taken to reach half of sr. If its axis ends elsewhere, pass that end as fmax."
    if lost := list(losses(view.values, view.n_frames, preset, view.curve.sign)):
        yield f"The picture has lost {', and '.join(lost)}."


def _real(S: Any) -> Array:
    array = as_array(S, "The spectrogram")
    check_spectrogram_shape(array, "The spectrogram")
    array = np.abs(array) if array.dtype.kind == "c" else array
    is_picture = array.dtype == np.uint8 and array.ndim == 3  # its levels become floats
    return array if is_picture or (array.dtype.kind == "f" and array.itemsize >= 4) else array.astype(np.float32)


def _kind(view: View, known: Mapping[str, Any], has_base: bool) -> str:
    """Return "linear" or "mel", or refuse the array. A stated `axis` or `n_mels` overrules the estimator."""
    if known.get("axis"):
        return "mel" if known["axis"] == "mel" else "linear"
    if "n_mels" in known:
        return "mel" if known["n_mels"] else "linear"
    scores, values = dict(view.estimate.choices["kind"]), view.values
    # The estimator sees no offset or unit. A mel spectrogram of white noise is flat too, but varies less.
    is_signed, has_statistics = values.min() < 0, known.get("mean") or known.get("std")
    is_centred = is_signed and not has_statistics and abs(values.mean()) < values.std() > _LEAST_DEVIATION
    for kind, is_possible in (("standardised", is_centred), ("cepstral", is_signed)):
        scores[kind] += 0 if is_possible else -np.inf
    kind = max(scores, key=scores.__getitem__)
    if kind in _UNREADABLE:
        error = UnreadableError(f"{_UNREADABLE[kind]} To overrule this, give the preset auto n_mels (None for bins).")
        error.kind, error.probability = kind, view.estimate.probability("kind", kind) * view.confidence["time_first"]
        raise error
    scores["mel"] += _BANDS_WITH_ENDS * bool(known.keys() & {"fmin", "fmax"} and not view.is_picture)
    is_mel = has_base or known.keys() & {"htk", "norm"} or scores["mel"] > scores["linear"]
    return "mel" if is_mel else "linear"


def _as_mel(
    views: list[View], known: Mapping[str, Any], named: Mapping[str, Preset], n_samples: int | None
) -> Detection:
    resized = [axis for axis in ("rows", "frames") if views[0].estimate.probability(f"resized_{axis}") > SURELY]
    candidates = [candidate for view in views for candidate in mel_candidates(view, known, named, n_samples)]
    if not candidates:
        raise InputError("This looks like a mel spectrogram, but no bands fit it with the stated fields.")
    candidates = candidates if resized else with_mel_trials(candidates, views[0])
    is_timed, ranking = n_samples or known.keys() & {"seconds", "hop_length"}, defaultdict[str, float](float)
    for candidate, share in zip(candidates, probabilities(candidates), strict=True):
        ranking[candidate.name] += share
    if is_timed and ranking[NO_PRESET] > 0.5 and best(candidates).name != NO_PRESET:  # only together do they beat it
        candidates = [candidate for candidate in candidates if candidate.name == NO_PRESET]
    chosen = best(candidates)
    order = sorted(ranking, key=lambda name: (name != chosen.name, -round(ranking[name], 6)))[:_RANKED]
    assumed = {"sr": "no array tells it"}
    if chosen.name == NO_PRESET:
        assumed["n_fft"] = "beside the window's length, it hardly shows in mel bands"
    if "seconds" in known:
        grid = {"rows": "n_mels", "frames": "hop_length"}
        assumed |= {grid[axis]: INTERPOLATED for axis in resized}
    ranked = {name: ranking[name] for name in order if ranking[name] >= 0.005}
    kind = "preset" if chosen.name != NO_PRESET else "free, timed" if is_timed else "free"
    confidence = confidences(candidates, (*_BANDS, *SCALE))
    lacks = NO_FRAMES * views[0].lacks_frames(known)
    return Detection(chosen.fields, confidence, assumed, ranked, *chances(candidates, known), kind=kind, lacks=lacks)
