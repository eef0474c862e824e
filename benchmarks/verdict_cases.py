"""The spectrograms on which `auto`'s verdict is tuned and tested, each with the right answer."""

import csv
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import AUTOVC, predictions
from scipy.signal import gausspulse

import rephase
from rephase import STFT
from rephase.conventions.preset import load_preset
from rephase.data.audio import read_audio
from rephase.data.degrade import blurred_mel, of_low_rank, white_noise, with_log_noise
from rephase.data.folder import folder
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array
from rephase.lab.tasks import Degraded

SECONDS, SHORT_FRAMES = 4, 20
# Patterns, and the step between the files that are taken. Music and sounds have no `val`, so `train` stands in.
RECORDINGS = {
    "val": {
        "speech": [("speech/val/*", 1), ("speech48k/*", 1), ("extra/speech_wide/train/*", 40)],
        "music": [("music/*", 1), ("stereo/val/*", 1), ("extra/music/train/*", 2), ("instruments/[oft]*", 6)],
        "sounds": [("extra/sounds/train/*", 4)],
    },
    "test": {
        "speech": [("speech/test/*", 1), ("extra/speech_wide/test/*", 1)],
        "music": [("extra/music/test/*", 1), ("stereo/test/*", 1), ("instruments/[cp]*", 1)],
        "sounds": [("extra/sounds/test/*", 1)],
    },
}
LINEAR: list[dict[str, Any]] = [
    {"n_fft": 512, "hop_length": 128},
    {"n_fft": 1024, "hop_length": 256},
    {"n_fft": 2048, "hop_length": 512},
    {"n_fft": 400, "hop_length": 200, "pad_mode": "reflect"},
    {"n_fft": 512, "hop_length": 160, "win_length": 400},
    {"n_fft": 512, "hop_length": 64, "window": "hamming"},
]
SQRT_HANN: list[dict[str, Any]] = [{"n_fft": n, "hop_length": n // 2, "window": "sqrt_hann"} for n in (320, 512)]
MELS = ["hifigan", "whisper", "librosa_mel", "kaldi", "vocos", "torchaudio_mel"]
ENHANCER = {"n_fft": 512, "hop_length": 128, "sr": 16000}


class Case(NamedTuple):
    """`kind` is "exact", "predicted" by a real network, or "damaged" on purpose. `observed` is a phase."""

    kind: str
    group: str
    name: str
    array: Array
    preset: Any
    observed: Array | None = None


def recordings(audio: Path, split: str, content: str) -> list[Recording]:
    return [each for pattern, step in RECORDINGS[split][content] for each in folder(audio, include=[pattern])[::step]]


def enhanced(audio: Path, split: str) -> Iterator[tuple[str, Array, Array, Array]]:
    """Each clip of the real enhancer: its name, the clean signal, the masked magnitude and the noisy phase."""
    root = audio.parent / "spectrograms/enhanced"
    for row in csv.DictReader((root / "pairs.csv").read_text().splitlines()):
        own_split, name = row["file"].split("/")
        if own_split == split:
            noisy = read_audio(next((root / split / "noisy").glob(f"{name}.*")))[0]
            magnitude = np.load(root / split / "magnitude" / f"{name}.npy").astype(np.float32)
            clean = read_audio(audio / row["reference"])[0][: len(noisy)]
            yield name, clean, magnitude, np.angle(STFT(512, 128).forward(noisy))


def cases(audio: Path, split: str) -> Iterator[Case]:
    real = predictions(audio, split)
    # The predictions' conventions are among the exact ones, so that no convention gives the answer away.
    conventions = {repr(load_preset(preset)): preset for preset in (*MELS, *(each[0][1] for each in real.values()))}
    for content in RECORDINGS[split]:
        for index, recording in enumerate(recordings(audio, split, content)):
            yield from _exact(recording, content, [*LINEAR, *conventions.values()], index)
    for index, recording in enumerate(_test_signals(np.random.default_rng(split == "test"))):
        yield from _exact(recording, "test signals", [*LINEAR, *conventions.values()], index)
    for index, recording in enumerate(pulses(np.random.default_rng(split == "test"))):
        yield from _exact(recording, "pulses", [*LINEAR, *conventions.values()], index)
    for index, recording in enumerate(folder(audio / "speech" / split)):
        yield from _damaged(recording, index, LINEAR, MELS[:3])
        yield from _with_noisy_phase(recording, index)
    for name, _, magnitude, observed in enhanced(audio, split):
        yield Case("damaged", "real enhancer", name, magnitude, ENHANCER, observed)
    root = audio.parent / "spectrograms"
    if split == "val":  # these have no split of their own
        real["autovc"] = [(np.load(path), AUTOVC) for path in sorted(root.glob("autovc/*.npy"))]
        real["tts_hello_world"] = [(np.load(root / "tts_hello_world.npy"), "tacotron2")]
    for name, arrays in real.items():
        yield from (Case("predicted", name, f"{name} {i}", *each) for i, each in enumerate(arrays))


def half_overlap_cases(audio: Path, split: str) -> Iterator[Case]:
    """Those under a square-root Hann window at half overlap, which has a threshold of its own."""
    rng = np.random.default_rng(split == "test")
    contents = {content: recordings(audio, split, content) for content in RECORDINGS[split]}
    for content, found in (contents | {"test signals": _test_signals(rng), "pulses": pulses(rng)}).items():
        for index, recording in enumerate(found):
            yield from _exact(recording, content, SQRT_HANN, index)
    for index, recording in enumerate(folder(audio / "speech" / split)):
        yield from _damaged(recording, index, SQRT_HANN, [])


def _test_signals(rng: np.random.Generator, sr: int = 22050) -> list[Recording]:
    """Signals that are smoother than any recording, and so look like a prediction."""
    time = np.arange(2 * sr) / sr
    tones = [2 * np.pi * rng.uniform(100, 2000) * time for _ in range(7)]
    signals = {
        "tone": np.sin(tones[0]),
        "chirp": np.sin(tones[1] * time),
        "decay": np.sin(tones[2]) * np.exp(-4 * time),
        "chord": (np.sin(tones[3]) + np.sin(tones[4])) / 2,
        "vibrato": np.sin(tones[5] + 4 * np.sin(2 * np.pi * 6 * time)),
        "square": np.sign(np.sin(tones[6] / 8)),
        "noise": rng.standard_normal(len(time)) / 4,
        "clicks": np.arange(len(time)) % rng.integers(3000, 6000) == 0,
    }
    return [Recording(name, lambda signal=signal: (signal / 2, sr)) for name, signal in signals.items()]


def pulses(rng: np.random.Generator, sr: int = 22050) -> list[Recording]:
    """Signals whose spectrum is smooth, since each is short beside the window."""
    time, width = np.arange(2 * sr) / sr, rng.uniform(0.003, 0.03)
    beat, since = time * rng.uniform(1, 20) % 1, time % rng.uniform(0.05, 0.3)
    waves = (0.15, 0.2, 0.025), (-0.12, 0.37, 0.006), (1, 0.4, 0.008), (-0.25, 0.43, 0.008), (0.3, 0.7, 0.04)
    signals = {
        "metronome": np.sin(2 * np.pi * rng.uniform(500, 3000) * since) * 2 ** (-100 * since),
        "impulses": np.arange(len(time)) % rng.integers(800, 6000) == 100,
        "crackle": (rng.random(len(time)) < rng.uniform(2, 20) / sr) * rng.standard_normal(len(time)),
        "ECG": sum(height * np.exp(-(((beat - place) / spread) ** 2) / 2) for height, place, spread in waves),
        "radar": np.sin(2 * np.pi * (500 + rng.uniform(1000, 3000) * since / width) * since) * (since < width),
        "sonar": gausspulse(since - 0.02, fc=rng.uniform(500, 4000), bw=rng.uniform(0.05, 0.6)),
    }
    return [Recording(name, lambda signal=signal: (signal / 2, sr)) for name, signal in signals.items()]


def _exact(recording: Recording, content: str, presets: list[Any], index: int) -> Iterator[Case]:
    """The recording in each convention. In one linear and one mel convention, also its loudest few frames."""
    for number, preset in enumerate(presets):
        fields = load_preset(preset)
        signal, sr = recording.load(fields.sr, SECONDS)
        preset = preset if fields.sr else preset | {"sr": sr}
        name = f"{recording.name}, convention {number}"
        yield Case("exact", content, name, rephase.spectrogram(signal, preset), preset)
        if number < 2 * len(LINEAR) and number % len(LINEAR) == index % len(LINEAR):
            size = SHORT_FRAMES * (fields.hop_length or 200)
            start = max(0, int(np.abs(signal).argmax()) - size // 2)
            short = rephase.spectrogram(signal[start : start + size], preset)
            yield Case("exact", f"{SHORT_FRAMES} frames", f"{name}, short", short, preset)


def _damaged(recording: Recording, index: int, linear: list[dict[str, Any]], mels: list[str]) -> Iterator[Case]:
    rng, signal = np.random.default_rng(index), recording.load(16000, SECONDS)[0]
    for kind, sizes in itertools.product(("blur", "noise", "low_rank"), linear):
        magnitude = Degraded(kind)(signal, 16000, STFT(**sizes), rng).problem.magnitude
        yield Case("damaged", kind, f"{recording.name}, {sizes}", magnitude, sizes | {"sr": 16000})
    for name in mels:
        plain = {"base": name, "compression": "none", "gain": 1, "offset": 0, "dynamic_range": None}
        fields = load_preset(plain)
        mel = rephase.spectrogram(recording.load(fields.sr, SECONDS)[0], plain)
        damaged = {
            "blur": blurred_mel(mel, 1),
            "noise": with_log_noise(mel, 3 * fields.power, rng),
            "low_rank": np.maximum(of_low_rank(mel ** (1 / fields.power), 20) ** fields.power, mel.min()),
        }
        yield from (Case("damaged", kind, f"{recording.name}, {name}", each, plain) for kind, each in damaged.items())


def _with_noisy_phase(recording: Recording, index: int) -> Iterator[Case]:
    """The exact magnitude, and that under two masks, each with the phase of the noisy sound."""
    signal, stft = recording.load(16000, SECONDS)[0], STFT(512, 128)
    for snr in (5, 15):
        clean, noise = stft.forward(signal), stft.forward(white_noise(signal, snr, np.random.default_rng(index)))
        name, noisy = f"{recording.name}, {snr} dB", clean + noise
        yield Case("exact", "speech", name, np.abs(clean), ENHANCER, np.angle(noisy))
        bins, frames = np.indices(clean.shape)
        masks = {
            "ratio mask": np.abs(clean) / (np.hypot(np.abs(clean), np.abs(noise)) + 1e-12),
            "smooth mask": np.float32(0.6 + 0.4 * np.sin(bins / 9) * np.sin(frames / 5)),
        }
        for group, mask in masks.items():
            yield Case("damaged", group, name, np.abs(noisy) * mask, ENHANCER, np.angle(noisy))
