"""`task=paired`: recordings that were degraded elsewhere, such as the noisy half of an enhancement corpus."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from rephase.data.audio import AUDIO_SUFFIXES
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.lab.outside.files import Match, Span, match_files
from rephase.lab.tasks import Posed
from rephase.solvers.problem import Problem


@dataclass(frozen=True)
class Paired:
    """The magnitude and the observed phase of each recording's namesake under `root`. The recording is the target."""

    root: str | None = None
    suffix: str = ""
    takes_another: ClassVar[bool] = True

    def find(self, names: Sequence[str]) -> list[list[Match]]:
        return [match_files("task.root", self.root, AUDIO_SUFFIXES, names, self.suffix)]

    def check_is_degraded(self, recordings: Sequence[Recording], matches: Sequence[Match]) -> None:
        """Refuse a match that is the target itself, whose phase would be an oracle."""
        for recording, match in zip(recordings, matches, strict=True):
            if isinstance(match, Path) and not callable(recording.source) and match.samefile(recording.source):
                raise InputError(
                    f"{match} is both a recording of the dataset and its degraded version. "
                    "Give dataset.root only the clean recordings, and task.root only the degraded ones."
                )

    def reading(self, paths: Sequence[Path], span: Span) -> Callable[..., Posed]:
        degraded = read_degraded(paths[0], span)
        return lambda signal, sr, stft, rng: self(signal, sr, stft, rng, degraded)

    def __call__(self, signal: Array, sr: int, stft: STFT, rng: np.random.Generator, degraded: Array) -> Posed:
        spectrum = stft.forward(degraded)
        return Posed(Problem(np.abs(spectrum), stft, sr, len(signal), np.angle(spectrum)), degraded - signal)


def read_degraded(path: Path, span: Span) -> Array:
    """Return the samples that lie beside this span of the clean recording."""
    return span.fit("The degraded recording", *span.read("The degraded recording", path))[0]
