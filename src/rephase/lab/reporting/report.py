"""`rephase report`: one HTML page that compares the jobs under a folder, and works offline."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rephase.data.audio import encode_audio
from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.lab.datasets import spread
from rephase.lab.reporting import plots
from rephase.lab.reporting.pages import write_page
from rephase.lab.reporting.results import Comparison
from rephase.lab.reporting.statistics import ALPHA, PairedTest, estimate, p_value, paired_tests
from rephase.lab.reporting.summary import TIME_LABEL, Table, heading, summarise

_CLIP_SECONDS = 6
_MOST_EXAMPLES, _MOST_CLIPS, _MOST_UNDEFINED = 3, 120, 500  # keep the page light enough to mail
SUMMARY_COLUMNS = (
    "condition",
    "solver",
    "metric",
    "mean",
    "ci95",
    "files",
    "undefined",
    "seconds_per_second",
)


@dataclass(frozen=True)
class Clip:
    name: str
    image: bytes
    sound: bytes


class Section:
    def __init__(self, comparison: Comparison, n_examples: int) -> None:
        jobs = comparison.jobs
        self.title, self.n_files = comparison.title, len(next(iter(jobs.values())).items)
        self.means = summarise(comparison)
        scores = {metric: paired for metric in comparison.metrics if (paired := comparison.paired(metric.name))}
        by_heading = {heading(metric): paired for metric, paired in scores.items()}
        means = {
            title: {name: values.mean() for name, values in paired.items()} for title, paired in by_heading.items()
        }
        times = {name: job.real_time_factor for name, job in jobs.items()}
        self.boxes = plots.box_plots(list(jobs), by_heading) if scores else b""
        self.speed = plots.quality_against_time(times, means, TIME_LABEL) if scores else b""
        self.tests = {
            metric.label: verdict_table(paired_tests(paired), metric.higher_is_better)
            for metric, paired in scores.items()
            if len(paired) > 1
        }
        notes = [[name, *note] for name, job in jobs.items() for note in job.notes()]
        self.n_undefined = len(notes)
        more = [f"The first {_MOST_UNDEFINED}; scores.csv has all."] if len(notes) > _MOST_UNDEFINED else []
        self.undefined = Table(["Solver", "File", "Metric", "Reason"], notes[:_MOST_UNDEFINED], more, n_keys=4)
        items = comparison.items_with_audio()
        examples = {items[index]: _clips(comparison, items[index]) for index in spread(len(items), n_examples)}
        self.examples = {item: clips for item, clips in examples.items() if clips}


def write_report(root: Path, comparisons: Sequence[Comparison], problems: Sequence[str]) -> list[Section]:
    """Write report.html and summary.csv in `root`."""
    n_jobs = sum(len(comparison.jobs) for comparison in comparisons)
    n_examples = int(np.clip(_MOST_CLIPS // (n_jobs + len(comparisons)), 1, _MOST_EXAMPLES))
    sections = [Section(comparison, n_examples) for comparison in comparisons]
    write_table(root / "summary.csv", SUMMARY_COLUMNS, summary_rows(comparisons))
    title = f"rephase: {root.resolve().name}"
    values = {"n_jobs": n_jobs, "problems": problems, "sections": sections, "clip_seconds": _CLIP_SECONDS}
    write_page(root / "report.html", "report.html", title=title, **values)
    return sections


def summary_rows(comparisons: Sequence[Comparison]) -> list[list[object]]:
    rows: list[list[object]] = []
    for comparison in comparisons:
        for metric in comparison.metrics:
            for name, values in comparison.paired(metric.name).items():
                job, mean = comparison.jobs[name], estimate(values)
                counts = mean.count, len(job.items) - len(job.scores(metric.name))
                rows.append(
                    [
                        comparison.title,
                        name,
                        metric.name,
                        mean.mean,
                        mean.margin,
                        *counts,
                        job.real_time_factor,
                    ]
                )
    return rows


def verdict_table(tests: Sequence[PairedTest], higher_is_better: bool) -> Table:
    rows = []
    for test in tests:
        winner = test.first if (test.difference.mean > 0) == higher_is_better else test.second
        verdict = winner if test.corrected < ALPHA else "not significant"
        rows.append([test.first, test.second, str(test.difference), p_value(test.p), p_value(test.corrected), verdict])
    return Table(["A", "B", "A - B", "p", "p (Holm)", "Better"], rows, n_keys=2)


def _clips(comparison: Comparison, item: str) -> list[Clip]:
    try:
        reference, sr = next(iter(comparison.jobs.values())).audio(item, "reference", _CLIP_SECONDS)
        estimates = [(name, job.audio(item, "audio", _CLIP_SECONDS)[0]) for name, job in comparison.jobs.items()]
    except InputError:
        return []
    signals = [("Reference", reference), *estimates]
    gain = 0.9 / max(1e-9, *(np.abs(signal).max() for _, signal in signals))
    return [
        Clip(
            name,
            plots.spectrogram_image(signal, reference, sr),
            encode_audio(signal * gain, sr, "FLAC", "PCM_16"),
        )
        for name, signal in signals
    ]
