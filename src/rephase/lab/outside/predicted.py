"""`task=predicted`: the spectrograms that another network made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rephase.api.conventions import checked_reading
from rephase.conventions.preset import load_preset
from rephase.data.audio import AUDIO_SUFFIXES, resample
from rephase.data.images import IMAGE_SUFFIXES
from rephase.data.spectrograms import SPECTROGRAM_SUFFIXES, read_spectrogram
from rephase.dsp.arrays import Array, as_magnitude
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_flag
from rephase.lab.outside.matching import Match, Span, match_files
from rephase.lab.tasks import Posed, check_default_stft, posed_by_a_tool
from rephase.solvers.problem import Problem

_SUFFIXES = SPECTROGRAM_SUFFIXES - IMAGE_SUFFIXES | {".png"}  # a JPEG beside an array is its plot


@dataclass(frozen=True)
class Predicted:
    """One array under `root` for each recording: a magnitude under the config's STFT, or what `preset` describes.

    `observed` is a folder of sound, such as the noisy input of an enhancer, whose phase the solver is offered.
    """

    root: str | None = None
    preset: Any = None
    observed: str | None = None
    suffix: str = ""
    key: str | None = None
    transpose: bool = False

    def __post_init__(self) -> None:
        check_flag("task.transpose", self.transpose)
        if self.preset and (preset := load_preset(self.preset)).relative_to_peak and not preset.peak:
            raise InputError("This preset discards the level, which scores need. Give it a peak in a preset file.")

    def find(self, names: Sequence[str]) -> list[list[Match]]:
        arrays = match_files("task.root", self.root, _SUFFIXES, names, self.suffix)
        if self.observed is None:
            return [arrays]
        return [arrays, match_files("task.observed", self.observed, AUDIO_SUFFIXES, names, self.suffix)]

    def reading(self, paths: Sequence[Path], span: Span) -> Callable[..., Posed]:
        values = read_spectrogram(paths[0], self.key)
        values = values.swapaxes(-1, -2) if self.transpose and values.ndim > 1 else values
        noisy = span.fit("The observed sound", *span.read("The observed sound", paths[1]))[0] if self.observed else None
        return partial(self._by_preset if self.preset else self._linear, values, noisy, span)

    def _linear(
        self, values: Array, noisy: Array | None, span: Span, signal: Array, sr: int, stft: STFT, _: Any
    ) -> Posed:
        if values.ndim > 1 and values.shape[-2] != stft.n_bins:
            is_turned = values.shape[-1] == stft.n_bins
            mend = "Set task.transpose=true." if is_turned else "Set stft.n_fft, or for mel bands task.preset."
            raise InputError(f"The array has {values.shape[-2]} rows, but the STFT has {stft.n_bins} bins. {mend}")
        magnitude = _fitted(as_magnitude(values, "The array"), stft.n_frames(len(signal)), stft.hop_length / sr, span)
        observed = None if noisy is None else np.angle(stft.forward(noisy))
        return Posed(Problem(magnitude, stft, sr, len(signal), observed))

    def _by_preset(
        self, values: Array, noisy: Array | None, span: Span, signal: Array, sr: int, stft: STFT, _: Any
    ) -> Posed:
        check_default_stft(stft)
        rate = load_preset(self.preset).sr or sr
        reading, resampled = checked_reading(values, self.preset, {"sr": rate}), resample(signal, sr, rate)
        sizes = reading.framing.n_frames(len(resampled)), reading.framing.stft.hop_length / rate
        reading = replace(reading, values=_fitted(reading.values, *sizes, span))
        posed = posed_by_a_tool(reading, resampled, sr, len(signal))
        if noisy is None:
            return posed
        spectrum = reading.stft.forward(reading.as_solved(resample(noisy, sr, rate)))
        return posed._replace(problem=replace(posed.problem, observed=np.angle(spectrum)))


def _fitted(values: Array, n_frames: int, hop_seconds: float, span: Span) -> Array:
    """Cut or pad the array to (frequency, n_frames). Over one frame off means another hop, rate or framing."""
    if span.n_channels == 1 and values.size != np.prod(values.shape[-2:]):
        raise InputError(f"The array has the shape {values.shape}, but must hold one channel. Or set channels=keep.")
    values = span.own("The array", values.reshape(-1, *values.shape[-2:]))
    seconds = span.length / span.sr + (values.shape[-1] - n_frames) * hop_seconds
    span.check("The array", seconds, 1.99 * hop_seconds, "Check the hop, the rate and the centring.")
    frames = values[:, :n_frames].astype(np.float32)
    return np.pad(frames, ((0, 0), (0, n_frames - frames.shape[1])), "edge")
