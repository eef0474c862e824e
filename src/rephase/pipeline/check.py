"""Signs that an array is not what its convention says. Each becomes a warning or a refusal, with the right call."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from rephase.conventions import diagnostics, layout, levels, padding
from rephase.conventions.framing import Framing, stated_window_length
from rephase.conventions.preset import load_preset, names
from rephase.detection.curves import POWER, stored_per_neper
from rephase.detection.estimator import LEAST_FRAMES, LEAST_ROWS, RUN_FRAMES, Estimate, estimate
from rephase.detection.findings import UnreadableError
from rephase.detection.traits import window_width
from rephase.detection.views import busiest_plane, on_curve, patches_of, without_constant_ends
from rephase.dsp.arrays import Array
from rephase.errors import InputError, ScaleError, warn
from rephase.pipeline.advice import LEAST_FACTOR, advice
from rephase.pipeline.decode import Spectrogram, decode, misread
from rephase.pipeline.describe import Convention, Source

log = logging.getLogger("rephase")

# benchmarks/detection.py counts the false alarms that these give.
_UNLIKELY = math.log(0.02)
_LEAST_SPREADS = 5.0
_LEAST_AGREEMENT = 0.15  # of neighbours, on which side of the median they lie
_PATCHES = 6  # for a second look, if the loudest patch raises a doubt
_MOST_PEAK = 30.0  # a quiet recording's in 16-bit integers is ten times as high
_MOST_OFF_CENTRE = 3.0  # in nepers or deviations: standardised bands lie nearer to 0, even in a pause


def checked(
    array: Array, convention: Convention, length: Any = None, *, seeks_padding: bool = True, checks_values: bool = True
) -> Spectrogram:
    """Decode the array, and warn of the first sign that it is misread.

    A named preset says what shape to expect, so there a doubtful one is refused.
    """
    if convention.detection:
        if refusal := convention.detection.refusal:
            raise InputError(f"{refusal} To hear the guess all the same, pass what detect finds as the preset.")
        warn(convention.detection.caveat)
    _check_rate(convention)
    _check_standardisation(array, convention)
    with advising(array, convention):
        spectrogram = decode(array, convention, length, seeks_padding)
    values, framing, length = spectrogram.values, spectrogram.framing, spectrogram.length
    doubt = _doubt_of_the_rows(spectrogram)
    if convention.name is not None and (doubt := diagnostics.channels_last(values.shape) or doubt):
        raise misread(doubt, convention.preset)
    if seeks_padding:
        warn(padding.padding_doubt(values, spectrogram.clips, length))
    shape = padding.used_shape(values, length, framing.n_frames)
    doubt = doubt_of_the_shape(shape, framing, length, not convention.preset.hop_length, doubt)
    doubt = doubt or _doubt_of_the_variant(spectrogram)
    is_assumed = not (convention.detection or convention.fields_from(Source.ANALYSIS))
    warn(doubt or (_doubt_of_the_values(array, spectrogram) if checks_values and is_assumed else None))
    return spectrogram


@contextmanager
def advising(array: Array, convention: Convention) -> Iterator[None]:
    """Within this, a refusal of the values says what they look like, if that can be told."""
    try:
        yield
    except ScaleError as error:
        try:
            found = advice(array, convention, otherwise=error.advice)
        except UnreadableError as unreadable:
            found = str(unreadable)
        raise ScaleError(error.symptom, found or error.advice) from None


def check_level(peak: float, convention: Convention) -> None:
    """Warn if the sound's peak shows that a logarithmic tool was given 16-bit integers."""
    if peak > _MOST_PEAK and convention.preset.compression != "none" and not convention.states("full_scale"):
        warn(
            f"The sound peaks at {peak:,.0f}, far above full scale. If the tool was given 16-bit integers, "
            "pass full_scale=32768. To keep this level, pass full_scale=1."
        )


def _check_rate(convention: Convention) -> None:
    name = convention.name
    if convention.preset.needs_sr and not convention.states("sr") and isinstance(name, str) and name in names():
        raise InputError(f"The tool of the preset {name} has no default rate. Pass the sr that it was given.")


def _check_standardisation(array: Array, convention: Convention) -> None:
    """Refuse mel bands that contradict `per_utterance`, and say so if an average voice's statistics stand in."""
    preset = convention.preset
    if not (preset.n_mels and levels.per_neper(preset)) or preset.is_picture or array.dtype.kind != "f":
        return
    bands = without_constant_ends(busiest_plane(layout.unarranged(array, preset)))
    found = diagnostics.standardisation(bands)
    if found not in ("none", preset.per_utterance) and not isinstance(preset.mean, tuple):
        sign = "the mean 0" if found == "mean" else "the mean 0 and the deviation 1"
        raise InputError(
            f"The bands were standardised over this utterance: each has {sign}. "
            f"Pass their statistics as mean= and std=, or per_utterance={found!r} to use an average voice's."
        )
    if not preset.lacks_statistics:
        return
    unit = stored_per_neper(preset) if preset.per_utterance == "mean" else 1.0
    if bands.size and np.abs(bands.mean(axis=1)).mean() > _MOST_OFF_CENTRE * unit:
        raise InputError(
            f"The bands are described as standardised over the utterance, but their mean is {bands.mean():.3g}. "
            "If they are not, pass per_utterance=None. If they are, is the array transposed?"
        )
    notice = (
        "The bands were standardised over the utterance, so an average voice's statistics stand in for theirs. "
        "The timbre and the level are not the recording's."
    )
    (warn if "per_utterance" in convention.fields_from(Source.DETECTION) else log.info)(notice)


