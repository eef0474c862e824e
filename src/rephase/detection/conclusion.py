"""From an array and the fields that are known to a whole preset."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions import layout, levels
from rephase.conventions.framing import Framing
from rephase.conventions.preset import Preset, load_preset, stated_fields
from rephase.detection.calibration import calibrated
from rephase.detection.findings import NO_PRESET, Detection, UnreadableError, best, confidences, in_order, probabilities
from rephase.detection.mel_trials import with_mel_trials
from rephase.detection.mels import mel_candidates
from rephase.detection.outcomes import chances
from rephase.detection.scales import Scales
from rephase.detection.sizes import size_candidates, trial_scores, with_trials
from rephase.detection.views import View, find_views
from rephase.dsp.arrays import Array, as_array, check_spectrogram_shape
from rephase.errors import InputError

_SIZES = ("n_fft", "win_length", "hop_length", "window", "dropped_rows")
_BANDS = ("n_fft", "win_length", "hop_length", "fmin", "fmax", "htk", "norm", "preemphasis")
_SCALE = ("power", "compression", "exponent", "gain")
_TRIAL_FRAMES, _RANKED = 4000, 4
_SURELY = 0.8  # the probability from which a resizing, or a last bin, is taken as a fact
_INTERPOLATED = "the resized spectrogram is interpolated onto it"
_LEAST_DEVIATION = 0.55  # of standardised values
_UNREADABLE = {
    "logarithmic": "The rows look spaced by octaves, as in a constant-Q transform or on a logarithmic axis. Only "
    "linear bins and mel bands are read: draw a picture with y_axis='linear' or 'mel', or invert a constant-Q "
    "magnitude with librosa.griffinlim_cqt.",
    "cepstral": "The rows look like MFCCs, which are no spectrogram: call mfcc_to_audio(S) with their sr and sizes.",
    "standardised": "Each band looks standardised, which takes out the sound's spectrum. It cannot be inverted "
    "without its statistics: pass mean= and std= for each band, or statistics=FILE.",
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
    views = find_views(_real(S), known)
    view = views[0]
    if known.get("seconds") and known.get("sr"):
        n_samples = round(known["seconds"] * known["sr"])
    is_mel = _kind(view, known, base is not None) == "mel"
    found = _as_mel(views, known, named, n_samples) if is_mel else _as_linear(views, known, n_samples)
    fields = vars(load_preset(found.fields | known, {"center": overrides["center"]} if "center" in overrides else {}))
    confidence = found.confidence | view.confidence
    if base is not None:  # it states the bands
        confidence = {name: p for name, p in confidence.items() if name not in _BANDS}
    elif "n_mels" not in known:
        confidence["n_mels"] = view.estimate.probability("kind", "mel" if is_mel else "linear")
    assumed = found.assumed | {"framing": "it only moves the sound in time"}
    if fields["relative_to_peak"] and not fields["peak"]:
        assumed["relative_to_peak"] = "the level is lost, so the sound is normalised"
    fields = in_order(fields, [*known, *confidence.keys() - {"exponent", "gain"}, "framing"])
    return replace(
        found,
        fields=fields,
        confidence={name: confidence[name] for name in fields if name in confidence.keys() - known - assumed.keys()},
        assumed={name: reason for name, reason in assumed.items() if name not in known},
        ranking={str(base) if name == "base" else name: share for name, share in found.ranking.items()},
        looks_like_sound=view.estimate.likeliest("kind")[0] != "other" or "n_mels" in known,
    )


def _real(S: Any) -> Array:
    array = as_array(S, "The spectrogram")
    check_spectrogram_shape(array, "The spectrogram")
    array = np.abs(array) if array.dtype.kind == "c" else array
    is_picture = array.dtype == np.uint8 and array.ndim == 3  # its levels become floats
    return array if is_picture or (array.dtype.kind == "f" and array.itemsize >= 4) else array.astype(np.float32)


def _kind(view: View, known: Mapping[str, Any], has_base: bool) -> str:
    """Return "linear" or "mel", or refuse the array. A stated `n_mels` overrules the estimator."""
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
    is_mel = has_base or known.keys() & {"fmin", "fmax", "htk", "norm"} or scores["mel"] > scores["linear"]
    return "mel" if is_mel else "linear"


def _as_mel(
    views: list[View], known: Mapping[str, Any], named: Mapping[str, Preset], n_samples: int | None
) -> Detection:
    resized = [axis for axis in ("rows", "frames") if views[0].estimate.probability(f"resized_{axis}") > _SURELY]
    if resized and "seconds" not in known and views[0].is_picture and not named:
        raise InputError(
            "This looks like a mel spectrogram that was drawn at another size, so its pixels are neither its bands nor "
            "its frames. Pass its duration as seconds, and n_mels if you know it."
        )
    candidates = [candidate for view in views for candidate in mel_candidates(view, known, named, n_samples)]
    if not candidates:
        raise InputError("This looks like a mel spectrogram, but no bands fit it with the stated fields.")
    candidates = candidates if resized else with_mel_trials(candidates, views[0])
    chosen, ranking = best(candidates), defaultdict[str, float](float)
    for candidate, share in zip(candidates, probabilities(candidates), strict=True):
        ranking[candidate.name] += share
    order = sorted(ranking, key=lambda name: (name != chosen.name, -round(ranking[name], 6)))[:_RANKED]
    assumed = {"sr": "no array tells it"}
    if chosen.name == NO_PRESET:
        assumed["n_fft"] = "beside the window's length, it hardly shows in mel bands"
    if "seconds" in known:
        grid = {"rows": "n_mels", "frames": "hop_length"}
        assumed |= {grid[axis]: _INTERPOLATED for axis in resized}
    ranked = {name: ranking[name] for name in order if ranking[name] >= 0.005}
    is_timed = n_samples or known.keys() & {"seconds", "hop_length"}
    kind = "preset" if chosen.name != NO_PRESET else "free, timed" if is_timed else "free"
    confidence = confidences(candidates, (*_BANDS, *_SCALE))
    return Detection(chosen.fields, confidence, assumed, ranked, *chances(candidates, known), kind=kind)


def _as_linear(views: list[View], known: Mapping[str, Any], n_samples: int | None) -> Detection:
    view = views[0]
    sizes = size_candidates(view, known, n_samples)
    if not sizes:
        raise InputError(f"No STFT with the stated sizes gives these {len(view.values)} rows.")
    first = sizes[0].fields
    preset = Preset(sr=known.get("sr"), **{name: first[name] for name in _SIZES})
    by_view = [Scales(rival, known).candidates(Framing.of(preset)) for rival in views]
    if not (by_view := [options for options in by_view if options and best(options).score > -np.inf]):
        raise InputError("The values cannot be on the stated scale. Leave out compression, gain, offset and limits.")
    confidence = confidences(sizes, ("n_fft", "dropped_rows"))
    if not (first["is_resized"] or first["is_stretched"]):
        magnitudes = [_magnitude(view, replace(preset, **best(options).fields)) for options in by_view]
        sizes = with_trials(sizes, magnitudes[0])
        bonuses = (
            trial_scores([(magnitude, best(sizes).fields) for magnitude in magnitudes])
            if len(magnitudes) > 1
            else [0.0]
        )
        by_view = [[scale.plus(bonus) for scale in scales] for scales, bonus in zip(by_view, bonuses, strict=True)]
    scales, chosen = [scale for scales in by_view for scale in scales], best(sizes).fields
    fields = view.fields | best(scales).fields | {name: chosen[name] for name in _SIZES}
    confidence = confidences(sizes, _SIZES) | confidence | confidences(scales, _SCALE)
    assumed = {"sr": "no array tells it"} | ({"hop_length": _INTERPOLATED} if chosen["is_stretched"] else {})
    if "seconds" not in known and (chosen["is_resized"] or view.estimate.probability("resized_frames") > 0.5):
        if not known.get("sr"):
            raise InputError("The spectrogram looks resized. Pass its sample rate as sr, and its duration as seconds.")
        fields["seconds"] = round((view.n_frames - 1) * chosen["hop_length"] / known["sr"], 3)
        assumed["seconds"] = "the spectrogram looks resized, so state its duration"
    # A figure's axis may be cut short. Only the bin at half the rate, which is real, shows that it is not.
    has_top_bin = not chosen["is_resized"] and view.estimate.probability("dropped_rows", "none") > _SURELY
    is_open = view.fields.get("plot_area") and not (has_top_bin or "plot_area" in known)
    unread = "that the plot reaches half of sr (if its axis ends lower, pass twice that end as sr)" * bool(is_open)
    return Detection(fields, confidence, assumed, unread=unread)


def _magnitude(view: View, preset: Preset) -> Array:
    return layout.with_dropped_rows(levels.expand(view.values[:, :_TRIAL_FRAMES], preset) ** (1 / preset.power), preset)
