"""How an array differs from what a call says of it, and the call that would be right."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset, load_preset
from rephase.detection.curves import curve_of, stored_per_neper
from rephase.detection.findings import NO_PRESET, SURE, UnreadableError
from rephase.detection.views import busiest_plane
from rephase.errors import InputError
from rephase.pipeline.decode import decode
from rephase.pipeline.describe import Convention

LEAST_FACTOR = {"scale": math.log(1.25), "overlap": math.log(1.15)}  # that is worth a warning
_EXACT_DB, _BETTER_DB = -25, 2  # of a trial's misfit
_VERY_SURE = 0.95
# Of the caller's keywords, when the rest is worked out anew.
_KEPT = ("sr", "center", "mean", "std", "statistics", "per_utterance")
_SIZES = ("hop_length", "win_length", "window")
_DETECTED = (*SCALE_FIELDS, "n_fft", "power", "dropped_rows", "highest_first", "time_first", "two_sided")
_DETECTED += ("channels_last", "image", "colormap", "plot_area", "seconds")


def advice(array: Any, convention: Convention, is_hop_assumed: bool = False, otherwise: str = "") -> str | None:
    """Say how the array differs from what the call says, and give the right call. None if nothing is sure to.

    `otherwise` is added if the values are plain dB or logarithms. An array that is no spectrogram is refused.
    """
    try:
        return _advice(array, convention, is_hop_assumed, otherwise)
    except UnreadableError as error:
        if error.probability > _VERY_SURE:
            raise
    except InputError:  # a reading that was only tried must not refuse the caller's
        pass
    return None


def _advice(array: Any, convention: Convention, is_hop_assumed: bool, otherwise: str) -> str | None:
    from rephase.detection.conclusion import examine

    said = convention.preset
    kept = _KEPT + (() if said.n_mels else _SIZES)
    known = {name: value for name, value in convention.keywords.items() if name in kept}
    detection = examine(array, known, named={"": said} if said.n_mels else {})
    found, name = load_preset(detection.fields), next(iter(detection.ranking), "")
    is_linear = not (found.n_mels or said.n_mels)
    if is_linear:  # what no array tells stays as the caller said it
        detected = _DETECTED + (_SIZES if is_hop_assumed or not said.hop_length else ())
        found = replace(said, **{name: getattr(found, name) for name in detected})
    signs = {field: sign for field, sign in _differences(said, found) if detection.confidence.get(field, 1) >= SURE}
    if not signs or min(detection.confidence.get(name, 1) for name in ("time_first", "n_mels")) < SURE:
        return None
    if is_linear and "scale" in signs and not otherwise and _fits_as_it_is(array, said, found):
        return None
    if said.n_mels and signs.keys() == {"highest_first"} and not _fits_better_upside_down(array, said):
        return None
    named = convention.name or ("librosa_mel" if said.n_mels else "librosa")
    source = (name != NO_PRESET and name) or (named if bool(found.n_mels) == bool(said.n_mels) else "librosa")
    # A plain logarithm is also undone by hand. Other advice would mislead.
    is_plain = abs(found.gain - 1) < 0.2 and found.compression in ("db", "log")
    is_plain = is_plain and not (found.mean or found.lacks_statistics)
    return f"{' '.join(signs.values())} If so, call {_written(source, found)}, or let the preset auto work it out." + (
        f" {otherwise}" if is_plain and otherwise else ""
    )


def _fits_as_it_is(array: Any, said: Preset, found: Preset) -> bool:
    """Whether a trial speaks for the caller's scale. Tones, clicks and smoothed magnitudes can look like another."""
    from rephase.detection.sizes import misfit_db

    readings = (decode(array, Convention(preset)) for preset in (said, found))
    as_said, as_found = (misfit_db(busiest_plane(reading.values), reading.framing.stft) for reading in readings)
    # A logarithm that is taken for a magnitude is so flat that it fits fairly well.
    return as_said < _EXACT_DB or (curve_of(found).shape != "log" and as_found > as_said - _BETTER_DB)


def _fits_better_upside_down(array: Any, said: Preset) -> bool:
    """A hiss or a tick can slope the wrong way. Unlike bins, bands that are upside down fit no signal well."""
    from rephase.detection.mel_trials import mel_misfit_db

    bands = busiest_plane(decode(array, Convention(said)).values)
    return mel_misfit_db(bands[::-1], said) < mel_misfit_db(bands, said) - _BETTER_DB


def _differences(said: Preset, found: Preset) -> Iterator[tuple[str, str]]:
    """Yield the field and a sentence for each difference that would spoil the sound."""
    if found.is_picture and (found.plot_area != said.plot_area or not said.is_picture):
        yield "colormap", f"The array looks like a {'figure with axes' if found.plot_area else 'picture'}."
    if bool(found.n_mels) != bool(said.n_mels):
        yield "n_mels", f"The rows look like {'mel bands' if found.n_mels else 'linear bins'}."
    if found.time_first != said.time_first:
        yield "time_first", f"{'Time' if found.time_first else 'Frequency'} seems to come first."
    if (found.highest_first or found.image) != (said.highest_first or said.image):
        yield "highest_first", "The frequencies seem to run the other way."
    if found.dropped_rows != said.dropped_rows:
        rows = {"none": "no row", "dc": "the row at 0 Hz", "nyquist": "its highest row", "both": "its end rows"}
        yield "dropped_rows", f"The spectrogram seems to lack {rows[found.dropped_rows]}."
    if found.lacks_statistics and not said.lacks_statistics:
        yield "per_utterance", "Each band's mean over time was removed."
    is_rescaled = abs(math.log(stored_per_neper(found) / stored_per_neper(said))) > LEAST_FACTOR["scale"]
    if is_rescaled or curve_of(found)[:2] != curve_of(said)[:2]:
        yield "scale", f"The values look {_scale_in_words(found)}."
    if found.hop_length and not (found.n_mels or said.n_mels or said.hop_length):
        overlap = 1 - found.hop_length / (said.win_length or found.n_fft or 1)
        if abs(math.log((1 - overlap) / (1 - (said.overlap or 0)))) > LEAST_FACTOR["overlap"]:
            yield "hop_length", f"The frames seem to lie {found.hop_length} samples apart."


def _scale_in_words(preset: Preset) -> str:
    if preset.compression == "none":
        return f"uncompressed, and like a {'power' if preset.power == 2 else 'magnitude'}"
    kind = {"db": "dB", "log": "natural logarithms", "root": "roots"}.get(preset.compression, preset.compression)
    return f"like {kind}" + " on another scale" * (preset.gain != 1 or preset.std is not None)


def _written(source: Any, found: Preset) -> str:
    """Return the call of `invert` that gives `found`, starting from the preset `source`."""
    base = load_preset(source, {"sr": found.sr} if found.sr else {})
    implied = Framing.of(base).explicit_fields if base.n_mels and base.sr else vars(base)
    changes = {
        name: value
        for name, value in vars(found).items()
        if not (np.array_equal(value, getattr(base, name)) or np.array_equal(value, implied[name]))
    }
    changes |= {"sr": found.sr} if found.sr not in (None, load_preset(source).sr) else {}
    keywords = [
        f"{name}={name if np.size(value) > 4 or callable(value) else repr(value)}"
        for name, value in changes.items()
        if not (name in ("default_n_fft", "sr") and value is None) and (name, value) != ("win_length", found.n_fft)
    ]
    first = repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else "preset"
    return f"invert({', '.join(['S', first, *keywords])})"
