"""A comparison as a table of text, for the terminal and the report."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rephase.lab.reporting.columns import MULTIPLY_ADDS, TIME, TRAINING_TIME, WEIGHTS
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.descriptions import glossary, on_training_data
from rephase.lab.reporting.results import Job, Metric, first_few, metric_of
from rephase.lab.reporting.statistics import (
    ALPHA,
    UNTESTED,
    PairedTest,
    counted,
    duration,
    estimate,
    fewest_for_ranks,
    grubbs_outlier,
    leaders,
    number,
    p_value,
)

TIME_LABEL = "Time (s per s)"
BOLD_NOTE = (
    "Bold marks the best mean, or a few that are level, if each is significantly ahead of all the rest"
    " (corrected paired t-tests)."
)
ORACLE_NOTE = "A method with an oracle of its own does not compete."
_MOST_REASONS = 5
_DASH = "\N{EN DASH}"


@dataclass(frozen=True)
class Table:
    """`best` holds the (row, column) of the cells in bold. The first `n_keys` columns name the rows."""

    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    best: set[tuple[int, int]] = field(default_factory=set)
    n_keys: int = 1


def heading(metric: Metric) -> str:
    return f"{metric.label} {'↑' if metric.higher_is_better else '↓'}"


class _Column(NamedTuple):
    heading: str
    cells: list[str | None]  # None where there is no value
    best: Sequence[str] = ()  # the names of the rows in bold


def summarise(comparison: Comparison, is_for_a_paper: bool = False) -> Table:
    """Means with 95% intervals, each metric over the files that every solver has a score for.

    For a paper it leaves out the medians, and all that is advice or only helps to find a fault.
    """
    jobs = comparison.jobs
    columns = _costs(comparison, is_for_a_paper)
    columns |= {metric.name: _scores(comparison, metric, is_for_a_paper) for metric in comparison.metrics}
    keys = comparison.columns or [*(metric.name for metric in comparison.metrics), *_usual_costs(comparison, columns)]
    shown = {key: columns[key] for key in keys if key in columns}
    header = ["Method" if is_for_a_paper else "Solver"]
    for key, column in shown.items():
        header.append(f"{column.heading} [{key}]" if column.heading in header else column.heading)
    blank = _DASH if is_for_a_paper else ""
    rows = [[name, *(column.cells[row] or blank for column in shown.values())] for row, name in enumerate(jobs)]
    best = {(list(jobs).index(name), index) for index, column in enumerate(shown.values(), 1) for name in column.best}
    has_seeds = any(len(job.seeds) > 1 for job in jobs.values())
    notes = [
        f"A cell is the mean over files ± its 95% interval{'' if is_for_a_paper else ', and in brackets the median'}."
        + " With several seeds, a file's score is their mean, and sd the deviation of the seeds' means." * has_seeds,
        *[BOLD_NOTE] * (bool(best) if is_for_a_paper else len(jobs) > 1),
        *[ORACLE_NOTE] * any(job.has_own_oracle() for job in jobs.values()) * (len(jobs) > 1),
        *glossary((job.record["solver"], job) for job in jobs.values() if not job.label),
        *(on_training_data(name, job) for name, job in jobs.items() if job.trained_on),
        *_on_recordings(comparison, with_advice=not is_for_a_paper),
        *_on_metrics(comparison),
    ]
    if not is_for_a_paper:
        notes += on_disturbances(jobs.items())
        notes += [*_on_outliers(comparison), *_on_plans(comparison), *_on_files(comparison)]
    return Table(header, rows, notes, best)


def on_disturbances(rows: Iterable[tuple[str, Job]]) -> list[str]:
    slowed = {name: f"{name} ({job.disturbance:.1f} times)" for name, job in rows if job.disturbance}
    note = (
        f"Disturbed, with far more time than processor time: {first_few(list(slowed.values()))}. "
        "The machine was busy, or the solver waited for something. overwrite=true measures again."
    )
    return [note] if slowed else []


def _scores(comparison: Comparison, metric: Metric, is_for_a_paper: bool) -> _Column:
    scores, cells = comparison.paired(metric.name), list[str | None]()
    places = comparison.places(metric.name, (values.mean() for values in scores.values()))
    for name, job in comparison.jobs.items():
        if name not in scores:
            reason = "undefined" if metric_of(metric.name) in job.config["metric"] else "not scored"
            cells.append(None if is_for_a_paper else reason)
            continue
        median = "" if is_for_a_paper else f" ({np.median(scores[name]):.{places}f})"
        deviation = comparison.seed_deviation(name, metric.name)
        of_seeds = "" if deviation is None else f" [sd {deviation:.{places}f}]"
        cells.append(estimate(scores[name]).text(places) + median + of_seeds)
    oracles = [name for name, job in comparison.jobs.items() if job.has_own_oracle()]
    return _Column(heading(metric), cells, leaders(scores, metric.higher_is_better, places, oracles))


def _costs(comparison: Comparison, is_for_a_paper: bool) -> dict[str, _Column]:
    """Return the columns of the time and of the models."""

    def cells(key: str, values: list[float | None]) -> list[str | None]:
        places = comparison.places(key, filter(None, values))
        return [None if value is None else f"{value:.{places}f}" for value in values]

    jobs = list(comparison.jobs.values())
    times = cells(TIME, [job.real_time_factor for job in jobs])
    if not is_for_a_paper:
        marks = [" (disturbed)" * bool(job.disturbance) for job in jobs]
        times = [(time or "unknown") + mark for time, mark in zip(times, marks, strict=True)]
    models = [job.record["model"] or {} for job in jobs]
    products = [None if (count := model.get("multiply_adds")) is None else count / 1e9 for model in models]
    spent = [model.get("training", {}).get("cpu_seconds") for model in models]
    return {
        TIME: _Column(TIME_LABEL, times),
        WEIGHTS: _Column("Weights", [f"{model['weights']:,}" if model.get("weights") else None for model in models]),
        MULTIPLY_ADDS: _Column("Multiply-adds (G per s)", cells(MULTIPLY_ADDS, products)),
        TRAINING_TIME: _Column("Training time", [None if seconds is None else duration(seconds) for seconds in spent]),
    }


def _usual_costs(comparison: Comparison, columns: Mapping[str, _Column]) -> list[str]:
    """Return the time, unless a metric gives it, and beside a model that the user trained the models' costs."""
    models = [job.record["model"] or {} for job in comparison.jobs.values()]
    has_trained = any(model.get("weights") and model["name"] != "shipped" for model in models)
    keys = [TIME] * (not comparison.timings) + [WEIGHTS, MULTIPLY_ADDS, TRAINING_TIME] * has_trained
    return [key for key in keys if any(columns[key].cells)]


