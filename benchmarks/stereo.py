"""Channels that are solved together, sources that use their mixture, and inexact music."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import librosa_griffinlim, ours, parser, section
from scipy.signal import fftconvolve
from verdict_cases import RECORDINGS, recordings

import rephase
from rephase import STFT, metrics
from rephase.data.audio import resample
from rephase.data.degrade import blurred, blurred_mel, of_low_rank, white_noise, with_log_noise
from rephase.data.folder import folder
from rephase.data.speech_likeness import is_like_speech
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.lab.tasks import Separation
from rephase.pipeline.likeness import likeness
from rephase.solvers.plan import collected_plans

MUSIC, SPEECH, MEL_RATE = STFT(2048, 512), STFT(512, 128), 22050
_SPEAKERS = 10
DAMAGES: dict[str, Callable[[Array], Array]] = {
    "Blurred": partial(blurred, frames=1, bins=0.7),
    "With 3 dB of noise": lambda magnitude: with_log_noise(magnitude, 3, np.random.default_rng(0)),
    "Of rank 32": partial(of_low_rank, rank=32),
}


def timed(call: Callable[[], Array]) -> tuple[Array, float]:
    """The result, and the lesser processor time of two calls."""
    times = []
    for _ in range(2):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return result, min(times)


def channels(audio: Path, split: str) -> str:
    excerpts, rows = [each.channels() for each in folder(audio / "stereo" / split)], []
    for kind in ("linear", "linear, blurred", "`librosa_mel`", "`librosa_mel`, blurred", "`librosa_mel` at 22 kHz"):
        is_mel, scores = "mel" in kind, {False: [], None: []}
        for signal, sr in excerpts:
            signal, sr = (resample(signal.T, sr, MEL_RATE).T, MEL_RATE) if "22 kHz" in kind else (signal, sr)
            preset = "librosa_mel" if is_mel else "librosa"
            damage = partial(blurred_mel, strength=1) if is_mel else DAMAGES["Blurred"]
            array = np.stack(
                [damage(each) if "blurred" in kind else each for each in rephase.spectrogram(signal, preset, sr=sr)]
            )
            for stereo, found in scores.items():
                sound, seconds = timed(
                    partial(rephase.invert, array, preset, sr=sr, length=signal.shape[1], stereo=stereo)
                )
                image, pairs = metrics.stereo_image(signal, sound, sr, MUSIC), list(zip(signal, sound, strict=True))
                each = [
                    (metrics.spectral_convergence(*pair, stft=MUSIC), metrics.zimtohrli(*pair, sr)) for pair in pairs
                ]
                found.append(
                    [np.corrcoef(sound)[0, 1], *image.values(), *np.mean(each, axis=0), seconds * sr / signal.shape[1]]
                )
        for stereo, found in scores.items():
            cells = (
                f"{value:.{digits}f}" for value, digits in zip(np.mean(found, axis=0), (2, 2, 1, 1, 2, 3), strict=True)
            )
            rows.append([kind, "apart" if stereo is False else "together", *cells])
    true = np.mean([np.corrcoef(signal)[0, 1] for signal, _ in excerpts])
    header = [
        "Input",
        "Solved",
        "Correlation",
        "Its error",
        "Mono sum (dB)",
        "Channels (dB)",
        "Zimtohrli",
        "Time (s per s)",
    ]
    return section(f"{len(excerpts)} excerpts whose true correlation is {true:.2f}", header, rows, 2)


def related(signal: Array, other: Array, rng: np.random.Generator) -> dict[str, Array]:
    """Return what a recording of speech at 16 kHz may be batched with."""
    other, decay = np.resize(other, len(signal)) * signal.std() / other.std(), np.exp(-np.arange(6400) / 930)
    room = np.r_[1, np.zeros(80), rng.standard_normal(len(decay)) * decay / 2 / np.linalg.norm(decay)]
    return {
        "its mixture with a speaker as loud": signal + other,
        "its mixture with one 10 dB down": signal + other / 10**0.5,
        "itself in noise at 5 dB": signal + white_noise(signal, 5, rng),
        "itself in noise at 20 dB": signal + white_noise(signal, 20, rng),
        "itself up to 4 kHz": resample(resample(signal, 16000, 8000), 8000, 16000)[: len(signal)],
        "itself in a room": fftconvolve(signal, room)[: len(signal)],
        "itself with an echo": 0.6 * signal + 0.25 * np.roll(signal, 777),
    }


def losses_in_a_batch(signal: Array, other: Array, seed: int) -> list[tuple[str, str, bool, float]]:
    """For each pair and input: whether the default joins it, and the larger of its items' losses in PESQ."""
    linear, mel, found = {"n_fft": 512}, {"sr": 16000, "n_fft": 1024, "hop_length": 256, "n_mels": 80}, []
    inputs = {
        "Exact": (linear, np.asarray),
        "Blurred": (linear, DAMAGES["Blurred"]),
        "`whisper`": ("whisper", np.asarray),
        "Blurred mel": (mel, partial(blurred_mel, strength=1)),
    }
    for name, partner in related(signal, other, np.random.default_rng(seed)).items():
        pair = np.stack([signal, partner]).astype(np.float32)
        for kind, (preset, damage) in inputs.items():
            batch = np.stack([damage(item) for item in rephase.spectrogram(pair, preset)])
            invert, loss = partial(rephase.invert, batch, preset, length=len(signal)), 0.0
            with collected_plans() as plans:
                together = invert()
            if is_joined := bool(plans[0].grouping):
                triples = zip(pair, invert(stereo=False), together, strict=True)
                loss = max(metrics.pesq(x, alone, 16000) - metrics.pesq(x, y, 16000) for x, alone, y in triples)
            found.append((name, kind, is_joined, loss))
    return found


