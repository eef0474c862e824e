"""Training audio as one memory-mapped file, so that memory does not grow with the corpus."""

import logging
from collections.abc import Iterable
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


class Corpus:
    """Recordings laid end to end as float32, with an index beside them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        index = read_json(path.with_suffix(".json"))
        self.names: list[str] = index["names"]
        self.rates = np.array(index["rates"])
        self.peaks = np.array(index["peaks"])
        self.lengths = np.array(index["lengths"])
        self.starts = np.cumsum(self.lengths) - self.lengths

    @staticmethod
    def write(path: Path, recordings: Iterable[Recording], sr: int | None, max_seconds: float | None) -> None:
        """Decode the recordings one at a time, leaving out, with a warning, any that is unreadable or silent."""
        index: dict[str, list[Any]] = {"names": [], "rates": [], "peaks": [], "lengths": []}
        with atomic(path) as temporary, temporary.open("wb") as file:
            for recording in recordings:
                try:
                    signal, rate = recording.load(sr, max_seconds)
                    if not signal.any():
                        raise InputError("It is silent.")
                except InputError as error:
                    log.warning("Left out %s: %s", recording.name, error)
                    continue
                file.write(signal.tobytes())
                entry = (recording.name, rate, float(np.abs(signal).max()), len(signal))
                for column, value in zip(index.values(), entry, strict=True):
                    column.append(value)
            if not index["names"]:
                raise InputError(f"None of the {path.stem} recordings could be used.")
        write_json(path.with_suffix(".json"), index)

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

    def excerpt_inside(self, rng: np.random.Generator, size: int) -> Array:
        """Return a crop that has zeros at its end only if its recording is too short."""
        chosen = rng.choice(len(self.names), p=self.lengths / self.lengths.sum())
        return self.excerpt(chosen, rng.integers(max(0, self.lengths[chosen] - size) + 1), size)

    def spectra(self, stft: STFT, rng: np.random.Generator, count: int, n_frames: int) -> Array:
        """Return the complex spectra (count, n_frames, frequency) of such crops."""
        span = stft.n_fft + (n_frames - 1) * stft.hop_length
        return uncentred(stft).forward(self.excerpts(rng, count, span)).swapaxes(1, 2)
