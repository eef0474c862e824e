"""Candidates for a mel spectrogram: each known preset's bands and STFT, on its own scale or on another."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset, load_preset, names
from rephase.detection.findings import Candidate, Fields
from rephase.detection.scales import Scales
from rephase.detection.traits import row_frequencies, traits
from rephase.detection.views import View
from rephase.dsp.arrays import Array
from rephase.errors import InputError

# A library's function, unlike a model's, is called with any sizes: (FFT, window, hop).
_LIBRARIES = ("librosa_mel", "torchaudio_mel")
_USUAL_SIZES = [(size, size, size // parts) for size in (512, 1024, 2048) for parts in (4, 2, 8)]
_USUAL_SIZES += [(400, 400, 160), (512, 400, 160), (800, 800, 200), (1024, 1024, 160), (1024, 1024, 320)]
_USUAL_RATES = (16000, 22050, 44100)
# Log priors: of an array that differs so from a preset's, of one that the caller named, and of one for images.
_OTHER_BANDS, _OTHER_RATE, _OTHER_SIZES, _OTHER_POWER, _OTHER_AXES, _OTHER_SCALE = -2.5, -3.0, -2.5, -1.0, -1.0, -1.5
_BORROWED_SCALE, _VARIANT, _NAMED, _FROM_A_PICTURE = -4.5, -0.7, 2.5, 1.5
_TRAIT_WEIGHT, _HARMONY_WEIGHT = 0.7, 80.0  # the traits share their errors. Checked on speech/val.
_VOICE_BIAS = 0.02  # how far an unusual voice moves every patch's estimate alike
_PITCHES_HZ, _HARMONIC_ROWS, _LOUDEST_FRAMES = np.geomspace(70, 700, 400), 0.45, 64
_RESCALED = 10  # how many of the likeliest banks are tried on other scales


def mel_candidates(view: View, known: Mapping[str, Any], named: Mapping[str, Preset]) -> list[Candidate]:
    """Rank the built-in presets, and those that the caller `named`. Each candidate has all of a preset's fields.

    The name "" is that of a call which is being checked, and "base" rules out all others.
    """
    scales, structure, banks = Scales(view, known), _fine_structure(view), []
    hop = known["seconds"] / view.n_frames if known.get("seconds") else None
    for name, preset, prior in _presets(view, known, named):
        try:
            framing = Framing.of(preset)
        except InputError:  # it does not go with a stated field
            continue
        if preset.fmin < preset.top_hz <= (preset.sr or 0) / 2 and (preset.n_mels or 0) < framing.stft.n_bins:
            found = traits(framing, len(view.values), hop and hop * (preset.sr or 0))
            distance = sum(view.estimate.distance(*trait, _VOICE_BIAS) for trait in found.items())
            harmony = _harmony(structure, row_frequencies(preset, len(view.values)))
            banks.append((prior - _TRAIT_WEIGHT * distance + _HARMONY_WEIGHT * harmony, name, framing))
    candidates = []
    for rank, (score, name, framing) in enumerate(sorted(banks, key=lambda entry: -entry[0])):
        options = [Candidate({}, scales.score(framing, {}) + _NAMED * (name == ""))]
        if rank < _RESCALED or name in named:
            prior = 0 if name in _LIBRARIES else _OTHER_SCALE
            options += [unit.plus(prior) for unit in scales.candidates(framing)]
            options += [
                Candidate(scale, scales.score(framing, scale) + _BORROWED_SCALE) for scale in _scales_of_presets()
            ]
        candidates += [
            Candidate(vars(framing.preset) | option.fields, score + option.score, name) for option in options
        ]
    return [candidate for candidate in candidates if candidate.score > -np.inf]


@cache
def _built_in() -> dict[str, Preset]:
    presets = {name: load_preset(name) for name in names()}
    return {name: preset for name, preset in presets.items() if preset.n_mels}


@cache
def _scales_of_presets() -> list[Fields]:
    """Return each scale that a preset has. People take one tool's bands, and normalise them as another does."""
    scales = ({name: getattr(preset, name) for name in SCALE_FIELDS} for preset in _built_in().values())
    return list({repr(scale): scale for scale in scales}.values())


