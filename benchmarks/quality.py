"""How rephase's defaults sound beside librosa's, on recordings that the shipped model never saw."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import joblib
import numpy as np
from common import Inverter, librosa_griffinlim, ours, parser, section

import rephase
from rephase import STFT, metrics
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.files import write_text

SETTINGS = {
    "512/128": STFT(512, 128),
    "512/256": STFT(512, 256),
    "1024/256": STFT(1024, 256),
    "2048/512": STFT(2048, 512),
    "Hamming 512/64": STFT(512, 64, window="hamming"),
}
HELD_OUT = {
    "Instruments": ["instruments/clarinet/*", "instruments/piano/*"],
    "Music": ["music/sax-phrase*", "music/carnatic*", "music/loop_mika*", "music/violin-B3*"],
    "Other music": ["extra/music/test/*"],
    "Everyday sounds": ["extra/sounds/test/*"],
}
METHODS: dict[str, Callable[[], Inverter]] = {
    "librosa, default 32 iterations": librosa_griffinlim,
    "librosa, 300 iterations": partial(librosa_griffinlim, 300),
    "pghi": partial(ours, "pghi"),
    "ml_confidence": partial(ours, "ml_confidence"),
    "agla, 100 iterations from ml_confidence": partial(ours, "agla", init="ml_confidence"),
    "auto, fast": partial(ours, "auto", quality="fast"),
    "auto": partial(ours, "auto"),
    "auto, best": partial(ours, "auto", quality="best"),
}
MEL = {"sr": 16000, "n_fft": 1024, "hop_length": 256, "power": 1.0}


def score(method: str, setting: str, signal: Array, sr: int, with_pesq: bool, peer_version: str) -> tuple[float, float]:
    stft = SETTINGS[setting]
    estimate = METHODS[method]()(np.abs(stft.forward(signal)), stft, len(signal))
    return metrics.spectral_convergence(signal, estimate, sr, stft), metrics.pesq(
        signal, estimate, sr
    ) if with_pesq else np.nan


def score_mel(method: str, signal: Array, peer_version: str) -> float:
    import librosa

    invert = librosa.feature.inverse.mel_to_audio if method == "librosa" else rephase.mel_to_audio
    mel = librosa.feature.melspectrogram(y=signal, n_mels=80, **MEL)
    return metrics.pesq(signal, invert(mel, length=len(signal), **MEL), 16000)


def main() -> None:
    arguments = parser(__doc__)
    tables = ["Speech", *HELD_OUT, "Mel"]
    arguments.add_argument("--tables", nargs="+", choices=tables, default=tables)
    arguments.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    memory, parallel = joblib.Memory(given.out / "cache", verbose=0), joblib.Parallel(given.workers)

    def run(function: Any, method: str, calls: list[tuple[Any, ...]]) -> Array:
        # librosa's rows take most of the time and change only with its version, so they are kept.
        function = memory.cache(function) if method.startswith("librosa") else function
        return np.array(parallel(joblib.delayed(function)(method, *call, version("librosa")) for call in calls))

    def load(patterns: list[str]) -> list[tuple[Array, int]]:
        return [recording.load() for recording in folder(given.audio, include=patterns)]

    def row(method: str, sounds: list[tuple[Array, int]], with_pesq: bool) -> list[str]:
        calls = [(setting, *each, with_pesq) for setting in SETTINGS for each in sounds]
        results = run(score, method, calls).reshape(len(SETTINGS), len(sounds), 2)
        cells = [f"{each[:, 0].mean():.1f}" + f" / {np.median(each[:, 1]):.2f}" * with_pesq for each in results]
        return [method, *cells]

    def table(name: str) -> str:
        sounds = load(HELD_OUT.get(name, ["speech/test/*"]))
        if name == "Mel":
            libraries = ["librosa", "rephase"] if any("librosa" in each for each in given.methods) else ["rephase"]
            rows = [[each, f"{run(score_mel, each, [(x,) for x, _ in sounds]).mean():.2f}"] for each in libraries]
            title = "mel_to_audio on the speech, 80 bands at 1024/256, default iterations"
            return section(title, ["Library", "Mean PESQ"], rows)
        is_speech = name == "Speech"
        methods = [each for each in given.methods if is_speech or ("300" not in each and "best" not in each)]
        title = f"{name}, {len(sounds)} files: mean spectral convergence (dB)" + " / median PESQ" * is_speech
        return section(title, ["Method", *SETTINGS], [row(method, sounds, is_speech) for method in methods])

    write_text(given.out / "quality.md", "\n".join(map(table, given.tables)))


if __name__ == "__main__":
    main()
