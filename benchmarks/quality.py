"""How rephase's defaults sound beside librosa's, on recordings that the shipped model never saw."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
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
    arguments.add_argument("--only", default="", help="only the methods whose name starts with this")
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    memory, parallel = joblib.Memory(given.out / "cache", verbose=0), joblib.Parallel(given.workers)

    def run(function: Any, method: str, calls: list[tuple[Any, ...]]) -> Array:
        # librosa's rows take most of the time and change only with its version, so they are kept.
        function = memory.cache(function) if method.startswith("librosa") else function
        return np.array(parallel(joblib.delayed(function)(method, *call, version("librosa")) for call in calls))

    def load(root: Path, patterns: list[str]) -> list[tuple[Array, int]]:
        return [recording.load() for recording in folder(root, include=patterns)]

    methods = [name for name in METHODS if name.startswith(given.only)]
    speech, text = load(given.audio, ["speech/test/*"]), []
    rows = []
    for method in methods:
        results = [run(score, method, [(setting, *each, True) for each in speech]) for setting in SETTINGS]
        rows.append([method, *(f"{each[:, 0].mean():.1f} / {np.median(each[:, 1]):.2f}" for each in results)])
    text.append(
        section(
            f"Speech, {len(speech)} files: mean spectral convergence (dB) / median PESQ",
            ["Method", *SETTINGS],
            rows,
        )
    )
    for name, patterns in HELD_OUT.items():
        sounds = load(given.audio, patterns)
        rows = [
            [
                method,
                *(
                    f"{run(score, method, [(setting, *each, False) for each in sounds])[:, 0].mean():.1f}"
                    for setting in SETTINGS
                ),
            ]
            for method in methods
            if "300" not in method and "best" not in method
        ]
        text.append(
            section(f"{name}, {len(sounds)} files: mean spectral convergence (dB)", ["Method", *SETTINGS], rows)
        )
    names = [name for name in ("librosa", "rephase") if name.startswith(given.only)]
    rows = [[name, f"{run(score_mel, name, [(signal,) for signal, _ in speech]).mean():.2f}"] for name in names]
    text.append(
        section(
            "mel_to_audio on the speech, 80 bands at 1024/256, default iterations",
            ["Library", "Mean PESQ"],
            rows,
        )
    )
    write_text(given.out / "quality.md", "\n".join(text))


if __name__ == "__main__":
    main()
