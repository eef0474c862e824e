"""Candidates for a mel spectrogram: each preset's bands and STFT, on its own scale or another, and none of these."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset, load_preset
from rephase.detection.evidence import MelEvidence, mel_presets
from rephase.detection.findings import NO_PRESET, Candidate, Fields
from rephase.detection.free_mels import free_candidates
from rephase.detection.views import View
from rephase.errors import InputError

_LIBRARIES = ("librosa_mel", "torchaudio_mel")  # unlike a model's, their arrays come on any scale
# Log priors, beside that of one preset: of an array that differs so from a preset's, of one that the caller named, of
# one for images, and of all conventions that are no preset's.
_OTHER_BANDS, _OTHER_RATE, _OTHER_POWER, _OTHER_AXES, _OTHER_SCALE = -2.5, -3.0, -1.0, -1.0, -1.5
_VARIANT, _NAMED, _FROM_A_PICTURE, _FREE = -0.7, 2.5, 1.5, 4.0
_RESCALED = 6  # how many of the likeliest banks are tried on other scales


def mel_candidates(
    view: View, known: Mapping[str, Any], named: Mapping[str, Preset], n_samples: int | None
) -> list[Candidate]:
    """Rank the built-in presets, those that the caller `named`, and free ones. Each has all of a preset's fields.

    The name "" is that of a call which is being checked, and "base" rules out all others.
    """
    evidence, banks = MelEvidence(view, known, n_samples), []
    is_resized = "seconds" in known and view.estimate.probability("resized_rows") > 0.5
    layout = {"image": False, "colormap": None, "per_utterance": "none", **view.fields}
    layout |= {} if is_resized else {"n_mels": len(view.values)}
    for name, preset, prior in _presets(layout, known, named):
        try:
            framing = Framing.of(preset)
        except InputError:  # it does not go with a stated field
            continue
        if preset.fmin < preset.top_hz <= (preset.sr or 0) / 2 and (preset.n_mels or 0) < framing.stft.n_bins:
            banks.append((prior + evidence.score_of(framing), name, framing))
    candidates = []
    for rank, (score, name, framing) in enumerate(sorted(banks, key=lambda entry: -entry[0])):
        options = [Candidate({}, evidence.scales.score(framing, {}) + _NAMED * (name == ""))]
        if rank < _RESCALED or name in named:
            options += [scale.plus(_OTHER_SCALE * (name not in _LIBRARIES)) for scale in evidence.any_scales(framing)]
        candidates += [
            Candidate(framing.explicit_fields | option.fields, score + option.score, name) for option in options
        ]
    if "base" not in named:
        prior, plain = _FREE + _OTHER_AXES * view.fields["time_first"], vars(Preset())
        free = free_candidates(evidence, known, layout)
        candidates += [Candidate(plain | fields, score + prior, NO_PRESET) for fields, score, _ in free]
    return [candidate for candidate in candidates if candidate.score > -np.inf]


def _presets(
    layout: Fields, known: Mapping[str, Any], named: Mapping[str, Preset]
) -> Iterator[tuple[str, Preset, float]]:
    """Yield each preset as it would have to be for an array with this layout, and its log prior."""
    is_picture = bool(layout["colormap"] or layout["image"])
    stated = {name: value for name, value in known.items() if name not in SCALE_FIELDS}
    for name, own in ({**mel_presets(), **named} if "base" not in named else {"base": named["base"]}).items():
        prior = _NAMED * (name in named) + _OTHER_AXES * (own.time_first != layout["time_first"] and not is_picture)
        prior += _OTHER_BANDS * (own.n_mels != layout.get("n_mels", own.n_mels))
        prior += _FROM_A_PICTURE * (own.is_picture and is_picture)
        prior += _OTHER_SCALE * (own.per_utterance != known.get("per_utterance", "none"))
        prior += _VARIANT * (name.rpartition("_")[0] in mel_presets())
        prior += _OTHER_RATE / 2 * (own.sr != named.get("", own).sr and name not in _LIBRARIES)
        prior += _OTHER_RATE * (known.get("sr", own.sr) != own.sr)
        yield name, load_preset(vars(own), layout | stated), prior
        if name in ("", "base") and own.compression == "none" and "power" not in known:
            other = {"power": 1.0 if own.power == 2 else 2.0}
            yield name, load_preset(vars(own), layout | other | stated), prior + _OTHER_POWER