def _presets(view: View, known: Mapping[str, Any], named: Mapping[str, Preset]) -> Iterator[tuple[str, Preset, float]]:
    """Yield each preset as it would have to be for this array, with its log prior."""
    is_resized = "seconds" in known and view.estimate.probability("resized_rows") > 0.5
    is_picture = bool(view.fields.keys() & {"colormap", "image"})
    stated = {name: value for name, value in known.items() if name not in SCALE_FIELDS}
    for name, own in ({**_built_in(), **named} if "base" not in named else {"base": named["base"]}).items():
        is_turned = own.time_first != view.fields["time_first"] and not is_picture
        prior = _NAMED * (name in named) + _OTHER_AXES * is_turned
        bands = {} if is_resized else {"n_mels": len(view.values)}
        prior += _OTHER_BANDS * (own.n_mels != len(view.values) and not is_resized) / (1 + (name in _LIBRARIES))
        prior += _FROM_A_PICTURE * (own.is_picture and is_picture) + _VARIANT * (name.rpartition("_")[0] in _built_in())
        prior += _OTHER_RATE / 2 * (own.sr != named.get("", own).sr and name not in _LIBRARIES)
        for changes, usualness in _variants(name, own, known):
            fields = {"image": False, "colormap": None, **view.fields, **bands, **changes, **stated}
            yield name, load_preset(vars(own), fields), prior + usualness


def _variants(name: str, own: Preset, known: Mapping[str, Any]) -> Iterator[tuple[Fields, float]]:
    yield {}, _OTHER_RATE * (known.get("sr", own.sr) != own.sr)
    powers = {own.power: 0.0, 1.0 if own.power == 2 else 2.0: _OTHER_POWER}
    if name in ("", "base", *_LIBRARIES) and own.compression == "none":
        yield from (({"power": power}, prior) for power, prior in powers.items() if prior)
    rates = [known["sr"]] if known.get("sr") else _USUAL_RATES
    sizes = _USUAL_SIZES if name in _LIBRARIES and not {"n_fft", "hop_length"} <= known.keys() else []
    for rate, (n_fft, length, hop), power in itertools.product(rates, sizes, powers):
        fields = {"sr": rate, "n_fft": n_fft, "win_length": length if length < n_fft else None, "hop_length": hop}
        yield fields | {"power": power}, _OTHER_SIZES - math.log(len(rates)) + powers[power]


def _fine_structure(view: View) -> Array:
    """Return the low rows' peaks and dips (rows, frames) at unit length, in the frames where they are strongest."""
    from scipy.ndimage import gaussian_filter1d

    low = view.values[: round(_HARMONIC_ROWS * len(view.values)), :: 1 + view.values.shape[1] // 1000]
    low = view.curve.logarithm(low.astype(float))
    detail = low - gaussian_filter1d(low, len(view.values) / 40, axis=0, mode="nearest")
    sizes = np.linalg.norm(detail, axis=0) + 1e-30
    return np.asarray((detail / sizes)[:, np.argsort(-sizes)[:_LOUDEST_FRAMES]])


def _harmony(structure: Array, hertz: Array) -> float:
    """Return how well the peaks lie at multiples of one pitch in each frame, if the rows have these frequencies."""
    spacing, hertz = np.gradient(hertz)[: len(structure)], hertz[: len(structure)]
    # A band evens out the harmonics that are closer than its width.
    depths = np.sinc(np.minimum(spacing / _PITCHES_HZ[:, None], 1)) ** 2
    combs = np.cos(2 * np.pi * hertz / _PITCHES_HZ[:, None]) * depths
    combs -= combs.mean(axis=1, keepdims=True)
    return float(np.mean((combs @ structure / (np.linalg.norm(combs, axis=1, keepdims=True) + 1e-9)).max(axis=0)))
