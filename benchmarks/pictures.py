"""How well the preset "auto" reads pictures, and constant-Q magnitudes beside `librosa.griffinlim_cqt`."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import librosa
import numpy as np
from common import section
from detection import SECONDS, Run, recordings, write_tables
from picture_cases import DRAWINGS, Drawn, cases, imsave

import rephase
from rephase import metrics
from rephase.conventions.colormaps import tables
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array

INTELLIGIBLE = 0.85  # STOI
_CONSTANT_Q = {"12 to the octave, hop 512": (12, 84, 512), "36 to the octave, hop 256": (36, 288, 256)}
_RATE, _C1_HZ = 22050, 32.703


def _like(signal: Array, sound: Array) -> Array:
    return np.pad(sound, (0, len(signal)))[: len(signal)] * signal.std() / (sound.std() or 1)


def judged(picture: Any, signal: Array, sr: int, seen: dict[str, Any]) -> tuple[float, float, bool]:
    """Return STOI, PESQ, and whether the caller is told what the picture has lost. A refusal scores worst."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            sound = _like(signal, rephase.invert(picture, "auto", sr=sr, **seen))
        except rephase.InputError:
            return 0.0, 1.0, False
    is_told = any("has lost" in str(warning.message) for warning in caught)
    return metrics.stoi(signal, sound, sr), metrics.pesq(signal, sound, sr), is_told


def drawn_case(recording: Recording, draw: Callable[[Array, int], Drawn]) -> tuple[float, float, bool]:
    signal, sr = recording.load(None, SECONDS)
    image, seen = draw(signal, sr)
    return judged(image, signal, sr, seen)


def _row(title: str, results: Any) -> list[Any]:
    stoi, pesq, is_told = np.transpose(results)
    unexplained = np.sum((stoi < INTELLIGIBLE) & (is_told == 0))
    return [
        title,
        len(stoi),
        f"{np.median(pesq):.2f}",
        f"{np.median(stoi):.2f}",
        f"{stoi.min():.2f}",
        int(is_told.sum()),
        unexplained,
    ]


def drawn(audio: Path, split: str, run: Run) -> str:
    chosen = recordings(audio, split, "speech")
    some = chosen[:: 3 if split == "test" else 2]
    rows = [_row(name, run(joblib.delayed(drawn_case)(clip, draw) for clip in some)) for name, draw in DRAWINGS.items()]
    maps = [name + "_r" * (index % 2) for index, name in enumerate(tables())]
    draws = (partial(imsave, cmap=name, origin=("upper", "lower")[index // 2 % 2]) for index, name in enumerate(maps))
    results = np.array(run(joblib.delayed(drawn_case)(chosen[i % len(chosen)], draw) for i, draw in enumerate(draws)))
    is_smooth = np.array([len(np.unique(colours, axis=0)) > 32 for colours in tables().values()])
    for title, part in (("each colour map of over 32 colours", is_smooth), ("those with fewer", ~is_smooth)):
        rows.append(_row(f"`imsave`, {title}", results[part]))
    header = ["Picture", "Count", "PESQ", "STOI", "Lowest STOI", "Told of a loss", f"Under {INTELLIGIBLE}, untold"]
    return section("Pictures", header, rows)


def collected(audio: Path, split: str, run: Run) -> str:
    found = cases(audio.parent / "cases/pictures")
    results = run(joblib.delayed(judged)(*case) for case in found.values())
    rows = [
        [name, f"{pesq:.2f}", f"{stoi:.2f}", "yes" * told]
        for name, (stoi, pesq, told) in zip(found, results, strict=True)
    ]
    return section("The collected pictures", ["Picture", "PESQ", "STOI", "Told of a loss"], rows)


def constant_q_case(recording: Recording, per_octave: int, n_bins: int, hop: int) -> list[tuple[float, ...]]:
    """Return Zimtohrli, ESTOI and the processor time, of librosa and of rephase."""
    signal, _ = recording.load(_RATE, SECONDS)
    sizes = {"sr": _RATE, "hop_length": hop, "fmin": _C1_HZ}
    with warnings.catch_warnings(action="ignore"):
        magnitude = np.abs(librosa.cqt(signal, n_bins=n_bins, bins_per_octave=per_octave, **sizes))
    fields = {**sizes, "axis": "log", "fmax": _C1_HZ * 2 ** ((n_bins - 1) / per_octave)}
    theirs = partial(librosa.griffinlim_cqt, magnitude, bins_per_octave=per_octave, random_state=0, **sizes)
    results = []
    for call in (theirs, partial(rephase.invert, magnitude, fields)):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            sound = _like(signal, call())
        spent = time.process_time() - start
        results.append((metrics.zimtohrli(signal, sound, _RATE), metrics.estoi(signal, sound, _RATE), spent))
    return results


def constant_q(audio: Path, split: str, run: Run) -> str:
    rows = []
    for content in ("speech", "music"):
        chosen = recordings(audio, split, content)
        chosen = chosen[:: -(-len(chosen) // 6)]
        for title, sizes in _CONSTANT_Q.items():
            medians = np.median(run(joblib.delayed(constant_q_case)(clip, *sizes) for clip in chosen), axis=0)
            cells = [f"{score:.2f} / {estoi:.2f} / {spent:.2f}" for score, estoi, spent in medians]
            rows.append([f"{content}, {len(chosen)} files", title, *cells])
    header = ["Sound", "Bins", "`librosa.griffinlim_cqt`", "rephase"]
    return section("Constant-Q magnitudes: median Zimtohrli / ESTOI / seconds", header, rows, n_keys=2)


if __name__ == "__main__":
    write_tables("pictures", __doc__, (drawn, collected, constant_q))
