"""How well the preset "auto" reads arrays, and how often the check on ordinary calls is wrong."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
import verdict_cases
from common import AUTOVC, at_its_level, parser, predictions, section
from detection_cases import random_linear, random_mel, random_stft
from detection_claims import drawn_cases, judged_claims

import rephase
from rephase import STFT, metrics
from rephase.conventions.preset import load_preset
from rephase.data import degrade
from rephase.data.folder import folder
from rephase.data.recording import Recording
from rephase.data.spectrograms import read_spectrogram
from rephase.detection.conclusion import examine
from rephase.detection.outcomes import TOLERANCES
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.pipeline.check import checked
from rephase.pipeline.describe import describe

SECONDS, TOLERANCE, DRAWS, CASES = 4, 0.3, 200, 800
_SURENESS = (0, 0.5, 0.7, 0.85, 0.95, 1)
_SOURCES = {
    "linear": "linear bins",
    "picture": "a picture",
    "preset's mel": "a preset's mel",
    "other mel": "any other mel",
}
SIZES = ("n_fft", "win_length", "hop_length", "window", "dropped_rows", "time_first", "highest_first")
Run = Callable[[Iterable[Any]], list[Any]]


def recordings(audio: Path, split: str, content: str) -> list[Recording]:
    return folder(audio / "speech" / split) if content == "speech" else verdict_cases.recordings(audio, split, content)


def detected(array: Any, **known: Any) -> tuple[dict[str, Any] | None, bool]:
    """The fields, or None for a refusal, and whether the caller is warned."""
    try:
        found = examine(array, known)
    except rephase.InputError:
        return None, True
    return None if found.refusal else found.fields, bool(found.caveat)


def score(signal: Array, sr: int, array: Any, fields: Any, is_speech: bool = True) -> float:
    """PESQ, or for other sound the spectral convergence at the best gain. A refusal gets the worst score."""
    if fields is None:
        return 1.0 if is_speech else 0.0
    with warnings.catch_warnings(action="ignore"):
        sound = rephase.invert(array, fields)[: len(signal)]
    sound = np.pad(sound, (0, len(signal) - len(sound))) * signal.std() / (sound.std() or 1)
    return (
        metrics.pesq(signal, sound, sr) if is_speech else metrics.spectral_convergence(signal, sound, stft=STFT(1024))
    )


def linear_case(recording: Recording, seed: int, is_speech: bool) -> tuple[float, ...]:
    signal, sr = recording.load(None, SECONDS)
    array, right, _ = random_linear(signal, sr, np.random.default_rng(seed))
    found, is_warned = detected(array, sr=sr)
    is_same = found is not None and all(getattr(load_preset(found), name) == right[name] for name in SIZES)
    return *(score(signal, sr, array, each, is_speech) for each in (right, found)), is_same, is_warned


def linear(audio: Path, split: str, run: Run) -> str:
    rows = []
    for content, count in (("speech", DRAWS), ("music", DRAWS // 2)):
        chosen, is_speech = recordings(audio, split, content), content == "speech"
        seeds = range(1000 * (split == "test"), 1000 * (split == "test") + count)
        calls = (joblib.delayed(linear_case)(chosen[seed % len(chosen)], seed, is_speech) for seed in seeds)
        right, found, is_same, is_warned = np.transpose(run(calls))
        is_near = found >= right - TOLERANCE if is_speech else found <= np.maximum(right + 3, -20)
        shares = [f"{each.mean():.0%}" for each in (is_near, is_same, ~is_near & (is_warned == 0))]
        rows.append([content, count, f"{np.median(right):.2f}", f"{np.median(found):.2f}", *shares])
    header = ["Sound", "Conventions", "Described", "`auto`", "As good", "STFT and axes right", "Worse, with no warning"]
    return section("Random linear conventions", header, rows)


def mel_case(recording: Recording, name: str) -> tuple[float, ...]:
    signal, sr = recording.load(load_preset(name).sr, SECONDS)
    array = rephase.spectrogram(at_its_level(signal, name), name)
    versions = [array] if load_preset(name).is_picture else [array, (array - array.min()) / np.ptp(array)]
    readings = [detected(version, sr=sr) for version in versions]
    found = [score(signal, sr, version, fields) for version, (fields, _) in zip(versions, readings, strict=True)]
    return score(signal, sr, array, {"base": name}), readings[0][1], found[0], found[-1]


def mels(audio: Path, split: str, run: Run) -> str:
    rows, chosen = [], recordings(audio, split, "speech")[:: 5 if split == "test" else 3]
    for name in (name for name in rephase.presets() if load_preset(name).n_mels):
        right, is_warned, *found = np.transpose(run(joblib.delayed(mel_case)(each, name) for each in chosen))
        cells = [f"{each.mean():.2f} ({np.sum(each >= right - TOLERANCE)})" for each in found]
        rows.append([f"`{name}`", f"{right.mean():.2f}", cells[0], int(is_warned.sum()), cells[1]])
    header = ["Made by", "Named", "`auto`", "Warned", "`auto`, scaled to 0..1"]
    return section(f"Mels of {len(chosen)} speakers", header, rows)


def other_mel_case(recording: Recording, seed: int) -> list[tuple[float, ...]]:
    """Without the duration and with it: the described call's score, `auto`'s, and whether it warns and refuses."""
    fields = random_mel(np.random.default_rng(seed))
    signal, sr = recording.load(fields["sr"], SECONDS)
    right = score(signal, sr, array := rephase.spectrogram(signal, fields), fields)
    readings = (detected(array, sr=sr, **known) for known in ({}, {"seconds": len(signal) / sr}))
    return [(right, score(signal, sr, array, found), is_warned, found is None) for found, is_warned in readings]


def other_mels(audio: Path, split: str, run: Run) -> str:
    chosen, rows, first = verdict_cases.recordings(audio, split, "speech"), [], 1000 * (split == "test")
    found = run(joblib.delayed(other_mel_case)(chosen[seed % len(chosen)], first + seed) for seed in range(DRAWS))
    for stated, (right, ours, is_warned, is_refused) in zip(
        ("`sr`", "`sr`, `seconds`"), np.transpose(found, (1, 2, 0)), strict=True
    ):
        is_near, is_quiet = ours >= right - TOLERANCE, is_warned == 0
        shares = (is_near, ours >= 2.5, is_refused, ~is_quiet & (is_refused == 0), ~is_near & is_quiet)
        rows.append(
            [stated, f"{np.median(right):.2f}", f"{np.median(ours):.2f}", *(f"{part.mean():.1%}" for part in shares)]
        )
    header = [
        "Stated",
        "Described",
        "`auto`",
        "As good",
        "PESQ 2.5 or more",
        "Refused",
        "Warned",
        "Worse, with no warning",
    ]
    return section(f"{DRAWS} mel conventions that are no preset's", header, rows)


def confidence(audio: Path, split: str, run: Run) -> str:
    """Sort every claim by how sure it is called, and count those that hold."""
    cases = [
        case for case in run(joblib.delayed(judged_claims)(*case) for case in drawn_cases(audio, split, CASES)) if case
    ]
    claims = pd.DataFrame(
        [(case.source, name, *claim) for case in cases for name, claim in case.claims.items()],
        columns=["source", "name", "said", "holds"],
    )
    is_field = ~claims.name.isin(TOLERANCES)
    groups = {f"a field of {name}": claims[is_field & (claims.source == source)] for source, name in _SOURCES.items()}
    groups["a mel's hop"] = claims[(claims.name == "hop_length") & claims.source.str.contains("mel")]
    groups["all of a mel's fields together"] = claims[claims.name == "right"]
    groups["that a mel gives sound, not noise"] = claims[claims.name == "sound"]
    rows = []
    for title, part in groups.items():
        bins = part.holds.groupby(pd.cut(part.said, _SURENESS, include_lowest=True), observed=False)
        rows.append([title, *(f"{holds.mean():.0%} of {len(holds):,}" if len(holds) else "" for _, holds in bins)])
    header = ["Claim", *(f"{low:.0%} to {high:.0%}" for low, high in itertools.pairwise(_SURENESS))]
    return section(f"How often a claim holds, by how sure it is called, on {len(cases)} arrays", header, rows)


def is_alarmed(array: Array, preset: Any) -> bool:
    with warnings.catch_warnings(action="error", category=rephase.InputWarning):
        try:
            checked(array, describe(preset, {}), seeks_padding=False)
        except (rephase.InputError, rephase.InputWarning) as alarm:
            print(f"{preset}: {alarm}"[:330])
            return True
    return False


def alarm_case(recording: Recording, seed: int, kind: str) -> bool:
    rng = np.random.default_rng(seed)
    if kind == "mel":
        name = str(rng.choice([name for name in rephase.presets() if load_preset(name).n_mels and name != "riffusion"]))
        return is_alarmed(rephase.spectrogram(recording.load(load_preset(name).sr, SECONDS)[0], name), {"base": name})
    signal, sr = recording.load(None, SECONDS)
    magnitude = rephase.spectrogram(signal, fields := random_stft(sr, rng))
    if kind == "damaged":
        harms = partial(degrade.blurred, frames=1, bins=0.7), partial(degrade.of_low_rank, rank=20)
        magnitude = (*harms, partial(degrade.with_log_noise, decibels=3, rng=rng))[seed % 3](magnitude)
    return is_alarmed(magnitude, fields)


def shared_arrays(audio: Path, split: str) -> Iterator[tuple[Array, Any]]:
    root = audio.parent / "spectrograms"
    for each in {"val", split}:
        yield from (pair for pairs in predictions(audio, each).values() for pair in pairs)
        yield from ((np.load(path), "librosa") for path in sorted(root.glob(f"enhanced/{each}/magnitude/*.npy")))
    yield read_spectrogram(root / "riffusion_og_beat.png"), "riffusion"
    yield from ((np.load(path), AUTOVC) for path in sorted(root.glob("autovc/*.npy")))
    yield np.load(root / "tts_hello_world.npy"), "tacotron2"


def alarms(audio: Path, split: str, run: Run) -> str:
    everything = folder(audio)
    unseen = [each for content in verdict_cases.RECORDINGS[split] for each in recordings(audio, split, content)]
    groups = {
        "every recording, at a random STFT": (everything, "linear"),
        f"those of `{split}`, under a random mel preset": (unseen, "mel"),
        f"those of `{split}`, blurred, noisy or of low rank": (unseen, "damaged"),
    }
    rows = []
    for title, (chosen, kind) in groups.items():
        found = run(joblib.delayed(alarm_case)(each, seed, kind) for seed, each in enumerate(chosen))
        rows.append([title, len(found), sum(found)])
    found = [is_alarmed(*pair) for pair in shared_arrays(audio, split)]
    return section(
        "False alarms", ["Read rightly", "Count", "Alarms"], [*rows, ["other programs' arrays", len(found), sum(found)]]
    )


def cost(audio: Path, split: str, run: Run) -> str:
    rows, recording = [], recordings(audio, split, "speech")[0]
    for seconds in (1, 4, 10):
        magnitude = np.abs(STFT(512).forward(np.resize(recording.load()[0], 16000 * seconds)))
        arguments = magnitude, describe(None, {})
        calls = [partial(checked, *arguments, seeks_padding=flag, checks_values=flag) for flag in (True, False)]
        thorough, plain, whole, detecting = map(
            _least_time, [*calls, partial(rephase.reconstruct, magnitude), partial(rephase.detect, magnitude, sr=16000)]
        )
        rows.append([seconds, f"{thorough - plain:.1f}", f"{(thorough - plain) / whole:.1%}", f"{detecting:.0f}"])
    return section("Time", ["Seconds of speech", "The check (ms)", "Its share of `reconstruct`", "`detect` (ms)"], rows)


def _least_time(call: Callable[[], Any]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - start))
    return min(times)


def write_tables(name: str, description: str | None, tables: Iterable[Callable[[Path, str, Run], str]]) -> None:
    """Measure the tables that the command line chooses, and write each to a file that starts with `name`."""
    known = {table.__name__: table for table in tables}
    arguments = parser(description)
    arguments.add_argument("--split", choices=("val", "test"), default="test")
    arguments.add_argument("--tables", nargs="+", choices=known, default=list(known))
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    for table in given.tables:
        text = known[table](given.audio, given.split, joblib.Parallel(given.workers))
        write_text(given.out / f"{name}-{table}.md", text)


if __name__ == "__main__":
    write_tables("detection", __doc__, (linear, mels, other_mels, confidence, alarms, cost))
