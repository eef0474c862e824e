"""Other programs' files: matching them to the recordings, and `solver=files`, which scores their waveforms."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from rephase.data.audio import AUDIO_SUFFIXES, read_channels, resample, visible_files
from rephase.data.lists import name_parts
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.solvers.problem import Problem

Match = Path | str  # a file, or why there is none
_SLACK_SECONDS = 0.1  # a vocoder adds or drops a frame or so


class Span(NamedTuple):
    """The part of a recording that is scored."""

    length: int
    sr: int
    whole_seconds: Callable[[], float]  # of the recording, before dataset.max_seconds
    channel: int = 0
    n_channels: int = 1  # that are scored

    def own(self, what: str, channels: Array) -> Array:
        """Return this channel of sound or of spectrograms (channels, ...). Mono serves every channel."""
        if len(channels) not in (1, self.n_channels):
            raise InputError(f"{what} has {len(channels)} channels, but {self.n_channels} of its reference are scored.")
        return np.asarray(channels[self.channel % len(channels)])

    def read(self, what: str, path: Path) -> tuple[Array, int]:
        """Return this channel of a sound file, or the mean of all if the reference is mixed down, and the rate."""
        channels, rate = read_channels(path)
        return channels.mean(axis=0) if self.n_channels == 1 else self.own(what, channels), rate

    def check(self, what: str, seconds: float, slack: float, mend: str = "") -> None:
        """Refuse a duration that lies outside the span from the scored part to the whole recording."""
        own = self.length / self.sr
        if seconds < own - slack:
            mend = f"{mend} If it covers only the start, set dataset.max_seconds."
        elif seconds <= own + slack or seconds <= (own := self.whole_seconds()) + slack:
            return
        raise InputError(f"{what} lasts {seconds:.2f} s, but its reference {own:.2f} s. {mend.strip()}".strip())

    def fit(self, what: str, samples: Array, rate: int) -> tuple[Array, list[str]]:
        """The sound at this rate and length, and what was done to it. It is neither shifted nor scaled."""
        self.check(what, len(samples) / rate, _SLACK_SECONDS)
        sound = resample(samples, rate, self.sr)
        changes = [f"resampled from {rate} Hz"] if rate != self.sr else []
        if abs(len(sound) - self.length) > (rate != self.sr):
            changes.append("cut at the end" if len(sound) > self.length else "padded at the end")
        return np.pad(sound[: self.length], (0, max(0, self.length - len(sound)))), changes


@runtime_checkable
class ReadsFiles(Protocol):
    """A task or a solver that has files of its own for each recording."""

    def find(self, names: Sequence[str]) -> list[list[Match]]:
        """Return, for each folder that this part reads, the match of each recording's name."""

    def reading(self, paths: Sequence[Path], span: Span) -> Callable[..., Any]:
        """Return the task or the solver for the one recording that these files match."""


def match_files(key: str, root: Any, kinds: Iterable[str], names: Sequence[str], suffix: Any = "") -> list[Match]:
    """Each name's file under `root`: the same path without its extension, or with folders left out or added in front.

    `key` names the config key of `root`, and `suffix` is what the program adds to each name.
    """
    if root is None:
        raise InputError(f"{key} must name a folder.")
    if not (top := Path(str(root)).expanduser()).is_dir():
        raise InputError(f"{key} is not a folder: {top}")
    if not (paths := visible_files(top, frozenset(kinds))):
        raise InputError(f"{key}={top} holds no file of these kinds: {', '.join(sorted(kinds))}.")
    by_stem: dict[str, list[tuple[tuple[str, ...], Path]]] = defaultdict(list)
    for path in paths:
        parts = name_parts(path.relative_to(top).with_suffix("").as_posix().removesuffix(str(suffix or "")))
        by_stem[parts[-1].casefold()].append((parts, path))
    found = [_nearest(parts, by_stem[parts[-1].casefold()]) for parts in map(name_parts, names)]
    if not any(found):
        raise InputError(
            f"No file under {key}={top} is named like a reference: {paths[0].relative_to(top)} is one of the files, "
            f"and {names[0]} one of the references. If each name has an addition, set {key.split('.')[0]}.suffix."
        )
    claims = Counter((rank, path) for candidates in found for rank, path in candidates)
    best = {path: rank for rank, path in sorted(claims)}
    matches: list[Match] = []
    for candidates in found:
        own = [path for rank, path in candidates if rank == best[path]]
        if len(own) > 1:
            matches.append(f"{key} has several files for this recording: {own[0]} and {own[1]}.")
        elif own and claims[best[own[0]], own[0]] > 1:
            matches.append(f"{own[0]} fits several recordings. Give {key} the references' folders.")
        else:
            matches.append(own[0] if own else f"{key} has no file for this recording.")
    return matches


def _nearest(wanted: tuple[str, ...], offered: list[tuple[tuple[str, ...], Path]]) -> list[tuple[Any, Path]]:
    """The files whose paths end most like `wanted`, each with a rank that is higher for a closer match."""
    ranked = []
    for parts, path in offered:
        shared = min(len(parts), len(wanted))
        ours, theirs = "/".join(wanted[-shared:]), "/".join(parts[-shared:])
        if ours.casefold() == theirs.casefold():
            ranked.append(((shared, len(parts) == len(wanted), ours == theirs), path))
    return [(rank, path) for rank, path in ranked if rank == max(ranked)[0]]


@dataclass(frozen=True)
class Files:
    """Stands in a solver's place, and gives each recording's file under `root`, whatever the problem."""

    root: str | None = None
    suffix: str = ""
    uses_first_stage: ClassVar[bool] = False

    def find(self, names: Sequence[str]) -> list[list[Match]]:
        return [match_files("solver.root", self.root, AUDIO_SUFFIXES, names, self.suffix)]

    def reading(self, paths: Sequence[Path], span: Span) -> Callable[[Problem], tuple[Array, int]]:
        return lambda problem: span.read("The waveform", paths[0])

    def __call__(self, problem: Problem) -> Array:
        raise InputError("solver=files solves nothing itself. It works only as a job's solver.")
