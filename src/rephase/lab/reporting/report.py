"""`rephase report`: one HTML page that compares the jobs and trainings under a folder, and works offline."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np

from rephase.data.audio import encode_audio
from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.files import write_bytes
from rephase.lab.datasets import spread
from rephase.lab.reporting import curves
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.descriptions import provenance
from rephase.lab.reporting.drawings import Drawing, Drawings
from rephase.lab.reporting.pages import write_page
from rephase.lab.reporting.results import Metric
from rephase.lab.reporting.spectrograms import spectrogram_images
from rephase.lab.reporting.statistics import duration, estimate, number, paired_tests
from rephase.lab.reporting.summary import Table, summarise, verdict_table
from rephase.lab.reporting.trainings import Training, by_setting

_CLIP_SECONDS = 6
_MOST_EXAMPLES, _MOST_CLIPS, _MOST_UNDEFINED = 3, 120, 500  # keep the page light enough to mail
_SUMMARY_COLUMNS = (
    *("condition", "solver", "metric", "mean", "ci95", "files", "undefined", "seconds_per_second", "median"),
    *("cpu_seconds_per_second", "seeds", "seed_sd"),
)


@dataclass(frozen=True)
class Clip:
    name: str
    image: bytes
    sound: bytes


class Section:
    """One comparison's tables, pictures and sounds. A picture holds one metric, so that a phone can stack them."""

    def __init__(
        self, comparison: Comparison, charts: Sequence[Mapping[Metric, Drawing]], n_examples: int, workers: int
    ) -> None:
        jobs = comparison.jobs
        self.title, self.n_files = comparison.title, len(next(iter(jobs.values())).items)
        self.means, self.provenance = summarise(comparison), provenance(comparison)
        scores = {metric: paired for metric in comparison.metrics if (paired := comparison.paired(metric.name))}
        boxes, speed = ({metric.label: partial(draw, None) for metric, draw in kind.items()} for kind in charts)
        items = comparison.items_with_audio()
        clips = {items[index]: partial(_clips, comparison, items[index]) for index in spread(len(items), n_examples)}
        examples, self.boxes, self.speed = _in_parallel([clips, boxes, speed], workers)
        self.examples = {item: clips for item, clips in examples.items() if clips}
        tests = {
            metric.label: verdict_table(paired_tests(paired), metric.higher_is_better)
            for metric, paired in scores.items()
            if len(paired) > 1
        }
        self.tests = {label: replace(table, notes=[]) for label, table in tests.items()}
        self.test_notes = _notes_once(tests)
        notes = [[name, *note] for name, job in jobs.items() for note in job.notes()]
        self.n_undefined = len(notes)
        more = [f"The first {_MOST_UNDEFINED}; scores.csv has all."] if len(notes) > _MOST_UNDEFINED else []
        self.undefined = Table(["Solver", "File", "Metric", "Reason"], notes[:_MOST_UNDEFINED], more, n_keys=4)


