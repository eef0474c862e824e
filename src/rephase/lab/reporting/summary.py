"""A comparison as a table of text, for the terminal and the report."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.descriptions import glossary, on_training_data
from rephase.lab.reporting.results import Job, Metric, first_few, metric_of
from rephase.lab.reporting.statistics import (
    ALPHA,
    UNTESTED,
    PairedTest,
    column_places,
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
    " (corrected paired t-tests). A method with an oracle of its own does not compete."
)
_MOST_REASONS = 5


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


def summarise(comparison: Comparison, is_for_a_paper: bool = False) -> Table:
    """Means with 95% intervals, each metric over the files that every solver has a score for.

    For a paper it leaves out the medians, and the notes that only help to find a fault.
    """
    jobs, best = comparison.jobs, set()
    columns = {"Solver": list(jobs)}
    oracles = [name for name, job in jobs.items() if job.has_own_oracle()]
    for column, metric in enumerate(comparison.metrics, start=1):
        label, scores = heading(metric), comparison.paired(metric.name)
        places = column_places(values.mean() for values in scores.values())
        cells = _cells(comparison, metric, places, with_median=not is_for_a_paper)
        columns[f"{label} [{metric.name}]" if label in columns else label] = cells
        best |= {(list(jobs).index(name), column) for name in leaders(scores, metric.higher_is_better, places, oracles)}
    columns |= _costs(list(jobs.values()))
    has_seeds = any(len(job.seeds) > 1 for job in jobs.values())
    notes = [
        f"A cell is the mean over files ± its 95% interval{'' if is_for_a_paper else ', and in brackets the median'}."
        + " With several seeds, a file's score is their mean, and sd the deviation of the seeds' means." * has_seeds,
        *[BOLD_NOTE] * (len(jobs) > 1),
        *glossary((job.record["solver"], job) for job in jobs.values()),
        *(on_training_data(name, job) for name, job in jobs.items() if job.trained_on),
        *_on_recordings(comparison),
        *_on_metrics(comparison),
        *on_disturbances(jobs.items()),
    ]
    if not is_for_a_paper:
        notes += [*_on_outliers(comparison), *_on_plans(comparison), *_on_files(comparison)]
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)], notes, best)


def on_disturbances(rows: Iterable[tuple[str, Job]]) -> list[str]:
    slowed = {name: f"{name} ({job.disturbance:.1f} times)" for name, job in rows if job.disturbance}
    note = (
        f"Disturbed, with far more time than processor time: {first_few(list(slowed.values()))}. "
        "The machine was busy, or the solver waited for something. overwrite=true measures again."
    )
    return [note] if slowed else []


def _cells(comparison: Comparison, metric: Metric, places: int, with_median: bool) -> list[str]:
    scores, cells = comparison.paired(metric.name), []
    for name, job in comparison.jobs.items():
        if name not in scores:
            cells.append("undefined" if any(own.name == metric.name for own in job.metrics) else "not scored")
            continue
        median, deviation = np.median(scores[name]), comparison.seed_deviation(name, metric.name)
        more = f" ({median:.{places}f})" * with_median + ("" if deviation is None else f" [sd {deviation:.{places}f}]")
        cells.append(estimate(scores[name]).text(places) + more)
    return cells


def _costs(jobs: list[Job]) -> dict[str, list[str]]:
    """Return the column of the time, and beside a model that the user trained those of the models."""
    places = column_places(job.real_time_factor for job in jobs if job.real_time_factor)
    times = ["unknown" if job.real_time_factor is None else f"{job.real_time_factor:.{places}f}" for job in jobs]
    columns = {
        TIME_LABEL: [time + " (disturbed)" * bool(job.disturbance) for time, job in zip(times, jobs, strict=True)]
    }
    models = [job.record["model"] or {} for job in jobs]
    if any(model.get("weights") and model["name"] != "shipped" for model in models):
        spent = [model.get("training", {}).get("cpu_seconds") for model in models]
        columns["Weights"] = [f"{model['weights']:,}" if "weights" in model else "" for model in models]
        columns["Training time"] = ["" if seconds is None else duration(seconds) for seconds in spent]
    return columns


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


def _on_recordings(comparison: Comparison) -> Iterator[str]:
    job = next(iter(comparison.jobs.values()))
    total = counted(len(job.items), "recording")
    if job.n_not_speech and (labels := [metric.label for metric in comparison.metrics if metric.is_for_speech]):
        yield (
            f"{job.n_not_speech} of {total} {'do' if job.n_not_speech > 1 else 'does'} not sound like speech, "
            f"which {' and '.join(labels)} {'are' if len(labels) > 1 else 'is'} made for. "
            "'metrics=[zimtohrli,spectral_convergence]' suits music."
        )
    if count := sum(item.get("mixed_down", False) for item in job.items.values()):
        verb = "were" if count > 1 else "was"
        yield f"{count} of {total} {verb} mixed down to one channel. channels=keep keeps them."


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
