"""Seeded signals made in code: stand-ins for recordings, and labelled as synthetic."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.errors import check_choice, check_integer, check_positive

_SPLITS = ("train", "val", "test")
_KINDS = ("speech", "instrument", "notes")
_MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11, 12)
_C5_HZ = 440 * 2 ** (3 / 12)

Sounds = Iterator[tuple[int, Array]]  # each with the sample at which it starts, at a speed of 1


def synthetic(
    split: str = "test",
    count: int = 8,
    seconds: float = 3.0,
    rate: int = 16000,
    kinds: tuple[str, ...] = _KINDS[:2],
    seed: int = 0,
) -> list[Recording]:
    """Make signals of these `kinds` in turn. "notes" is two instruments and clicks. No two splits share a signal."""
    check_choice("dataset.split", split, _SPLITS)
    check_integer("dataset.rate", rate, 8000, 192_000)
    check_integer("dataset.seed", seed)
    length = max(1, round(check_positive("dataset.seconds", seconds, 3600) * rate))
    for kind in kinds or [""]:
        check_choice("kind of signal", kind, _KINDS)
    recordings = []
    for index in range(check_integer("dataset.count", count, 1)):
        kind, sex = kinds[index % len(kinds)], "FM"[index // len(kinds) % 2]
        labels = {"source": "synthetic", "kind": kind, "sex": sex if kind == "speech" else ""}
        source = Score(kind, sex, length, rate, (seed, _SPLITS.index(split), index))
        recordings.append(Recording(f"synthetic/{kind}-{index:03d}", source, labels))
    return recordings


def scale(count: int = 1, seed: int = 0) -> list[Recording]:
    """Hosoda et al.'s first experiment: the major scale from C5 to C6, one second a note, at 16 kHz.

    The `count` signals differ only in their harmonics' random phases.
    """
    first, labels = check_integer("dataset.seed", seed), {"source": "synthetic", "kind": "scale"}
    seeds = range(first, first + check_integer("dataset.count", count, 1))
    return [Recording(f"synthetic/scale-{seed:03d}", partial(_scale, seed), labels) for seed in seeds]


def _scale(seed: int) -> tuple[Array, int]:
    rate, rng = 16000, np.random.default_rng(seed)
    time = np.arange(rate) / rate
    notes = []
    for semitones in _MAJOR_SCALE:
        pitch = _C5_HZ * 2 ** (semitones / 12)
        harmonics = np.arange(pitch, rate / 2, pitch)[:, None]
        partials = np.cos(2 * np.pi * (harmonics * time + rng.random(harmonics.shape)))
        notes += [np.linspace(1, 0.1, len(harmonics)) @ partials, np.zeros(64)]
    return _normalise(np.concatenate(notes)), rate


@dataclass(frozen=True)
class Score:
    """The source of a generated recording. It can be played at another speed, which is what a stretch should give.

    Syllables, notes, decays and vibrato follow the speed. A note's attack and a click stay as short as they are.
    """

    kind: str
    sex: str
    length: int  # in samples, at a speed of 1
    rate: int
    seed: tuple[int, ...]

    def __call__(self, speed: float = 1.0) -> tuple[Array, int]:
        return _played(self, speed)[0].copy(), self.rate


@lru_cache(maxsize=32)  # every job of a sweep asks for the same few
def _played(score: Score, speed: float) -> tuple[Array, float]:
    """Return the sound, and the peak by which it was divided. Every speed makes the same random choices."""
    rng, length = np.random.default_rng(score.seed), max(1, round(score.length / speed))
    others = {"instrument": _instrument, "notes": _notes}
    play = partial(_speech, sex=score.sex) if score.kind == "speech" else others[score.kind]
    signal = np.zeros(length)
    for start, sound in play(rng, score.length, score.rate, speed):
        room = signal[round(start / speed) :]
        room[: len(sound)] += sound[: len(room)]
    peak = float(np.abs(signal).max()) if speed == 1 else _played(score, 1.0)[1]
    hiss = 10 ** rng.uniform(-4.2, -3.2) * rng.standard_normal(length)
    return (_normalise(signal, peak) + hiss).astype(np.float32), peak


def _normalise(signal: Array, peak: float | None = None) -> Array:
    return (0.5 * signal / max(peak or np.abs(signal).max(), 1e-12)).astype(np.float32)


def _noise(rng: np.random.Generator, drawn: int, length: int) -> Array:
    """Return `length` samples of white noise. Whatever that length, `rng` draws the same number."""
    noise = rng.standard_normal(drawn)
    return np.append(noise, np.random.default_rng(drawn).standard_normal(max(0, length - drawn)))[:length]


def _wander(rng: np.random.Generator, length: int, knots: int) -> Array:
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.standard_normal(knots))


def _speech(rng: np.random.Generator, length: int, rate: int, speed: float, sex: str) -> Sounds:
    """Syllables: a gliding pulse train through formant resonators, often after a burst of noise."""
    from scipy.signal import lfilter

    voice = rng.uniform(165, 250) if sex == "F" else rng.uniform(90, 140)
    start = round(0.03 * rate)
    while start < length:
        if rng.random() < 0.5:
            size = round((span := round(rng.uniform(0.03, 0.09) * rate)) / speed)
            yield start, 0.1 * np.diff(_noise(rng, span + 1, size + 1)) * np.hanning(size)
            start += span * 3 // 4
        size = round((span := round(rng.uniform(0.14, 0.35) * rate)) / speed)
        pitch = voice * np.exp(0.08 * _wander(rng, size, 3) + 0.004 * _wander(rng, size, 40))
        angle = 2 * np.pi * np.cumsum(pitch) / rate
        vowel = sum(np.cos(h * angle) / h for h in range(1, int(0.48 * rate / pitch.max())))
        vowel = vowel + 0.02 * _noise(rng, span, size)
        for low, high in ((300, 800), (900, 2200), (2300, 3000), (3200, 3900)):
            pole = np.exp((-np.pi * rng.uniform(80, 200) + 2j * np.pi * rng.uniform(low, high)) / rate)
            vowel = lfilter([1.0], [1, -2 * pole.real, abs(pole) ** 2], vowel)
        yield start, rng.uniform(0.4, 1) * vowel / vowel.std() * np.hanning(size) ** 0.6
        start += round(span * rng.uniform(0.85, 1.3))


def _instrument(rng: np.random.Generator, length: int, rate: int, speed: float) -> Sounds:
    """Overlapping notes of one timbre: blown, with vibrato, or struck, with stretched partials."""
    is_struck = rng.random() < 0.5
    timbre = rng.uniform(0.2, 1, 30) / np.arange(1, 31) ** rng.uniform(0.8, 1.8)
    stretch = rng.uniform(0, 4e-4) if is_struck else 0
    lowest, pace = rng.integers(40, 70), rng.uniform(0.15, 0.8)
    start = 0
    while start < length:
        span = round(pace * rng.uniform(1, 2.4) * rate)
        time = np.arange(round(span / speed)) / rate
        pitch = 440 * 2 ** ((lowest + rng.integers(0, 20) - 69) / 12)
        vibrato = 0 if is_struck else rng.uniform(0, 0.01) * np.sin(2 * np.pi * rng.uniform(4, 7) * speed * time)
        angle = 2 * np.pi * pitch * np.cumsum(np.ones_like(time) + vibrato) / rate
        note = 0.1 * is_struck * _noise(rng, span, len(time)) * np.exp(-60 * time)
        for h, level in enumerate(timbre, start=1):
            ratio = h * np.sqrt(1 + stretch * h**2)
            if ratio * pitch < 0.48 * rate:
                decay = np.exp(-(2 + 0.5 * h) * speed * time) if is_struck else 1
                note += level * decay * np.cos(ratio * angle + rng.uniform(0, 2 * np.pi))
        envelope = np.minimum(1, np.minimum(time / (0.003 if is_struck else 0.04), time[::-1] * speed / 0.05))
        yield start, rng.uniform(0.4, 1) * note * envelope
        start += round(pace * rng.choice([0, 1, 1, 1, 2]) * rate)


def _notes(rng: np.random.Generator, length: int, rate: int, speed: float) -> Sounds:
    """Two instruments, and clicks: many resonances that die within a few milliseconds."""
    for _ in range(2):
        yield from _instrument(rng, length, rate, speed)
    time, start = np.arange(round(0.02 * rate)) / rate, 0
    while (start := start + round(rng.uniform(0.18, 0.6) * rate)) < length:
        hertz = rng.uniform(300, min(12000, 0.48 * rate), 40)
        modes = rng.standard_normal(len(hertz)) @ np.sin(2 * np.pi * hertz[:, None] * time)
        yield start, 0.4 * rng.uniform(0.4, 1) * modes * np.exp(-time / rng.uniform(0.0005, 0.002))
