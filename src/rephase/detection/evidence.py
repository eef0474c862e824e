"""What a mel spectrogram's values say for or against each part of a convention. Every score is a log likelihood."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from rephase.conventions.framing import Framing
from rephase.conventions.preset import SCALE_FIELDS, Preset, load_preset, names
from rephase.detection.findings import Candidate, Fields
from rephase.detection.harmonics import Harmonics
from rephase.detection.scales import Scales
from rephase.detection.sizes import duration_score
from rephase.detection.traits import at_the_places, row_frequencies, traits, window_width
from rephase.detection.views import View
from rephase.dsp.arrays import Array

# The traits share their errors, so most count for less than one. Chosen on the validation recordings.
WEIGHTS = {"overlap": 0.8, "low_resolution": 0.7, "high_resolution": 0.5, "low_hz": 0.5, "high_hz": 0.4}
WEIGHTS |= {"tilt": 0.3, "power": 0.7, "harmonics": 130.0}
_VOICE_BIAS = {"overlap": 0.01}  # how far an unusual voice moves every patch's estimate alike; for others 0.02
_BORROWED_SCALE = -4.5


class MelEvidence:
    """`seconds` is the sound's duration, or None. `is_stretched` says that the columns are not its frames."""

    def __init__(self, view: View, known: Mapping[str, Any], n_samples: int | None) -> None:
        self.view, self.scales, self._harmonics = view, Scales(view, known), Harmonics(view.values, view.curve)
        self._seconds, self._n_samples = known.get("seconds"), n_samples
        self.is_stretched = bool(self._seconds and view.estimate.probability("resized_frames") > 0.5)
        self._fits: dict[bytes, float] = {}

    def score(self, trait: str, logarithm: Any) -> Any:
        return -WEIGHTS[trait] * self.view.estimate.distance(trait, logarithm, _VOICE_BIAS.get(trait, 0.02))

    def score_of(self, framing: Framing) -> float:
        """Score all of a convention but its scale."""
        preset, stft, width = framing.preset, framing.stft, window_width(framing.window)
        centres = row_frequencies(preset, len(self.view.values))
        resolutions = zip(("low_resolution", "high_resolution"), self.spacings(centres), strict=True)
        score = sum(self.score(name, math.log(spacing * width / framing.rate)) for name, spacing in resolutions)
        score += self.score_of_hop(width, stft.win_length, stft.hop_length, framing.rate) + self.score_of_gains(framing)
        return float(score + self.score_of_places(centres) + self.score_of_harmonics(centres))

    def score_of_places(self, centres: Array) -> float:
        low, high = np.log(at_the_places(centres))
        return float(self.score("low_hz", low) + self.score("high_hz", high))

    def score_of_harmonics(self, centres: Array) -> float:
        if (key := centres.tobytes()) not in self._fits:
            self._fits[key] = self._harmonics.fit(centres)
        return WEIGHTS["harmonics"] * self._fits[key]

    def score_of_hop(self, width: float, length: int, hop: int, rate: float) -> float:
        """`width` is the window's, and `length` its number of samples."""
        spacing = self.samples_per_column(rate)
        score = float(self.score("overlap", math.log(width / (spacing if self.is_stretched else hop))))
        if spacing and not self.is_stretched:
            score += duration_score(self.view.n_frames, spacing * max(1, self.view.n_frames - 1), length, hop)
        return score

    def score_of_gains(self, framing: Framing) -> float:
        found = traits(framing, len(self.view.values))
        return float(self.score("tilt", found["tilt"]) + self.score("power", found["power"]))

    def any_scales(self, framing: Framing) -> list[Candidate]:
        """Return the usual units, and each preset's scale. People normalise one tool's bands as another does."""
        borrowed = (Candidate(scale, self.scales.score(framing, scale) + _BORROWED_SCALE) for scale in _preset_scales())
        return [*self.scales.candidates(framing), *borrowed]

    def samples_per_column(self, rate: float) -> float:
        """Return 0 if the duration is not known."""
        n_samples = self._seconds * rate if self._seconds else self._n_samples or 0
        return float(n_samples / max(1, self.view.n_frames - 1))

    @staticmethod
    def spacings(centres: Array) -> Array:
        return at_the_places(np.gradient(centres))


@cache
def mel_presets() -> dict[str, Preset]:
    presets = {name: load_preset(name) for name in names()}
    return {name: preset for name, preset in presets.items() if preset.n_mels}


@cache
def _preset_scales() -> list[Fields]:
    scales = ({name: getattr(preset, name) for name in SCALE_FIELDS} for preset in mel_presets().values())
    return list({repr(scale): scale for scale in scales}.values())
