"""Tunes Thien et al.'s second stages for our first stage, and asks why ML+IFPD trails. On the validation speakers."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import parser, section

import rephase
from rephase import STFT, PhaseDifferences, metrics
from rephase.data.folder import folder
from rephase.dsp.arrays import Array
from rephase.files import write_text
from rephase.networks.predictors import load_predictor

THIEN = STFT(512, 64, window="hamming")
MODEL = Path(__file__).parents[1] / "experiments/thien2023/gated_mlp_band.safetensors"
WIDE = np.array([0.4, 0.3, 0.2, 0.1, 0.1])  # the paper's weights of hops 2 to 6
HEADER = ["Consistency (dB)", "Men", "Women", "Median PESQ"]


class Clip(NamedTuple):
    signal: Array
    magnitude: Array
    predicted: PhaseDifferences
    true: PhaseDifferences
    is_male: bool


class Scores(NamedTuple):
    consistency: float
    of_men: float
    of_women: float
    pesq: float

    def cells(self) -> list[str]:
        return [f"{value:.2f}" for value in self]


def predicted(clip: Clip) -> PhaseDifferences:
    return clip.predicted


def with_true_wide_hops(clip: Clip) -> PhaseDifferences:
    return PhaseDifferences(clip.predicted.time, {**clip.true.frequency, 1: clip.predicted.frequency[1]})


def score(
    clips: list[Clip], method: str, differences: Callable[[Clip], PhaseDifferences] = predicted, **options: object
) -> Scores:
    found = []
    for clip in clips:
        settings = {"hop_length": THIEN.hop_length, "window": THIEN.window, "differences": differences(clip)}
        spectrum = clip.magnitude * np.exp(1j * rephase.estimate_phase(clip.magnitude, method, **settings, **options))
        sound = THIEN.inverse(spectrum, len(clip.signal))
        found.append((metrics.consistency(spectrum, THIEN, len(sound)), metrics.pesq(clip.signal, sound, 16000)))
    (consistency, pesq), men = np.transpose(found), np.array([clip.is_male for clip in clips])
    return Scores(consistency.mean(), consistency[men].mean(), consistency[~men].mean(), float(np.median(pesq)))


def tune(clips: list[Clip], method: str, option: str, values: list[object]) -> tuple[object, str]:
    """The value with the best mean consistency. PESQ is left to judge it."""
    scores = [score(clips, method, **{option: value}) for value in values]
    best = values[int(np.argmin([each.consistency for each in scores]))]
    rows = [[value, *each.cells()] for value, each in zip(values, scores, strict=True)]
    return best, section(f"{method}: the best {option} is {best}", [option, *HEADER], rows)


def why(clips: list[Clip], tuned: object) -> str:
    variants: dict[str, tuple[str, dict[str, object]]] = {
        "MLC": ("mlc", {}),
        "ML+IFPD": ("ml_ifpd", {}),
        "ML+IFPD, tuned": ("ml_ifpd", {"alphas": tuned}),
    }
    rows = [
        [name, sweeps, *score(clips, method, n_iter=sweeps, **options).cells()]
        for sweeps in (0, 25, 200)
        for name, (method, options) in variants.items()
    ]
    rows.append(["The GD alone, weighted 2.1", 25, *score(clips, "ml_ifpd", alphas=[1 + WIDE.sum()]).cells()])
    rows.append(["ML+IFPD, true hops 2 to 6 (oracle)", 25, *score(clips, "ml_ifpd", with_true_wide_hops).cells()])
    return section("The start, convergence and the wide hops", ["Method", "Sweeps", *HEADER], rows)


def weighted_errors(clips: list[Clip]) -> str:
    def error(clip: Clip, hop: int) -> float:
        true, found = (each.frequency[hop] if hop else each.time for each in (clip.true, clip.predicted))
        return float(np.average(1 - np.cos(true - found), weights=clip.magnitude[: len(true), : true.shape[1]]))

    rows = [
        [name, *(f"{np.mean([error(c, hop) for c in clips if c.is_male == is_male]):.3f}" for hop in range(7))]
        for name, is_male in (("Men", True), ("Women", False))
    ]
    header = ["Speakers", "IF", "GD", *(f"Hop {hop}" for hop in range(2, 7))]
    return section("The first stage's error, with each bin weighted as in eq. 35", header, rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--model", type=Path, default=MODEL)
    given = arguments.parse_args()
    clips = []
    for recording in folder(given.audio / "speech/val", manifest=given.audio / "manifest.csv"):
        signal = recording.load()[0]
        spectrum = THIEN.forward(signal)
        found = load_predictor(given.model)(rephase.Problem(abs(spectrum), THIEN))
        true = rephase.phase_differences(spectrum, range(1, 7))
        clips.append(Clip(signal, abs(spectrum), found, true, recording.labels["sex"] == "M"))
    shares = itertools.product((1, 0.5, 0.25), (1, 0.5, 0.25, 0.1))
    alphas, by_alphas = tune(
        clips, "ml_ifpd", "alphas", [[gd, *(wide * WIDE).round(3).tolist()] for gd, wide in shares]
    )
    by_power = tune(clips, "wls", "power", [1, 2, 3, 4, 6, 10, 15])[1]
    by_beta = tune(clips, "mln", "beta", [1.2, 1.6, 2.4, 4, 8])[1]
    sections = by_power, by_beta, by_alphas, why(clips, alphas), weighted_errors(clips)
    write_text(given.out / "thien.md", "\n".join(sections))


if __name__ == "__main__":
    main()