def batches(audio: Path, split: str) -> str:
    signals = [recording.load(None, 3)[0] for recording in folder(audio / "speech" / split)][:_SPEAKERS]
    cases = [losses_in_a_batch(signal, signals[index - 1], index) for index, signal in enumerate(signals)]
    table = pd.DataFrame(itertools.chain(*cases), columns=["pair", "kind", "is_joined", "loss"])
    rows = [
        [name, *(f"{own.is_joined.sum()}; {own.loss.mean():.2f}; {own.loss.max():.2f}" for _, own in by_kind)]
        for name, part in table.groupby("pair", sort=False)
        for by_kind in [part.groupby("kind", sort=False)]
    ]
    title = f"{len(signals)} speakers in a batch of two: how many are joined; mean loss of PESQ; largest"
    return section(title, ["Beside", *table.kind.unique()], rows)


def sources(audio: Path, split: str) -> str:
    signals = [each.load(None, 4)[0] for each in folder(audio / "speech" / split)]
    pairs = list(zip(signals[: len(signals) // 2], signals[len(signals) // 2 :], strict=False))
    columns, rows = ("`observed=`", "`misi`", "`auto` with `mixture=`"), []
    for kind in ("exact", "ratio_mask", "noisy"):
        scores = []
        for signal, other in pairs:
            group = Separation(magnitude=kind)(signal, 16000, SPEECH, np.random.default_rng(0), other).sources
            magnitudes, first = np.stack([each.magnitude for each in group.problems]), group.problems[0]
            sounds = [rephase.reconstruct(first.magnitude, observed=first.observed, length=len(signal))]
            sounds += [rephase.reconstruct(magnitudes, method, mixture=group.mixture)[0] for method in ("misi", "auto")]
            snrs = [10 * np.log10(np.sum(signal**2) / np.sum((signal - each) ** 2)) for each in sounds]
            scores.append([snrs, [metrics.pesq(signal, each, 16000) for each in sounds]])
        rows.append([f"`{kind}`", *(f"{snr:.1f} / {pesq:.2f}" for snr, pesq in np.mean(scores, axis=0).T)])
    return section(f"{len(pairs)} pairs of speakers: mean SNR in dB / PESQ", ["Magnitudes", *columns], rows)


def music(audio: Path, split: str) -> str:
    signals = [each.load(None, 4) for each in recordings(audio, split, "music") if "instruments" not in each.name]
    methods, rows = {"librosa's Griffin-Lim": librosa_griffinlim(), "`auto`": ours("auto")}, []
    for name, invert in methods.items():
        cells = []
        for damage in (np.asarray, *DAMAGES.values()):
            sounds = [invert(damage(np.abs(MUSIC.forward(signal))), MUSIC, len(signal)) for signal, _ in signals]
            scores = [
                (metrics.zimtohrli(signal, sound, sr), metrics.spectral_convergence(signal, sound, stft=MUSIC))
                for (signal, sr), sound in zip(signals, sounds, strict=True)
            ]
            cells.append("{:.2f} / {:.1f}".format(*np.mean(scores, axis=0)))
        rows.append([name, *cells])
    title = f"{len(signals)} excerpts of music: mean Zimtohrli / spectral convergence in dB"
    return section(title, ["Method", "Exact", *DAMAGES], rows)


def decisions(audio: Path, split: str) -> str:
    """Count how often two items pass as one recording, and a recording as speech."""
    presets = {"n_fft": 512}, {"n_fft": 2048}, {"n_fft": 1024, "n_mels": 80, "sr": 22050}
    stereo = [each.channels()[0] for each in folder(audio / "stereo" / split)]
    kinds = {
        content: [each.load(None, 6) for each in recordings(audio, split, content)] for content in RECORDINGS[split]
    }
    mono = [signal for signals in kinds.values() for signal, _ in signals]
    pairs = {
        "the channels of a second of stereo": [
            each[:, start : start + 44100] for each in stereo for start in range(0, 220500, 44100)
        ],
        "two halves of a recording": [each[: len(each) // 2 * 2].reshape(2, -1) for each in mono],
        "two recordings": [np.stack([each[: min(map(len, two))] for each in two]) for two in itertools.pairwise(mono)],
    }
    rows = []
    for name, chosen in pairs.items():
        found = [likeness(*rephase.spectrogram(pair, preset)) is not None for pair in chosen for preset in presets]
        rows.append([name, "one recording", f"{sum(found)} of {len(found)}"])
    for name, signals in kinds.items():
        rows.append([name, "speech", f"{sum(bool(is_like_speech(*each)) for each in signals)} of {len(signals)}"])
    return section("Decisions", ["Input", "Taken as", "How often"], rows, 2)


def main() -> None:
    known = {each.__name__: each for each in (channels, batches, sources, music, decisions)}
    arguments = parser(__doc__)
    arguments.add_argument("--split", choices=("val", "test"), default="test")
    arguments.add_argument("--tables", nargs="+", choices=known, default=list(known))
    given = arguments.parse_args()
    for name in given.tables:
        write_text(given.out / f"stereo-{name}.md", known[name](given.audio, given.split))


if __name__ == "__main__":
    main()
