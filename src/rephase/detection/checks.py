"""The estimator as a check on ordinary calls. If an array is misread, it names the call that is right."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.preset import Preset, load_preset, names
from rephase.detection.curves import POWER, curve_of, stored_per_neper
from rephase.detection.estimator import Estimate, estimate
from rephase.detection.features import LEAST_FRAMES, LEAST_ROWS
from rephase.detection.findings import SURE, UnreadableError
from rephase.detection.traits import window_width
from rephase.detection.views import busiest_plane, on_curve, patches_of, without_constant_ends
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, InputWarning, ScaleError, warn

# benchmarks/detection.py counts the false alarms and the misses that these give.
_UNLIKELY = math.log(0.02)
_LEAST_FACTOR = {"scale": math.log(1.25), "overlap": math.log(1.15)}
_LEAST_SPREADS = 5.0
_PATCHES = 6  # for a second look, if the loudest patch raises a doubt
_is_checking = ContextVar("is_checking", default=True)
_PLAIN = Preset()
_KEPT = ("sr", "center", "mean", "std", "statistics")  # of the caller's keywords, when the rest is worked out anew
_KEPT_IF_LINEAR = ("hop_length", "win_length", "window")


class Call(NamedTuple):
    """The array as the caller gave it, and the arguments of `invert` that say what the caller did."""

    array: Any
    preset: Any
    overrides: Mapping[str, Any]


def check(
    call: Call, values: Array, stft: STFT, mel_power: float | None, is_hop_assumed: bool, preset: Preset = _PLAIN
) -> None:
    """Warn if `values` (..., frequency, time), which the call takes for magnitudes or for mel bands, do not look so."""
    if values.shape[-2] < LEAST_ROWS or values.shape[-1] < LEAST_FRAMES or preset.seconds or not _is_checking.get():
        return
    values = without_constant_ends(busiest_plane(values))
    if values.shape[1] < LEAST_FRAMES:
        return
    expected = {"scale": -math.log(mel_power or 1)}
    if is_hop_assumed and not mel_power:
        expected["overlap"] = math.log(window_width(stft.taps) / stft.hop_length)
    if call.overrides.keys() & {"gain", "exponent"}:
        del expected["scale"]
    has_end_rows = not mel_power and preset.dropped_rows == "none" and stft.n_fft % 2 == 0
    for count in (1, _PATCHES):
        found = estimate(on_curve(patches_of(values, count), POWER))
        if not _is_doubtful(found, "mel" if mel_power else "linear", has_end_rows, expected):
            return
    try:
        warn(advice(call, is_hop_assumed))
    except UnreadableError as error:
        if error.kind == "standardised":
            raise
        warn(str(error))


@contextmanager
def unchecked() -> Iterator[None]:
    """Within this, `check` does nothing."""
    token = _is_checking.set(False)
    try:
        yield
    finally:
        _is_checking.reset(token)


@contextmanager
def advising(call: Call) -> Iterator[None]:
    """Within this, a refusal of the values says what they look like, if that can be told."""
    try:
        yield
    except ScaleError as error:
        try:
            found = advice(call, otherwise=error.advice)
        except UnreadableError as unreadable:
            found = str(unreadable)
        raise ScaleError(error.symptom, found or error.advice) from None


def _is_doubtful(found: Estimate, kind: str, has_end_rows: bool, expected: dict[str, float]) -> bool:
    kinds = found.choices["kind"]
    if found.is_upright < _UNLIKELY or np.logaddexp(kinds[kind], kinds["other"]) < _UNLIKELY:
        return True
    if kinds["other"] > math.log(0.5):
        return False
    if has_end_rows and found.choices["dropped_rows"]["none"] < _UNLIKELY:
        return True
    return any(
        abs(found.numbers[name][0] - value) > _LEAST_FACTOR[name] and found.distance(name, value) > _LEAST_SPREADS
        for name, value in expected.items()
    )


def advice(call: Call, is_hop_assumed: bool = False, otherwise: str = "") -> str | None:
    """Say how the array differs from what the call says, and give the right call. None if nothing is sure to.

    `otherwise` is added if the values are plain dB or logarithms.
    """
    from rephase.detection.conclusion import examine

    try:
        said = load_preset(call.preset, call.overrides)
        kept = _KEPT + (() if said.n_mels else _KEPT_IF_LINEAR)
        known = {name: value for name, value in call.overrides.items() if name in kept}
        with warnings.catch_warnings(action="error", category=InputWarning):
            detection = examine(call.array, known, named={"": said} if said.n_mels else {})
    except UnreadableError:
        raise
    except (InputError, InputWarning):
        return None
    found, name = load_preset(detection.fields), next(iter(detection.ranking), "")
    if not (found.n_mels or said.n_mels):  # what no array tells stays as the caller said it
        found = _with_the_framing_of(said, found, is_hop_assumed)
    signs = [sign for field, sign in _differences(said, found) if detection.confidence.get(field, 1) >= SURE]
    if not signs or detection.confidence["time_first"] < SURE:
        return None
    source = name or (call.preset if bool(found.n_mels) == bool(said.n_mels) else "librosa")
    is_plain = abs(found.gain - 1) < 0.2 and not found.mean and found.compression in ("db", "log") and len(signs) == 1
    return (
        f"{' '.join(signs)} If so, call {_written(source, found)}, or let the preset auto work it out."
        f"{f' {otherwise}' if is_plain and otherwise else ''}"
    )


def _with_the_framing_of(said: Preset, found: Preset, is_hop_assumed: bool) -> Preset:
    names = [
        "sr",
        "framing",
        "pad_mode",
        "preemphasis",
        "scaling",
        "remove_mean",
        "default_n_fft",
        "fft_rule",
        "overlap",
    ]
    names += [] if is_hop_assumed or not said.hop_length else ["hop_length", "win_length", "window"]
    return replace(found, **{name: getattr(said, name) for name in names})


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
    is_rescaled = abs(math.log(stored_per_neper(found) / stored_per_neper(said))) > _LEAST_FACTOR["scale"]
    if is_rescaled or curve_of(found)[:2] != curve_of(said)[:2]:
        yield "scale", f"The values look {_scale_in_words(found)}."
    if found.hop_length and not (found.n_mels or said.n_mels or said.hop_length):
        overlap = 1 - found.hop_length / (said.win_length or found.n_fft or 1)
        if abs(math.log((1 - overlap) / (1 - (said.overlap or 0)))) > _LEAST_FACTOR["overlap"]:
            yield "hop_length", f"The frames seem to lie {found.hop_length} samples apart."


def _scale_in_words(preset: Preset) -> str:
    if preset.compression == "none":
        return f"uncompressed, and like a {'power' if preset.power == 2 else 'magnitude'}"
    kind = {"db": "dB", "log": "natural logarithms", "root": "roots"}.get(preset.compression, preset.compression)
    return f"like {kind}" + " on another scale" * (preset.gain != 1 or preset.std is not None)


def _written(source: Any, found: Preset) -> str:
    """Return the call of `invert` that gives `found`, starting from the preset `source`."""
    base = load_preset(source, {"sr": found.sr} if found.sr else {})
    changes = {name: value for name, value in vars(found).items() if not np.array_equal(value, getattr(base, name))}
    changes |= {"sr": found.sr} if found.sr not in (None, load_preset(source).sr) else {}
    keywords = [
        f"{name}={name if np.size(value) > 4 or callable(value) else repr(value)}"
        for name, value in changes.items()
        if not (name in ("default_n_fft", "sr") and value is None) and (name, value) != ("win_length", found.n_fft)
    ]
    first = repr(os.fspath(source)) if isinstance(source, str | os.PathLike) else "preset"
    return f"invert({', '.join(['S', first, *keywords])})"


def check_bands(call: Call, preset: Preset, n_bands: int) -> None:
    """Warn if a variant of the named preset has this many bands, and the preset itself has not."""
    if (
        call.overrides.keys() & {"n_mels", "sr", "n_fft"}
        or not isinstance(call.preset, str)
        or preset.n_mels == n_bands
    ):
        return
    for name in names():
        if name.startswith(f"{call.preset}_") and (variant := load_preset(name)).n_mels == n_bands:
            warn(
                f"{call.preset} has {preset.n_mels} bands. These {n_bands} probably come from its model for "
                f"{variant.sr} Hz. If so, call invert(S, {name!r}). If not, pass n_mels={n_bands}."
            )
