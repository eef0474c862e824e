"""Seeded signals made in code: stand-ins for recordings, and labelled as synthetic."""

from functools import lru_cache, partial

import numpy as np

from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.errors import check_choice, check_integer, check_positive

_SPLITS = ("train", "val", "test")
_KINDS = ("speech", "instrument")
_MAJOR_SCALE = (0, 2, 4, 5, 7, 9, 11, 12)
_C5_HZ = 440 * 2 ** (3 / 12)


def synthetic(
    split: str = "test",
    count: int = 8,
    seconds: float = 3.0,
    rate: int = 16000,
    kinds: tuple[str, ...] = _KINDS,
    seed: int = 0,
) -> list[Recording]:
    """Make speech-like and instrument-like signals in turn. No two splits share a signal."""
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
        source = partial(_generate, kind, sex, length, rate, (seed, _SPLITS.index(split), index))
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


def _generate(kind: str, sex: str, length: int, rate: int, seed: tuple[int, ...]) -> tuple[Array, int]:
    return _signal(kind, sex, length, rate, seed).copy(), rate


@lru_cache(maxsize=32)  # every job of a sweep asks for the same few
def _signal(kind: str, sex: str, length: int, rate: int, seed: tuple[int, ...]) -> Array:
    rng = np.random.default_rng(seed)
    signal = _speech(rng, sex, length, rate) if kind == "speech" else _instrument(rng, length, rate)
    hiss = 10 ** rng.uniform(-4.2, -3.2) * rng.standard_normal(length)
    return (_normalise(signal) + hiss).astype(np.float32)


def _normalise(signal: Array) -> Array:
    return (0.5 * signal / max(np.abs(signal).max(), 1e-12)).astype(np.float32)


def _wander(rng: np.random.Generator, length: int, knots: int) -> Array:
    return np.interp(np.linspace(0, knots - 1, length), np.arange(knots), rng.standard_normal(knots))


def _speech(rng: np.random.Generator, sex: str, length: int, rate: int) -> Array:
    """Syllables: a gliding pulse train through formant resonators, often after a burst of noise."""
    from scipy.signal import lfilter

    voice = rng.uniform(165, 250) if sex == "F" else rng.uniform(90, 140)
    signal, start = np.zeros(length + rate), round(0.03 * rate)
    while start < length:
        if rng.random() < 0.5:
            size = round(rng.uniform(0.03, 0.09) * rate)
            signal[start : start + size] += 0.1 * np.diff(rng.standard_normal(size + 1)) * np.hanning(size)
            start += size * 3 // 4
        size = round(rng.uniform(0.14, 0.35) * rate)
        pitch = voice * np.exp(0.08 * _wander(rng, size, 3) + 0.004 * _wander(rng, size, 40))
        angle = 2 * np.pi * np.cumsum(pitch) / rate
        vowel = sum(np.cos(h * angle) / h for h in range(1, int(0.48 * rate / pitch.max())))
        vowel = vowel + 0.02 * rng.standard_normal(size)
        for low, high in ((300, 800), (900, 2200), (2300, 3000), (3200, 3900)):
            pole = np.exp((-np.pi * rng.uniform(80, 200) + 2j * np.pi * rng.uniform(low, high)) / rate)
            vowel = lfilter([1.0], [1, -2 * pole.real, abs(pole) ** 2], vowel)
        signal[start : start + size] += rng.uniform(0.4, 1) * vowel / vowel.std() * np.hanning(size) ** 0.6
        start += round(size * rng.uniform(0.85, 1.3))
    return signal[:length]


def _instrument(rng: np.random.Generator, length: int, rate: int) -> Array:
    """Overlapping notes of one timbre: blown, with vibrato, or struck, with stretched partials."""
    is_struck = rng.random() < 0.5
    timbre = rng.uniform(0.2, 1, 30) / np.arange(1, 31) ** rng.uniform(0.8, 1.8)
    stretch = rng.uniform(0, 4e-4) if is_struck else 0
    lowest, pace = rng.integers(40, 70), rng.uniform(0.15, 0.8)
    signal, start = np.zeros(length + 2 * rate), 0
    while start < length:
        time = np.arange(round(pace * rng.uniform(1, 2.4) * rate)) / rate
        pitch = 440 * 2 ** ((lowest + rng.integers(0, 20) - 69) / 12)
        vibrato = 0 if is_struck else rng.uniform(0, 0.01) * np.sin(2 * np.pi * rng.uniform(4, 7) * time)
        angle = 2 * np.pi * pitch * np.cumsum(np.ones_like(time) + vibrato) / rate
        note = 0.1 * is_struck * rng.standard_normal(len(time)) * np.exp(-60 * time)
        for h, level in enumerate(timbre, start=1):
            ratio = h * np.sqrt(1 + stretch * h**2)
            if ratio * pitch < 0.48 * rate:
                decay = np.exp(-(2 + 0.5 * h) * time) if is_struck else 1
                note += level * decay * np.cos(ratio * angle + rng.uniform(0, 2 * np.pi))
        envelope = np.minimum(1, np.minimum(time / (0.003 if is_struck else 0.04), time[::-1] / 0.05))
        signal[start : start + len(time)] += rng.uniform(0.4, 1) * note * envelope
        start += round(pace * rng.choice([0, 1, 1, 1, 2]) * rate)
    return signal[:length]
