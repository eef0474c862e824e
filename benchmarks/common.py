"""What the benchmarks share: their recordings, their peers, and Markdown output."""

import argparse
import contextlib
import io
import os
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from rephase import STFT, metrics
from rephase.conventions.preset import keywords_of
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.dsp.threads import available_cores
from rephase.lab.reporting.markup import markdown_table
from rephase.lab.reporting.summary import Table
from rephase.lab.running.solving import processor

Inverter = Callable[[Array, STFT, int], Array]
_GAMMAS = {"hann": 0.25645, "hamming": 0.29794}
AUTOVC = {"sr": 16000, "n_fft": 1024, "pad_mode": "reflect", "n_mels": 80, "fmin": 90, "fmax": 7600}
AUTOVC |= {"compression": "db", "gain": 0.01, "offset": 0.84, "time_first": True}


def parser(description: str | None) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    audio = os.environ.get("REPHASE_TEST_AUDIO")
    layout = "a folder with speech/val, speech/test, music and instruments (default: $REPHASE_TEST_AUDIO)"
    result.add_argument("--audio", type=Path, default=audio, required=audio is None, help=layout)
    result.add_argument("--out", type=Path, default=Path("outputs/benchmarks"))
    return result


def joined(root: Path, seconds: float, sr: int) -> Array:
    """The folder's recordings end to end, repeated if they are too few."""
    pieces, wanted = [], round(seconds * sr)
    for recording in folder(root):
        pieces.append(recording.load(sr)[0])
        if sum(map(len, pieces)) >= wanted:
            break
    return np.resize(np.concatenate(pieces), wanted)


def predictions(audio: Path, split: str) -> dict[str, list[tuple[Array, Path]]]:
    """The arrays that each text-to-speech model predicted, each with its preset file."""
    folders = sorted((audio.parent / "spectrograms/predicted" / split).iterdir())
    return {
        each.name: [(np.load(path), each / "preset.yaml") for path in sorted(each.glob("*.npy"))] for each in folders
    }


def at_its_level(signal: Array, preset: str) -> Array:
    """Scale the signal as the tool does, if the range of its values relies on that."""
    return signal / np.abs(signal[1:] - 0.97 * signal[:-1]).max() if preset == "tacotron2_rayhane" else signal


def keywords(stft: STFT, length: int) -> dict[str, object]:
    return keywords_of(stft) | {"length": length}


def ours(method: str, **options: object) -> Inverter:
    import rephase

    if method == "griffinlim":
        return lambda S, stft, length: rephase.griffinlim(S, random_state=0, **options, **keywords(stft, length))
    return lambda S, stft, length: rephase.reconstruct(S, method, **options, **keywords(stft, length))


def librosa_griffinlim(n_iter: int = 32) -> Inverter:
    import librosa

    return lambda S, stft, length: librosa.griffinlim(S, n_iter=n_iter, random_state=0, **keywords(stft, length))


def torch_griffinlim(n_iter: int = 32, momentum: float = 0.99) -> Inverter:
    import torch

    def invert(S: Array, stft: STFT, length: int) -> Array:
        magnitude, generator = torch.from_numpy(S), torch.Generator().manual_seed(0)
        shared = {
            "n_fft": stft.n_fft,
            "hop_length": stft.hop_length,
            "window": torch.from_numpy(stft.taps).float(),
        }
        estimate = torch.polar(magnitude, 2 * np.pi * torch.rand(S.shape, generator=generator))
        previous = torch.zeros_like(estimate)
        for _ in range(n_iter):
            signal = torch.istft(estimate, length=length, **shared)
            rebuilt = torch.stft(signal, pad_mode="constant", return_complex=True, **shared)
            estimate, previous = (
                magnitude * torch.sgn(rebuilt - momentum / (1 + momentum) * previous),
                rebuilt,
            )
        return torch.istft(estimate, length=length, **shared).numpy()

    return invert


def pghipy_pghi() -> Inverter:
    import pghipy

    def invert(S: Array, stft: STFT, length: int) -> Array:
        gamma = _GAMMAS[stft.window] * stft.n_fft**2
        phase = pghipy.pghi(S.T.astype(np.float64), stft.n_fft, stft.hop_length, gamma=gamma)
        return stft.inverse(S * np.exp(1j * phase.T.astype(np.float32)), length)

    return invert


def lws_batch(n_iter: int = 100, **options: float) -> Inverter:
    import lws

    def invert(S: Array, stft: STFT, length: int) -> Array:
        with contextlib.redirect_stdout(io.StringIO()):  # it warns about a periodic window's one odd sample
            solver = lws.lws(stft.taps, stft.hop_length, batch_iterations=n_iter, **options)
        return stft.inverse(solver.batch_lws(np.ascontiguousarray(S.T, np.float64)).T, length)

    return invert


def distillmos(signal: Array, sr: int) -> float:
    return metrics.distillmos(None, signal, sr)


def machine() -> str:
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "librosa", "pghipy", "lws", "torch"))
    return f"{processor()}, {available_cores()} cores; {versions}."


def cell(scores: Array) -> str:
    return "{:.2f} / {:.2f}".format(*np.mean(scores, axis=0))


def section(title: str, header: Sequence[str], rows: Sequence[Sequence[object]], n_keys: int = 1) -> str:
    text = f"### {title}\n\n" + markdown_table(
        Table(list(header), [list(map(str, row)) for row in rows], n_keys=n_keys)
    )
    print(text, flush=True)
    return text