class Report:
    def __init__(self, comparisons: Sequence[Comparison], workers: int = 1, trainings: Sequence[Training] = ()) -> None:
        rows = [job for comparison in comparisons for job in comparison.jobs.values()]
        self.comparisons, self.n_jobs = comparisons, sum(len(job.seeds) for job in rows)
        self.trainings, self._workers = _training_table(trainings), workers
        self._drawings = drawings = Drawings(comparisons, trainings)
        n_examples = int(np.clip(_MOST_CLIPS // max(1, len(rows) + len(comparisons)), 1, _MOST_EXAMPLES))
        self.sections = [
            Section(comparison, charts, n_examples, workers)
            for comparison, *charts in zip(comparisons, drawings.boxes, drawings.speed, strict=True)
        ]
        self.learning = {key: draw(None) for key, draw in drawings.learning.items()}
        (lines,) = _in_parallel([{i: partial(draw, None) for i, (_, draw) in enumerate(drawings.lines)}], workers)
        self.charts = [(chart, lines[index]) for index, (chart, _) in enumerate(drawings.lines)]

    def write_figures(self, folder: Path, kind: str) -> int:
        """Write each chart for a paper, as a file of this type, and return their number."""
        calls = {f"{name}.{kind}": partial(draw, kind) for name, draw in self._drawings.by_file_name().items()}
        for name, content in _in_parallel([calls], self._workers)[0].items():
            write_bytes(folder / name, content)
        return len(calls)

    def write(self, root: Path, problems: Sequence[str]) -> None:
        """Write report.html in `root`, and if there are jobs summary.csv."""
        if self.comparisons:
            write_table(root / "summary.csv", *self.summary())
        values = {"report": self, "problems": problems, "clip_seconds": _CLIP_SECONDS}
        write_page(root / "report.html", "report.html", title=f"rephase: {root.resolve().name}", **values)

    def summary(self) -> tuple[list[str], list[list[object]]]:
        """The header and the rows of summary.csv, which has every metric, whatever columns were chosen."""
        keys, rows = curves.swept_numbers(self.comparisons), list[list[object]]()
        for comparison in self.comparisons:
            for metric in replace(comparison, columns=None).metrics:
                for name, values in comparison.paired(metric.name).items():
                    job, mean = comparison.jobs[name], estimate(values)
                    counts = mean.count, len(job.items) - len(job.scores(metric.name))
                    figures = mean.mean, mean.margin, *counts, job.real_time_factor, float(np.median(values))
                    more = job.per_second("cpu_seconds"), len(job.seeds), comparison.seed_deviation(name, metric.name)
                    swept = (curves.number_of(job, key) for key in keys)
                    rows.append([comparison.title, name, metric.name, *figures, *more, *swept])
        return [*_SUMMARY_COLUMNS, *keys], rows


def _notes_once(tables: Mapping[str, Table]) -> list[str]:
    """Return each of the tables' notes once. One that only some of them have begins with their names."""
    names = defaultdict(list)
    for name, table in tables.items():
        for note in table.notes:
            names[note].append(name)
    return [note if len(own) == len(tables) else f"{', '.join(own)}: {note}" for note, own in names.items()]


def _in_parallel(groups: Sequence[Mapping[Any, Callable[[], Any]]], workers: int) -> list[dict[Any, Any]]:
    """Make the calls in the sweep's worker processes, and return the groups with each result in its call's place."""
    calls = [joblib.delayed(call)() for group in groups for call in group.values()]
    results = iter(joblib.Parallel(workers, batch_size=1)(calls))
    return [{key: next(results) for key in group} for group in groups]


def _clips(comparison: Comparison, item: str) -> list[Clip]:
    try:
        reference, sr = next(iter(comparison.jobs.values())).audio(item, "reference", _CLIP_SECONDS)
        signals = [reference, *(job.audio(item, "audio", _CLIP_SECONDS)[0] for job in comparison.jobs.values())]
    except InputError:
        return []
    gain = 0.9 / max(1e-9, *(np.abs(signal).max() for signal in signals))
    parts = zip(["Reference", *comparison.jobs], spectrogram_images(signals, reference, sr), signals, strict=True)
    return [Clip(name, image, encode_audio(signal * gain, sr, "FLAC", "PCM_16")) for name, image, signal in parts]


def _training_table(trainings: Sequence[Training]) -> Table:
    rows = []
    for name, seeds in by_setting(trainings).items():
        last = [next((row["val/loss"] for row in run.history[::-1] if "val/loss" in row), np.nan) for run in seeds]
        loss = "none" if np.isnan(last).any() else number(float(np.mean(last)))
        ends = [run.history[-1]["step"] for run in seeds]
        steps = " to ".join(dict.fromkeys(f"{step:,.0f}" for step in (min(ends), max(ends))))
        rows.append(
            [
                name + f" ({len(seeds)} seeds)" * (len(seeds) > 1),
                loss + (f" [sd {number(float(np.std(last, ddof=1)))}]" if len(seeds) > 1 and loss != "none" else ""),
                f"{seeds[0].model.training['weights']:,}",
                steps,
                duration(float(np.mean([run.history[-1].get("cpu_seconds", 0) for run in seeds]))),
            ]
        )
    note = "Means over seeds, with their standard deviation. Losses compare only under one loss and validation set."
    header = ["Training", "Last validation loss", "Weights", "Steps", "Processor time"]
    picks = [", ".join(filter(None, map(_pick, seeds))) for seeds in by_setting(trainings).values()]
    if not any(picks):
        return Table(header, rows, [note])
    return Table(
        [*header, "Saved model"], [[*row, pick or "last"] for row, pick in zip(rows, picks, strict=True)], [note]
    )


def _pick(training: Training) -> str:
    facts = training.model.training
    key = facts.get("picked_by")
    return f"{key} {number(facts[key])} at step {facts['step']:,.0f}" if key else ""