def verdict_table(tests: Sequence[PairedTest], higher_is_better: bool, unit: str = "file") -> Table:
    """Return each pair's tests. If there are too few of `unit` for a verdict by ranks, a note takes its place."""

    def better(test: PairedTest, advantage: float, p: float) -> str:
        if p < ALPHA:
            return test.first if (advantage > 0) == higher_is_better else test.second
        return UNTESTED if math.isnan(p) else "not significant"

    header = ["A", "B", "A - B", "p", "p (Holm)", "Better", "Median A - B", "Wilcoxon p"]
    needed = fewest_for_ranks(sum(not math.isnan(test.rank_p) for test in tests) or len(tests) or 1)
    are_too_few = bool(tests) and all(test.difference.count < needed for test in tests)
    rows = []
    for test in tests:
        row = [test.first, test.second, str(test.difference), p_value(test.p), p_value(test.corrected)]
        row += [better(test, test.difference.mean, test.corrected), number(test.median), p_value(test.rank_p)]
        by_ranks = p_value(test.rank_corrected), better(test, test.median or test.difference.mean, test.rank_corrected)
        rows.append(row if are_too_few else [*row, *by_ranks])
    if not are_too_few:
        return Table([*header, "Wilcoxon p (Holm)", "Better by ranks"], rows, n_keys=2)
    note = (
        f"There are too few {unit}s for any corrected rank test to be significant: "
        f"with {counted(len(tests), 'pair')} to compare, it takes {needed} {unit}s."
    )
    return Table(header, rows, [note], n_keys=2)


def _on_recordings(comparison: Comparison, with_advice: bool) -> Iterator[str]:
    job = next(iter(comparison.jobs.values()))
    total = counted(len(job.items), "recording")
    if job.n_not_speech and (labels := [metric.label for metric in comparison.metrics if metric.is_for_speech]):
        yield (
            f"{job.n_not_speech} of {total} {'do' if job.n_not_speech > 1 else 'does'} not sound like speech, "
            f"which {' and '.join(labels)} {'are' if len(labels) > 1 else 'is'} made for."
            + " 'metrics=[mstft,zimtohrli]' suits music."
            * with_advice
        )
    if count := sum(item.get("mixed_down", False) for item in job.items.values()):
        verb = "were" if count > 1 else "was"
        yield f"{count} of {total} {verb} mixed down to one channel." + " channels=keep keeps them." * with_advice


def _on_metrics(comparison: Comparison) -> Iterator[str]:
    jobs = list(comparison.jobs.values())
    for metric in comparison.metrics:
        if 0 < (count := len(comparison.shared_items(metric.name))) < (total := len(jobs[0].items)):
            yield f"{metric.label}: the mean is over the {count} of {total} files that every solver has a score for."
        if len({job.record["metric_digests"].get(metric_of(metric.name)) for job in jobs} - {None}) > 1:
            yield f"{metric.label}: not every job was scored with the same options and code."


def _on_outliers(comparison: Comparison) -> Iterator[str]:
    moves: dict[tuple[str, str], list[str]] = defaultdict(list)
    for metric in comparison.metrics:
        items = comparison.shared_items(metric.name)
        for name, values in comparison.paired(metric.name).items():
            if (index := grubbs_outlier(values)) is not None:
                move = f"from {number(np.delete(values, index).mean())} to {number(values.mean())} for {name}"
                moves[metric.label, items[index]].append(move)
    for (label, item), found in moves.items():
        yield f"{label}: {item} alone moves the mean {first_few(found)}."


def _on_plans(comparison: Comparison) -> Iterator[str]:
    for name, job in comparison.jobs.items():
        if verdicts := [item["plan"]["exact"] for item in job.items.values() if "plan" in item]:
            yield f"{name}: of its inputs, {sum(verdicts)} taken as exact, {verdicts.count(False)} taken as not exact."


def _on_files(comparison: Comparison) -> Iterator[str]:
    for name, job in comparison.jobs.items():
        if changes := Counter(change for item in job.items.values() for change in item.get("changes", ())):
            yield f"{name}: of its waveforms, {', '.join(f'{count} {change}' for change, count in changes.items())}."
    reasons = Counter(note for job in comparison.jobs.values() for _, _, note in job.notes())
    yield from (f"{count} undefined: {reason}" for reason, count in reasons.most_common(_MOST_REASONS))
    if len(reasons) > _MOST_REASONS:
        yield f"{sum(reasons.values())} scores are undefined in all; scores.csv has each reason."
