"""Giving a metric its inputs, for each channel of a solved recording."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rephase.errors import InputError
from rephase.lab.running.cases import Case, Record
from rephase.lab.running.solving import Outcome


def fetchers(
    cases: list[Case], outcomes: list[Outcome], record: Record, inputs: list[str]
) -> list[Callable[[str], Any]]:
    """Return a function that gives a metric's inputs, for each channel that sounds. One, if it takes all at once."""
    whole = {
        "reference_channels": [case.reference for case in cases],
        "estimate_channels": [outcome.estimate for outcome in outcomes],
    }
    pairs = [pair for pair in zip(cases, outcomes, strict=True) if pair[0].reference.any()]
    return [
        partial(_metric_input, *pair, record, whole) for pair in (pairs[:1] if whole.keys() & set(inputs) else pairs)
    ]


def _metric_input(case: Case, outcome: Outcome, record: Record, whole: Record, name: str) -> Any:
    if name in whole:
        return np.stack(whole[name])
    if name == "true_differences":
        return case.true_differences()
    if name == "differences":
        return case.predicted_differences()
    if name == "spectrum" and outcome.spectrum is None:
        raise InputError("This metric needs a solver's complex spectrogram, and this solver gives a waveform.")
    if name == "seconds" and name not in record:
        raise InputError("The time that an outside system took is not known.")
    if name == "latency" and name not in record:
        raise InputError("This solver needs the whole spectrogram, so it has no latency.")
    sounds = {"reference": case.reference, "estimate": outcome.estimate, "noise": case.noise}
    sizes = {"sr": case.span.sr, "length": case.span.length, "span": len(case.view.signal), "stft": case.problem.stft}
    return {
        **sounds,
        **sizes,
        "spectrum": outcome.spectrum,
        **{key: record.get(key) for key in ("seconds", "latency")},
    }[name]


def score(name: str, metric: Callable[..., Any], channels: list[Callable[[str], Any]]) -> dict[str, list[Any]]:
    """Return [value, note] for each result of the metric, a number or a mapping of them, as a mean over channels."""
    try:
        results = [metric(fetch) for fetch in channels]
    except InputError as error:
        return {name: [None, str(error)]}
    if not isinstance(results[0], Mapping):
        return {name: _mean_and_note(results)}
    return {f"{name}/{key}": _mean_and_note([result[key] for result in results]) for key in results[0]}


def _mean_and_note(values: list[Any]) -> list[Any]:
    for value in values:
        if value is None or not math.isfinite(value):
            return [None, f"The metric returned {value}."]
    return [sum(map(float, values)) / len(values), ""]