def doubt_of_the_shape(
    shape: tuple[int, ...], framing: Framing, length: Any, is_hop_assumed: bool, of_rows: str | None = None
) -> str | None:
    """Check the axes (..., frequency, time), and `length` against them. `of_rows` is a doubt that was found already."""
    most, stft, n_frames = padding.longest(length), framing.stft, shape[-1]
    if channels := diagnostics.channels_last(shape):
        if most is None and not framing.length(n_frames):
            raise InputError(channels)
        return channels
    if of_rows or most is None:
        return of_rows
    other = {"centred": "uncentred", "uncentred": "centred"}.get(framing.preset.framing)
    is_off = other and stft.n_fft > stft.hop_length and framing.n_frames(most) != n_frames
    if is_off and Framing(load_preset({"framing": other}), stft).n_frames(most) == n_frames:
        return f"length={most} fits these {n_frames} frames with center={other == 'centred'}. Pass that."
    return diagnostics.wrong_length(most, shape, framing.n_frames, stft.hop_length, is_hop_assumed)


def _doubt_of_the_rows(spectrogram: Spectrogram) -> str | None:
    """Check that the rows can be bands or bins. A number of them that was stated is not doubted."""
    values, convention, stft = spectrogram.values, spectrogram.convention, spectrogram.framing.stft
    preset = convention.preset
    if doubt := diagnostics.scrambled(values):
        return doubt
    if convention.detection and not (preset.n_mels or convention.sources["n_fft"] == Source.CALLER):
        low, high = preset.n_dropped
        return diagnostics.complex_signal(values[..., low : values.shape[-2] - high, :])
    if preset.n_mels:
        return None if convention.states("n_mels") else diagnostics.time_first_mel(values, preset.n_mels)
    if not (preset.n_fft or preset.two_sided or stft.n_fft == stated_window_length(preset)):
        return diagnostics.not_linear(values)
    return diagnostics.two_sided(values) if convention.name is None else None


def _doubt_of_the_variant(spectrogram: Spectrogram) -> str | None:
    """Name a variant of the preset that has this many bands, if the preset itself has not."""
    convention, n_bands = spectrogram.convention, spectrogram.values.shape[-2]
    expected = convention.preset.n_mels
    if expected in (None, n_bands) or convention.states("sr", "n_fft") or not isinstance(convention.name, str):
        return None
    for name in names():
        if name.startswith(f"{convention.name}_") and (variant := load_preset(name)).n_mels == n_bands:
            return (
                f"{convention.name} has {expected} bands. These {n_bands} probably come from its model for "
                f"{variant.sr} Hz. If so, call invert(S, {name!r}). If not, pass n_mels={n_bands}."
            )
    return None


def _doubt_of_the_values(array: Array, spectrogram: Spectrogram) -> str | None:
    """Ask the estimator whether the values look like the magnitudes or mel bands that they are taken for."""
    convention, stft, preset = spectrogram.convention, spectrogram.framing.stft, spectrogram.convention.preset
    if spectrogram.values.shape[-2] < LEAST_ROWS or preset.seconds or preset.lacks_statistics:
        return None
    values = without_constant_ends(busiest_plane(spectrogram.values))
    if values.shape[1] < LEAST_FRAMES:
        return None
    is_hop_assumed = not (preset.hop_length or convention.states("overlap") or spectrogram.length is not None)
    expected = {}
    if not convention.states("gain", "exponent"):
        expected["scale"] = -math.log(preset.power if preset.n_mels else 1)
    if is_hop_assumed and not preset.n_mels:
        expected["overlap"] = math.log(window_width(stft.taps) / stft.hop_length)
    has_end_rows = (
        not (preset.n_mels or convention.states("n_fft")) and preset.dropped_rows == "none" and stft.n_fft % 2 == 0
    )
    for count in (1, _PATCHES):
        found = estimate(on_curve(patches_of(values, count), POWER))
        if not _is_doubtful(found, "mel" if preset.n_mels else "linear", has_end_rows, expected):
            return None
    try:
        return None if _is_random(values) else advice(array, convention, is_hop_assumed)
    except UnreadableError as error:
        if error.kind == "standardised":
            raise
        return str(error)


def _is_random(values: Array) -> bool:
    """Whether neighbours are unrelated along both axes, as in a unit test. No reading makes sound of that."""
    patch = patches_of(values, 1)[0].values[:, : min(RUN_FRAMES, values.shape[1])]
    signs = np.where(patch > np.median(patch), 1, -1)
    return bool(max(np.mean(plane[1:] * plane[:-1]) for plane in (signs, signs.T)) < _LEAST_AGREEMENT)


def _is_doubtful(found: Estimate, kind: str, has_end_rows: bool, expected: dict[str, float]) -> bool:
    kinds = found.choices["kind"]
    if found.is_upright < _UNLIKELY or np.logaddexp(kinds[kind], kinds["other"]) < _UNLIKELY:
        return True
    if kinds["other"] > math.log(0.5):
        return False
    if has_end_rows and found.choices["dropped_rows"]["none"] < _UNLIKELY:
        return True
    return any(
        abs(found.numbers[name][0] - value) > LEAST_FACTOR[name] and found.distance(name, value) > _LEAST_SPREADS
        for name, value in expected.items()
    )
