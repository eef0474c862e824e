"""`task=predicted`: the spectrograms that another network made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rephase.conventions.preset import keywords_of, load_preset
from rephase.data.audio import AUDIO_SUFFIXES, resample
from rephase.data.images import IMAGE_SUFFIXES
from rephase.data.spectrograms import SPECTROGRAM_SUFFIXES
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_flag
from rephase.lab.outside.files import Match, Span, match_files
from rephase.lab.tasks import Posed, check_default_stft, posed_by_a_tool
from rephase.pipeline.check import checked
from rephase.pipeline.describe import Stored, describe, load

# A JPEG beside an array is its plot, and a text file its transcript.
_SUFFIXES = SPECTROGRAM_SUFFIXES - IMAGE_SUFFIXES - {".txt"} | {".png"}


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
        stored = load(paths[0], self.key)
        stored = stored.transposed() if self.transpose else stored
        noisy = span.fit("The observed sound", *span.read("The observed sound", paths[1]))[0] if self.observed else None
        return partial(self._posed, stored, noisy, span)

    def _posed(
        self, stored: Stored, noisy: Array | None, span: Span, signal: Array, sr: int, stft: STFT, _: Any
    ) -> Posed:
        array = stored.values
        if self.preset:
            check_default_stft(stft)
        elif array.shape[-2] != stft.n_bins:
            is_turned = array.shape[-1] == stft.n_bins
            mend = "Set task.transpose=true." if is_turned else "Set stft.n_fft, or for mel bands task.preset."
            raise InputError(f"The array has {array.shape[-2]} rows, but the STFT has {stft.n_bins} bins. {mend}")
        keywords = ({} if self.preset else keywords_of(stft)) | (
            {} if load_preset(self.preset or {}).sr else {"sr": sr}
        )
        convention = describe(self.preset or None, keywords, stored)
        rate = round(convention.preset.sr or sr)
        spectrogram, resampled = checked(array, convention, seeks_padding=False), resample(signal, sr, rate)
        framing, phase = spectrogram.framing, spectrogram.phase
        fit = partial(
            _fitted, n_frames=framing.n_frames(len(resampled)), hop_seconds=framing.stft.hop_length / rate, span=span
        )
        spectrogram = replace(spectrogram, values=fit(spectrogram.values), phase=None if phase is None else fit(phase))
        posed = posed_by_a_tool(spectrogram, resampled, sr, len(signal))
        if noisy is None:
            return posed
        spectrum = framing.solved_stft.forward(framing.as_solved(resample(noisy, sr, rate)))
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
