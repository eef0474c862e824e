"""A dataset is a function that returns recordings."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rephase.data.audio import read_channels, resample
from rephase.dsp.arrays import Array, as_real
from rephase.errors import InputError, check_integer
from rephase.files import file_digest
from rephase.limits import MAX_RATE

_KEY_SECONDS = 4


@dataclass(frozen=True)
class Recording:
    """One item of a dataset.

    Attributes
    ----------
    name : str
        Unique in its dataset: the `item` of scores.csv.
    source : path, or a function that returns (samples, sample rate)
        The samples are (samples,) or (channels, samples).
    labels : mapping
        Such as sex or speaker. Each becomes a column of scores.csv.
    """

    name: str
    source: Path | str | Callable[[], tuple[Array, int]]
    labels: Mapping[str, str] = field(default_factory=dict)

    def load(self, sr: int | None = None, max_seconds: float | None = None) -> tuple[Array, int]:
        """Mono float32 samples, resampled to `sr` if it is given, and their rate."""
        channels, rate = self.channels(max_seconds)
        return resample(channels.mean(axis=0), rate, sr or rate), sr or rate

    def channels(self, max_seconds: float | None = None) -> tuple[Array, int]:
        """Float32 samples (channels, samples), and their rate."""
        if not callable(self.source):
            return read_channels(Path(self.source), max_seconds)
        samples, rate = self.source()
        signal = np.atleast_2d(as_real(samples, self.name).astype(np.float32, copy=False))
        check_integer(f"The sample rate of {self.name}", rate, 1, MAX_RATE)
        if signal.ndim != 2 or not signal.size or len(signal) > signal.shape[1]:
            raise InputError(
                f"{self.name} must be one channel of samples or (channels, samples), not {np.shape(samples)}."
            )
        return signal[:, : None if max_seconds is None else round(max_seconds * rate)], rate

    def sound_key(self) -> int:
        """A 63-bit hash of the first seconds' samples, which a new name or another lossless format does not change."""
        signal, _ = self.load(max_seconds=_KEY_SECONDS)
        return int.from_bytes(hashlib.sha256(signal.tobytes()).digest()[:8], "big") >> 1

    def fingerprint(self) -> str:
        """A hash of the content, which changes when the sound does."""
        try:
            if not callable(self.source):
                return file_digest(Path(self.source))
            signal, rate = self.channels()
        except (OSError, InputError):
            return "unreadable"
        return hashlib.sha256(signal.tobytes() + str(rate).encode()).hexdigest()
