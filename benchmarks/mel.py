"""Mel inversion beside a neural vocoder."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from common import AUTOVC, cell, distillmos, parser, predictions, section
from vocoder import generator

import rephase
from rephase import metrics
from rephase.conventions.preset import load_preset
from rephase.data.audio import read_audio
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
OWN_VOCODER, REAL = "Its own vocoder", {"auto": None, "exact=True": True}
FILLS = {"fill_band=False": False, "Mel model": None}
DAMAGES: dict[str, Callable[[Array], Array]] = {
    "exact": lambda log: log,
    "blurred": lambda log: np.log(blurred_mel(np.exp(log), 1.0)),
    "rank 20": lambda log: np.log(np.maximum(of_low_rank(np.exp(log), 20), 1e-5)),
}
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


def score_original(method: str, signal: Array) -> float:
    return distillmos(signal, SR)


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
        cells.append(f"{run(score_original, '', signals).mean():.2f}" if damage == "exact" else "")
        rows.append([f"{name}, {len(signals)} speakers", damage, *cells])
    header = ["Data", "Mel", *methods, "The original"]
    return section("Speech in HiFi-GAN's convention: mean PESQ / Distill-MOS", header, rows, 2)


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


def score_real(method: str, array: Array, preset: Path, sound: Path) -> float:
    if method == OWN_VOCODER:
        return distillmos(*read_audio(sound))
    return distillmos(rephase.invert(array, preset, exact=REAL[method]), load_preset(preset).sr)


def real_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    rows = []
    for name, arrays in predictions(audio, split).items():
        sounds = [path.with_suffix(".flac") for path in sorted(arrays[0][1].parent.glob("*.npy"))]
        calls = [(*each, sound) for each, sound in zip(arrays, sounds, strict=True)]
        own = f"{run(score_real, OWN_VOCODER, calls).mean():.2f}" if sounds[0].exists() else "none"
        rows.append(
            [f"{name}, {len(calls)} clips", own, *(f"{run(score_real, each, calls).mean():.2f}" for each in REAL)]
        )
    return section("Text-to-speech models' predictions: mean Distill-MOS", ["Model", OWN_VOCODER, *REAL], rows)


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


def score_fill(method: str, signal: Array) -> float:
    mel = rephase.spectrogram(signal, "hifigan")
    if method == VOCODER:
        estimate = invert(method, mel, "hifigan", len(signal))
    else:
        estimate = rephase.invert(mel, "hifigan", length=len(signal), fill_band=FILLS[method])
    return metrics.zimtohrli(signal, estimate, SR)


def fill_table(audio: Path, split: str, methods: Sequence[str], run: Run) -> str:
    wide = ("extra/speech_wide/test", "extra/music/test") if split == "test" else ("speech48k", "music")
    rows, columns = [], [VOCODER] * (VOCODER in methods) + list(FILLS)
    for name, step in ((wide[0], 1), (wide[1], 1), (f"speech/{split}", 3)):
        signals = clips(audio / name, SR, step)
        rows.append(
            [f"{name}, {len(signals)} files", *(f"{run(score_fill, each, signals).mean():.2f}" for each in columns)]
        )
    return section("The band above 8 kHz in HiFi-GAN's convention: mean Zimtohrli", ["Data", *columns], rows)


def main() -> None:
    tables = {"speech": speech_table, "predictions": prediction_table, "real": real_table, "offset": offset_table}
    tables |= {"sounds": sound_table, "fill": fill_table}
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
