"""A comparison as a table of text, for the terminal and the report."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from rephase.dsp.arrays import Array
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.results import Metric, metric_of
from rephase.lab.reporting.statistics import ALPHA, PairedTest, estimate, lone_mover, number, p_value

TIME_LABEL = "Time (s per s)"
_LEGEND = "A cell is the mean over files ± its 95% interval, and in brackets the median."
_MOST_MOVES, _MOST_REASONS = 3, 5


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
    """Means with 95% intervals, and medians, each metric over the files that every solver has a score for."""
    names = list(comparison.jobs)
    rows, best = [[name] for name in names], set()
    for column, metric in enumerate(comparison.metrics, start=1):
        scores = comparison.paired(metric.name)
        for name, row in zip(names, rows, strict=True):
            was_asked = any(each.name == metric.name for each in comparison.jobs[name].metrics)
            row.append(_cell(scores[name]) if name in scores else "undefined" if was_asked else "not scored")
        fair = [name for name in scores if not comparison.jobs[name].has_own_oracle()]
        if len(fair) > 1:
            winner = (max if metric.higher_is_better else min)(fair, key=lambda name: scores[name].mean())
            best.add((names.index(winner), column))
    for row, job in zip(rows, comparison.jobs.values(), strict=True):
        row.append("unknown" if job.real_time_factor is None else number(job.real_time_factor))
    notes = [
        _LEGEND,
        *_on_recordings(comparison),
        *_on_metrics(comparison),
        *_lone_movers(comparison),
        *_on_plans(comparison),
        *_on_files(comparison),
    ]
    return Table(["Solver", *map(heading, comparison.metrics), TIME_LABEL], rows, notes, best)


def verdict_table(tests: Sequence[PairedTest], higher_is_better: bool) -> Table:
    def better(test: PairedTest, advantage: float, p: float) -> str:
        return (test.first if (advantage > 0) == higher_is_better else test.second) if p < ALPHA else "not significant"

    rows = [
        [
            *(t.first, t.second, str(t.difference), p_value(t.p), p_value(t.corrected)),
            *(
                better(t, t.difference.mean, t.corrected),
                number(t.median),
                p_value(t.rank_p),
                p_value(t.rank_corrected),
            ),
            better(t, t.median or t.difference.mean, t.rank_corrected),
        ]
        for t in tests
    ]
    by_rank = ["Median A - B", "Wilcoxon p", "Wilcoxon p (Holm)", "Better by ranks"]
    return Table(["A", "B", "A - B", "p", "p (Holm)", "Better", *by_rank], rows, n_keys=2)


def _cell(values: Array) -> str:
    return f"{estimate(values)} ({number(float(np.median(values)))})"


def _on_recordings(comparison: Comparison) -> Iterator[str]:
    job = next(iter(comparison.jobs.values()))
    if job.n_not_speech and (labels := [metric.label for metric in comparison.metrics if metric.is_for_speech]):
        yield (
            f"{job.n_not_speech} of {len(job.items)} recordings do not sound like speech, which {' and '.join(labels)} "
            f"{'are' if len(labels) > 1 else 'is'} made for. 'metrics=[zimtohrli,spectral_convergence]' suits music."
        )
    if count := sum(item.get("mixed_down", False) for item in job.items.values()):
        yield f"{count} of {len(job.items)} recordings were mixed down to one channel. channels=keep keeps them."


def _on_metrics(comparison: Comparison) -> Iterator[str]:
    jobs = list(comparison.jobs.values())
    for metric in comparison.metrics:
        if 0 < (count := len(comparison.shared_items(metric.name))) < (total := len(jobs[0].items)):
            yield f"{metric.label}: the mean is over the {count} of {total} files that every solver has a score for."
        if len({job.record.get("metric_digests", {}).get(metric_of(metric.name)) for job in jobs} - {None}) > 1:
            yield f"{metric.label}: not every job was scored with the same options and code."


def _lone_movers(comparison: Comparison) -> Iterator[str]:
    moves: dict[tuple[str, str], list[str]] = defaultdict(list)
    for metric in comparison.metrics:
        items = comparison.shared_items(metric.name)
        for name, values in comparison.paired(metric.name).items():
            if (index := lone_mover(values)) is not None:
                move = f"from {number(np.delete(values, index).mean())} to {number(values.mean())} for {name}"
                moves[metric.label, items[index]].append(move)
    for (label, item), found in moves.items():
        more = f", and for {len(found) - _MOST_MOVES} more" * (len(found) > _MOST_MOVES)
        yield f"{label}: {item} alone moves the mean {', '.join(found[:_MOST_MOVES])}{more}."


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
