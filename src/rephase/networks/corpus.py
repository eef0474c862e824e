"""Training audio as one memory-mapped file, so that memory does not grow with the corpus."""

import logging
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT, uncentred
from rephase.errors import InputError
from rephase.files import atomic, read_json, write_json

log = logging.getLogger(__name__)

_DEGRADED = ".degraded"


class Corpus:
    """Recordings laid end to end as float32, with an index beside them.

    Attributes
    ----------
    sound_keys : each recording's `sound_key`
    degraded : the corpus of the same recordings' degraded versions, if it was written with them
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        index = read_json(path.with_suffix(".json"))
        self.names: list[str] = index["names"]
        self.sound_keys = np.array(index["keys"], np.int64)
        self.rates = np.array(index["rates"])
        self.peaks = np.array(index["peaks"])
        self.lengths = np.array(index["lengths"])
        self.starts = np.cumsum(self.lengths) - self.lengths
        is_paired = path.suffix != _DEGRADED and index["has_degraded"]
        self.degraded = Corpus(path.with_suffix(_DEGRADED)) if is_paired else None

    @staticmethod
    def write(
        path: Path,
        recordings: Iterable[Recording],
        sr: int | None,
        max_seconds: float | None,
        degraded_of: Callable[[Recording, int, int], Array] | None = None,
    ) -> None:
        """Decode the recordings one at a time, leaving out, with a warning, any that is unreadable or silent.

        `degraded_of` returns a recording's degraded version, given its number of samples and its rate.
        """
        index: dict[str, list[Any]] = {"names": [], "keys": [], "rates": [], "peaks": [], "lengths": []}
        with ExitStack() as stack:
            paths = [path, *[path.with_suffix(_DEGRADED)] * bool(degraded_of)]
            files = [stack.enter_context(stack.enter_context(atomic(own)).open("wb")) for own in paths]
            for recording in recordings:
                try:
                    signal, rate = recording.load(sr, max_seconds)
                    if not signal.any():
                        raise InputError("It is silent.")
                    versions = [signal, degraded_of(recording, len(signal), rate)] if degraded_of else [signal]
                    entry = (recording.name, recording.sound_key(), rate, float(np.abs(signal).max()), len(signal))
                except InputError as error:
                    log.warning("Left out %s: %s", recording.name, error)
                    continue
                for file, version in zip(files, versions, strict=True):
                    file.write(version.astype(np.float32).tobytes())
                for column, value in zip(index.values(), entry, strict=True):
                    column.append(value)
            if not index["names"]:
                raise InputError(f"None of the {path.stem} recordings could be used.")
        write_json(path.with_suffix(".json"), index | {"has_degraded": bool(degraded_of)})

    @cached_property
    def _samples(self) -> Array:
        return np.asarray(np.memmap(self.path, np.float32, "r"))

    def __getstate__(self) -> dict[str, Any]:
        """Worker processes map the file again, rather than receive a copy."""
        return {name: value for name, value in vars(self).items() if name != "_samples"}

    @property
    def seconds(self) -> float:
        return float((self.lengths / self.rates).sum())

    def excerpt(self, index: int, start: int, size: int) -> Array:
        """`size` samples of one recording from `start`, with zeros beyond its ends."""
        out = np.zeros(size, np.float32)
        first, last = max(start, 0), min(start + size, self.lengths[index])
        if first < last:
            out[first - start : last - start] = self._samples[self.starts[index] + first : self.starts[index] + last]
        return out

    def excerpts(self, rng: np.random.Generator, count: int, size: int) -> Array:
        """Return crops (count, size) around positions drawn evenly from the whole corpus."""
        chosen = rng.choice(len(self.names), count, p=self.lengths / self.lengths.sum())
        starts = rng.integers(self.lengths[chosen]) - size // 2
        return np.stack([self.excerpt(i, start, size) for i, start in zip(chosen, starts, strict=True)])

    def place_inside(self, rng: np.random.Generator, size: int) -> tuple[int, int]:
        """Return the recording and the start of a crop that has zeros at its end only if that is too short."""
        chosen = rng.choice(len(self.names), p=self.lengths / self.lengths.sum())
        return chosen, int(rng.integers(max(0, self.lengths[chosen] - size) + 1))

    def spectra(self, stft: STFT, rng: np.random.Generator, count: int, n_frames: int) -> Array:
        """Return the complex spectra (count, n_frames, frequency) of such crops."""
        span = stft.n_fft + (n_frames - 1) * stft.hop_length
        return uncentred(stft).forward(self.excerpts(rng, count, span)).swapaxes(1, 2)
