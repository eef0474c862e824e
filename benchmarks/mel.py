"""Mel inversion beside a neural vocoder."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from common import cell, distillmos, machine, parser, section
from timing import interleaved, threads
from vocoder import generator

import rephase
from rephase import metrics
from rephase.conventions.preset import load_preset
from rephase.data.degrade import blurred_mel, of_low_rank
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.files import write_text

SR, SECONDS = 22050, 4
VOCODER, START, LINEAR, MEL = "HiFi-GAN", "Linear model", "Linear model, 32 iterations", "Mel model"
OURS: dict[str, dict[str, Any]] = {
    START: {"init": "ml_confidence", "n_iter": 0},
    LINEAR: {"init": "ml_confidence", "n_iter": 32},
    MEL: {},
}
DAMAGES: dict[str, Callable[[Array], Array]] = {
    "exact": lambda log: log,
    "blurred": lambda log: np.log(blurred_mel(np.exp(log), 1.0)),
    "rank 20": lambda log: np.log(np.maximum(of_low_rank(np.exp(log), 20), 1e-5)),
}
AUTOVC = {"sr": 16000, "n_fft": 1024, "pad_mode": "reflect", "n_mels": 80, "fmin": 90, "fmax": 7600}
AUTOVC |= {"compression": "db", "gain": 0.01, "offset": 0.84, "time_first": True}
BANKS: dict[str, Any] = {
    "librosa_mel": "librosa_mel",
    "bigvgan": "bigvgan",
    "44.1 kHz, 2048/512, 128 bands": {"sr": 44100, "n_fft": 2048, "n_mels": 128},
    "44.1 kHz, 4096/512, 512 bands": {"sr": 44100, "n_fft": 4096, "hop_length": 512, "n_mels": 512},
}
Run = Callable[..., Array]


def invert(method: str, mel: Array, preset: Any, length: int | None = None) -> Array:
    if method != VOCODER:
        return rephase.invert(mel, preset, length=length, **OURS[method])
    import torch

    with torch.inference_mode():
        signal = generator()(torch.from_numpy(mel).float()[None])[0, 0].numpy()
    return signal if length is None else np.pad(signal, (0, length - len(signal)))


def score_speech(method: str, damage: str, signal: Array) -> tuple[float, float]:
    estimate = invert(method, DAMAGES[damage](rephase.spectrogram(signal, "hifigan")), "hifigan", len(signal))
    return metrics.pesq(signal, estimate, SR), distillmos(estimate, SR)


def score_prediction(method: str, mel: Array, preset: Any) -> float:
    return distillmos(invert(method, mel, preset), load_preset(preset).sr)


def score_offset(method: str, preset: Any, share: float, signal: Array) -> float:
    signal = signal + share * np.abs(signal).max()
    mel = rephase.spectrogram(signal, preset)
    return metrics.pesq(signal, invert(method, mel, preset, len(signal)), load_preset(preset).sr)


def score_sound(method: str, preset: Any, signal: Array) -> tuple[float, float]:
    estimate, sr = invert(method, rephase.spectrogram(signal, preset), preset, len(signal)), load_preset(preset).sr
    return metrics.spectral_convergence(signal, estimate, sr, rephase.STFT(1024)), metrics.lsd(signal, estimate, sr)


def clips(root: Path, sr: int, step: int = 1) -> list[tuple[Array]]:
    return [(recording.load(sr, SECONDS)[0],) for recording in folder(root)[::step]]


def speech_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    wide = "extra/speech_wide/test" if split == "test" else "speech48k"
    cases = [(f"speech/{split}", "exact"), (wide, "exact"), *((f"speech/{split}", each) for each in list(DAMAGES)[1:])]
    rows = []
    for name, damage in cases:
        signals = clips(audio / name, SR)
        cells = [cell(run(score_speech, method, signals, damage)) for method in methods]
        rows.append([f"{name}, {len(signals)} speakers", damage, *cells])
    return section("Speech in HiFi-GAN's convention: mean PESQ / Distill-MOS", ["Data", "Mel", *methods], rows, 2)


def prediction_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    root = audio.parent / "spectrograms"
    methods = [each for each in (VOCODER, *OURS) if each in methods or (each == START and LINEAR in methods)]
    cases = {
        "Text to speech, 1 clip": [(np.load(root / "tts_hello_world.npy"), "tacotron2")],
        "AutoVC, 8 clips": [(np.load(path), AUTOVC) for path in sorted(root.glob("autovc/*.npy"))],
    }
    rows = []
    for name, mels in cases.items():
        usable = [each for each in methods if each != VOCODER or mels[0][1] == "tacotron2"]
        scores = {each: f"{run(score_prediction, each, mels).mean():.2f}" for each in usable}
        rows.append([name, *(scores.get(each, "other bank") for each in methods)])
    return section("Networks' predictions: mean Distill-MOS", ["Mel", *methods], rows)


def offset_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    rows, shares = [], (0, 0.05, 0.2)
    for preset in ("whisper", "hifigan"):
        signals = clips(audio / "speech" / split, load_preset(preset).sr or SR, 3)
        for method in (each for each in methods if each != VOCODER):
            rows.append(
                [preset, method, *(f"{run(score_offset, method, signals, preset, s).mean():.2f}" for s in shares)]
            )
    title = f"Mean PESQ of {len(signals)} speakers, by the DC offset's share of the peak"
    return section(title, ["Preset", "Method", *(f"{share:.0%}" for share in shares)], rows, 2)


def sound_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    rows, ours = [], [each for each in methods if each != VOCODER]
    for kind, step in (("music", 1), ("sounds", 3)) if split == "test" else (("music", 6), ("sounds", 15)):
        for name, preset in BANKS.items():
            signals = clips(audio / "extra" / kind / split.replace("val", "train"), load_preset(preset).sr or SR, step)
            cells = [cell(run(score_sound, method, signals, preset)) for method in ours]
            rows.append([f"{kind}, {len(signals)} files", name, *cells])
    title = "Music and sounds: mean spectral convergence / log-spectral distance (dB)"
    return section(title, ["Data", "Bank", *ours], rows, 2)


def speed_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    (signal,) = max(clips(audio / "speech/val", SR), key=lambda clip: len(clip[0]))
    mel = rephase.spectrogram(signal, "hifigan")
    generator()
    with threads(1):
        times = interleaved({method: partial(invert, method, mel, "hifigan") for method in methods}, rounds=5)
    rows = [[name, f"{1000 * t / SECONDS:.0f}", f"{times[methods[0]] / t:.1f}"] for name, t in times.items()]
    header = ["Method", "ms for a second of sound", "Relative speed"]
    return section("Speed on one thread, for an exact mel", header, rows) + f"\n{machine()}\n"


def main() -> None:
    tables = {"speech": speech_table, "predictions": prediction_table, "offset": offset_table}
    tables |= {"sounds": sound_table, "speed": speed_table}
    arguments = parser(__doc__)
    arguments.add_argument("--split", choices=("test", "val"), default="test", help="tune on val only")
    arguments.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    arguments.add_argument("--methods", nargs="+", choices=[VOCODER, *OURS], default=[VOCODER, LINEAR, MEL])
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    memory, parallel = joblib.Memory(given.out / "cache", verbose=0), joblib.Parallel(given.workers)

    def run(score: Callable[..., Any], method: str, calls: Sequence[tuple[Any, ...]], *shared: Any) -> Array:
        score = memory.cache(score) if method == VOCODER else score  # it is slow, and never changes
        return np.array(parallel(joblib.delayed(score)(method, *shared, *call) for call in calls))

    text = [tables[name](given.audio, given.split, given.methods, run) for name in given.tables]
    write_text(given.out / "mel.md", "\n".join(text))


if __name__ == "__main__":
    main()
