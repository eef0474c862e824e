"""The four protocols of Thien et al. 2023 and Abdelmalek et al. 2022, a test's trials, and the key to them."""

import io
import itertools
import secrets
import wave
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rephase import migrations
from rephase.data.audio import resample
from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_choice, check_integer, check_positive
from rephase.files import write_json
from rephase.lab.datasets import spread
from rephase.lab.reporting.comparisons import Comparison, compare
from rephase.lab.reporting.results import find_jobs

REFERENCE = "Original"
_PEAK = 0.89  # -1 dB, which leaves room for a browser's resampling
_FADE_SECONDS = 0.01
_LONGEST_SECONDS = 120
_random = secrets.SystemRandom()  # a seed would let a listener work out the key


@dataclass(frozen=True)
class Protocol:
    """`scale` runs from grade 5 down to grade 1."""

    title: str
    question: str
    instructions: tuple[str, ...]
    scale: tuple[str, ...] = ()


PROTOCOLS = {
    "bs1116": Protocol(
        "BS.1116",
        "How impaired are B and C, compared with A?",
        (
            "A is always the original. One of B and C is the original too, and the other has been processed.",
            "Switch between the three as often as you like: the sound continues from the same position.",
            "Grade the one that you think is processed. The other stays at 5.0.",
        ),
        ("Imperceptible", "Perceptible, but not annoying", "Slightly annoying", "Annoying", "Very annoying"),
    ),
    "mos": Protocol(
        "MOS",
        "How good is the overall quality of this recording?",
        ("You will hear one recording at a time. Listen to it, then rate its overall quality.",),
        ("Excellent", "Good", "Fair", "Poor", "Very poor"),
    ),
    "dmos": Protocol(
        "DMOS",
        "How degraded is B, compared with the original A?",
        ("A is always the original, and B is a version of it. Listen to both, then rate how degraded B is.",),
        ("Inaudible", "Audible but not annoying", "Slightly annoying", "Annoying", "Very annoying"),
    ),
    "preference": Protocol(
        "Preference",
        "Which version do you prefer?",
        ("A and B are two versions of one recording. Listen to both, then choose one, or neither.",),
    ),
}


@dataclass(frozen=True)
class Choice:
    """What to take from a sweep. `items` counts the rated recordings, and `training` the practice trials."""

    sweep: Path
    protocol: str
    methods: Sequence[str] = ()
    condition: int | None = None
    items: int = 10
    training: int = 2
    max_seconds: float = 10.0


class Design:
    """A test's sounds and its secret `key`, in which each trial has a random id and its stimuli's methods in order."""

    def __init__(self, choice: Choice) -> None:
        check_positive("--max-seconds", choice.max_seconds, _LONGEST_SECONDS)
        comparison = _comparison(choice)
        available = comparison.items_with_audio()
        if not available:
            raise InputError("No recording has its sound kept by every job. Run the sweep without save_audio=0.")
        rated = [available[i] for i in spread(len(available), check_integer("--items", choice.items, 1))]
        # Practice is on other recordings where there are any.
        spare = [item for item in available if item not in rated] or rated
        practice = [spare[index % len(spare)] for index in range(check_integer("--training", choice.training, 0, 100))]
        methods = list(comparison.jobs)
        self._signals = {item: _load(comparison, item, choice.max_seconds) for item in {*rated, *practice}}
        line_ups = _line_ups(choice.protocol, methods)
        training = [_trial(choice.protocol, item, _random.choice(line_ups)) for item in practice]
        trials = [_trial(choice.protocol, item, line_up) for item in rated for line_up in line_ups]
        _random.shuffle(trials)
        self.key: dict[str, Any] = {
            "format_version": migrations.KEY_VERSION,
            "test": f"t{secrets.token_hex(8)}",
            "protocol": choice.protocol,
            "data": comparison.title,
            "methods": methods,
            "jobs": {name: job.record["identity"] for name, job in comparison.jobs.items()},
            "training": training,
            "trials": trials,
        }
        self._fit_gain()

    def _fit_gain(self) -> None:
        peak = max(np.abs(signal).max() for signals, _ in self._signals.values() for signal in signals.values())
        self._gain = self.key["gain"] = _PEAK / max(float(peak), 1e-12)

    def resample_to(self, rate: int) -> None:
        self._signals = {
            item: ({name: resample(signal, own_rate, rate) for name, signal in signals.items()}, rate)
            for item, (signals, own_rate) in self._signals.items()
        }
        self._fit_gain()

    def wav(self, item: str, method: str, channels: int = 1) -> bytes:
        """A 16-bit file with no metadata, as long as the item's others. Its channels are all the same.

        Each call dithers anew, so no two files are equal, and comparing them does not find the hidden reference.
        """
        signals, rate = self._signals[item]
        noise = np.random.default_rng().triangular(-1, 0, 1, len(signals[method]))
        buffer = io.BytesIO()
        with wave.open(buffer, "wb") as file:
            file.setnchannels(channels)
            file.setsampwidth(2)
            file.setframerate(rate)
            samples = np.rint(signals[method] * self._gain * 32767 + noise).astype("<i2")
            file.writeframes(samples.repeat(channels).tobytes())
        return buffer.getvalue()

    def save_key(self, path: Path) -> None:
        write_json(path, self.key)


def _comparison(choice: Choice) -> Comparison:
    comparisons = compare(find_jobs(choice.sweep)[0], pools_seeds=False)
    if choice.condition is None and len(comparisons) > 1:
        listing = "".join(f"\n  {number}: {comparison.title}" for number, comparison in enumerate(comparisons, start=1))
        raise InputError(f"The sweep has several conditions. Choose one with --condition NUMBER:{listing}")
    chosen = comparisons[
        check_integer("--condition", 1 if choice.condition is None else choice.condition, 1, len(comparisons)) - 1
    ]
    for method in choice.methods:
        check_choice("method in this sweep", method, chosen.jobs)
    if REFERENCE in chosen.jobs:
        raise InputError(f"A solver cannot be named {REFERENCE}.")
    return Comparison(chosen.title, {name: chosen.jobs[name] for name in choice.methods or chosen.jobs})


def _load(comparison: Comparison, item: str, max_seconds: float) -> tuple[dict[str, Array], int]:
    reference, rate = next(iter(comparison.jobs.values())).audio(item, "reference", max_seconds)
    signals = {REFERENCE: reference} | {
        name: job.audio(item, "audio", max_seconds)[0] for name, job in comparison.jobs.items()
    }
    ramp = np.arange(len(reference)) / (_FADE_SECONDS * rate)
    fade = np.minimum(1, np.minimum(ramp, ramp[::-1]))  # a cut would click
    return {name: signal * fade for name, signal in signals.items()}, rate


def _line_ups(protocol: str, methods: list[str]) -> list[tuple[str, ...]]:
    """List the methods of each trial on one recording. All but BS.1116 rate the original too, as an anchor."""
    everything = [REFERENCE, *methods]
    if protocol == "preference":
        return list(itertools.combinations(everything, 2))
    if protocol == "bs1116":
        return [(REFERENCE, REFERENCE, method) for method in methods]
    return [(method,) if protocol == "mos" else (REFERENCE, method) for method in everything]


def _trial(protocol: str, item: str, line_up: tuple[str, ...]) -> dict[str, Any]:
    fixed = 1 if protocol in ("bs1116", "dmos") else 0  # the open reference comes first
    methods = [*line_up[:fixed], *_random.sample(line_up[fixed:], len(line_up) - fixed)]
    return {"id": f"x{secrets.token_hex(6)}", "item": item, "methods": methods}
