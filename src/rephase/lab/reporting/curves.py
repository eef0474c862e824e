"""Scores against a number that was swept, such as the iterations or the noise level."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from rephase.lab.reporting.comparisons import Comparison, conditions, options
from rephase.lab.reporting.results import Job, Metric
from rephase.lab.reporting.statistics import Estimate, estimate

LATENCY = "Latency (ms)"  # the axis that takes the place of a swept look-ahead


class Point(NamedTuple):
    x: float | None  # None for a solver that has no such number
    score: Estimate
    job: Job


Line = list[Point]


class Chart(NamedTuple):
    key: str
    metric: Metric
    lines: dict[str, Line]


def number_of(job: Job, key: str) -> float | None:
    if key == LATENCY:
        timed = [1000 * item["latency"] / item["sr"] for item in job.items.values() if "latency" in item]
        return round(max(timed), 2) if timed else None
    with suppress(KeyError, ValueError):
        value = float((conditions(job) | job.training | options(job))[key])
        return int(value) if value.is_integer() else value
    return None


def swept_numbers(comparisons: Sequence[Comparison]) -> list[str]:
    """The keys that have several numbers, among the conditions or among one solver's jobs."""
    numbers: dict[tuple[str, str], set[float | None]] = defaultdict(set)
    for job in (job for comparison in comparisons for job in comparison.jobs.values()):
        for scope, settings in (
            ("", conditions(job)),
            (job.record["solver"], options(job)),
            (f"model={job.training.get('model')}", job.training),
        ):
            for key, text in settings.items():
                with suppress(ValueError):
                    numbers[key, scope].add(float(text))
    return list(dict.fromkeys(key for (key, _), values in numbers.items() if len(values) > 1))


def charts(comparisons: Sequence[Comparison]) -> list[Chart]:
    """Return a chart for each swept number and metric. A line joins the jobs that differ in nothing else."""
    metrics = {metric.name: metric for comparison in comparisons for metric in comparison.metrics}
    keys = [key for key in swept_numbers(comparisons) if not key.endswith("seed")]
    has_latency = any(number_of(job, LATENCY) for comparison in comparisons for job in comparison.jobs.values())
    axes = {key: LATENCY if key == "solver.look_ahead" and has_latency else key for key in keys}
    found = (
        Chart(axis, metric, _lines(comparisons, key, axis, metric))
        for key, axis in axes.items()
        for metric in metrics.values()
        if metric.label != axis
    )
    return [
        chart for chart in found if any(sum(point.x is not None for point in line) > 1 for line in chart.lines.values())
    ]


def _lines(comparisons: Sequence[Comparison], key: str, axis: str, metric: Metric) -> dict[str, Line]:
    setting = re.compile(rf",? {re.escape(key.removeprefix('solver.'))}=[-+.\de]+(?=$|[ ,])")
    titles = [setting.sub("", comparison.title) for comparison in comparisons]
    has_one_data = len({title.split(", ")[0] for title in titles}) == 1
    lines: dict[str, Line] = defaultdict(list)
    for comparison, title in zip(comparisons, titles, strict=True):
        for name, scores in comparison.paired(metric.name).items():
            label = ", ".join([setting.sub("", name), *title.split(", ")[has_one_data:]])
            lines[label].append(Point(number_of(job := comparison.jobs[name], axis), estimate(scores), job))
    return {label: sorted(line, key=lambda point: point.x or 0) for label, line in lines.items()}
