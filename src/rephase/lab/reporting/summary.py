"""A comparison as a table of text, for the terminal and the report."""

from collections import Counter
from dataclasses import dataclass, field

from rephase.lab.reporting.results import Comparison, Metric
from rephase.lab.reporting.statistics import estimate, number

TIME_LABEL = "Time (s per s)"


@dataclass(frozen=True)
class Table:
    """`best` holds the (row, column) of the cells to stress. The first `n_keys` columns name the rows."""

    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    best: set[tuple[int, int]] = field(default_factory=set)
    n_keys: int = 1


def heading(metric: Metric) -> str:
    return f"{metric.label} {'↑' if metric.higher_is_better else '↓'}"


def summarise(comparison: Comparison) -> Table:
    """Means with 95% intervals, each metric over the files that every solver has a score for."""
    names = list(comparison.jobs)
    rows, notes, best = [[name] for name in names], [], set()
    total = len(comparison.jobs[names[0]].items)
    for column, metric in enumerate(comparison.metrics, start=1):
        means = {name: estimate(values) for name, values in comparison.paired(metric.name).items()}
        for name, row in zip(names, rows, strict=True):
            row.append(str(means[name]) if name in means else "undefined")
        fair = [name for name in means if not comparison.jobs[name].record["oracle"]]
        if len(fair) > 1:
            winner = (max if metric.higher_is_better else min)(fair, key=lambda name: means[name].mean)
            best.add((names.index(winner), column))
        if means and (count := next(iter(means.values())).count) < total:
            notes.append(
                f"{metric.label}: the mean is over the {count} of {total} files that every solver has a score for."
            )
    for row, job in zip(rows, comparison.jobs.values(), strict=True):
        row.append(number(job.real_time_factor))
    reasons = Counter(note for job in comparison.jobs.values() for _, _, note in job.notes())
    notes += [f"{count} undefined: {reason}" for reason, count in reasons.most_common(5)]
    if len(reasons) > 5:
        notes.append(f"{sum(reasons.values())} scores are undefined in all; scores.csv has each reason.")
    return Table(["Solver", *map(heading, comparison.metrics), TIME_LABEL], rows, notes, best)
