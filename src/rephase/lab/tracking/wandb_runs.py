"""The wandb runs of `rephase run`: one for each job, and a closing run that compares a sweep's jobs.

Runs are made from the finished folders, so local results never wait on wandb, and a rerun fills any gap.
"""

import io
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from filelock import FileLock

from rephase.files import digest
from rephase.lab.config import without
from rephase.lab.datasets import spread
from rephase.lab.reporting.curves import Chart
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.settings import typed
from rephase.lab.reporting.statistics import estimate, paired_tests
from rephase.lab.tracking.tracker import RunFiles, Title, is_enabled, tracked

if TYPE_CHECKING:
    from rephase.lab.reporting.report import Report

TIME_KEY = "seconds_per_second"
_TEST_COLUMNS = (
    *("condition", "metric", "a", "b"),
    *("difference", "p", "p_holm", "median", "p_wilcoxon", "p_wilcoxon_holm"),
)
_EXAMPLES, _EXAMPLE_SECONDS = 2, 10


def log_job(job: Job, node: Mapping[str, Any], group: str, title: Title, superseded: Sequence[Path]) -> None:
    for folder in superseded:
        _drop_unsynced(folder)
    config = {**job.config, **{key: job.record[key] for key in ("identity", "oracle", "data", "version")}}
    model = job.record["model"] and without(job.record["model"], "settings") | {"trained_on": len(job.trained_on)}
    config["resolved"] = {"sr": job.record["sr"], "stft": job.record["stft"], "model": model}
    config["training"] = _with_types(job.training)
    config["setting"] = job.title(title.full, with_seed=False)
    name = " ".join(filter(None, [job.label, title.swept])) if job.label else title.run_name(job.title)
    name += f" ({job.record['oracle']})" * bool(job.label and job.oracles)
    options = {"name": name, "group": group, "job_type": "run", "config": config}
    run_id = digest([job.record["identity"], node["group"] or group])[:12]
    with FileLock(job.folder / ".lock"):
        _log_once(job.folder, _scores_digest(job), node, options, partial(_log_scores, job), run_id)


def log_comparison(root: Path, report: "Report", node: Mapping[str, Any], group: str) -> None:
    contents = sorted(
        _scores_digest(job)
        for comparison in report.comparisons
        for row in comparison.jobs.values()
        for job in row.seeds
    )
    options = {"name": "comparison", "group": group, "job_type": "comparison", "config": {"jobs": len(contents)}}
    _log_once(root / "comparison", digest(contents), node, options, partial(_log_tables, report))


def _with_types(settings: Mapping[str, str]) -> dict[str, Any]:
    """Return a training's settings as a nested config with numbers, which wandb can sort by and use as an axis."""
    config: dict[str, Any] = {}
    for key, text in settings.items():
        is_group = any(other.startswith(f"{key}.") for other in settings)
        *parents, name = [*key.removeprefix("train.").split("."), *["name"] * is_group]
        node = config
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = typed(text)
    return config


def _scores_digest(job: Job) -> str:
    return digest([job.record["identity"], job.record["metric_digests"], *filter(None, [job.label])])


def _drop_unsynced(folder: Path) -> None:
    """Drop a superseded job's offline run, which `wandb sync` would upload beside its successor's."""
    if (files := RunFiles.of(folder)).latest and not files.is_on_server(folder):
        files.drop_latest(folder)
        files.save(folder)


def _log_once(
    folder: Path,
    content: str,
    node: Mapping[str, Any],
    options: dict[str, Any],
    send: Callable[[Any], None],
    run_id: str | None = None,
) -> None:
    """Log a run, unless the folder already has one with this `content`. `run_id` is for a folder without an id."""
    if not is_enabled(node):
        return
    files, stamp = RunFiles.of(folder), digest([content, without(node, "mode"), options["group"]])
    if files.content == stamp and (node["mode"] == "offline" or files.is_on_server(folder)):
        return
    shutil.rmtree(folder / "wandb", ignore_errors=True)  # a run that was cut short, or that this one replaces
    files = RunFiles(files.id or run_id)
    with tracked(node, folder, files, **options) as tracker:
        tracker.send(send)
    files.content = None if tracker.failed else stamp
    files.save(folder)


def _image(content: bytes, caption: str) -> Any:
    import PIL.Image
    import wandb

    picture = PIL.Image.open(io.BytesIO(content))
    return wandb.Image(picture, caption=caption, file_type="jpg" if picture.format == "JPEG" else "png")


def _log_scores(job: Job, run: Any) -> None:
    import wandb

    from rephase.lab.reporting.spectrograms import spectrogram_images

    scores = {metric.name: job.scores(metric.name) for metric in job.metrics}
    figures: dict[str, Any] = {TIME_KEY: job.real_time_factor, "files": len(job.items)}
    figures[f"cpu_{TIME_KEY}"] = job.per_second("cpu_seconds")
    for name, values in scores.items():
        figures[f"undefined/{name}"] = len(job.items) - len(values)
        if values:
            mean = estimate(list(values.values()))
            figures |= {name: mean.mean, f"median/{name}": float(np.median(list(values.values())))}
            figures |= {} if math.isnan(mean.margin) else {f"ci95/{name}": mean.margin}
    labels = list(dict.fromkeys(label for item in job.items.values() for label in item["labels"]))
    columns: list[Any] = ["item", *(f"label/{label}" for label in labels), *scores, "note"]
    rows = [
        [
            *(
                name,
                *(item["labels"].get(label, "") for label in labels),
                *(values.get(name) for values in scores.values()),
            ),
            "; ".join(dict.fromkeys(note for _, note in item["scores"].values() if note)),
        ]
        for name, item in job.items.items()
    ]
    figures["scores"] = wandb.Table(columns=columns, data=rows)
    audible = [item for item in job.items if job.has_audio(item)]
    for item in (audible[index] for index in spread(len(audible), _EXAMPLES)):
        (signal, sr), (reference, _) = (job.audio(item, which, _EXAMPLE_SECONDS) for which in ("audio", "reference"))
        gain = 1 / max(1.0, np.abs(signal).max(), np.abs(reference).max())  # wandb would clip
        figures.setdefault("audio", []).append(wandb.Audio(signal * gain, sr, item))
        figures.setdefault("reference", []).append(wandb.Audio(reference * gain, sr, item))
        figures.setdefault("spectrogram", []).append(_image(next(spectrogram_images([signal], reference, sr)), item))
    run.log(figures)


def _log_tables(report: "Report", run: Any) -> None:
    import wandb

    columns, rows = report.summary()
    tests = [
        [
            *(comparison.title, metric.name, test.first, test.second),
            *(test.difference.mean, test.p, test.corrected, test.median, test.rank_p, test.rank_corrected),
        ]
        for comparison in report.comparisons
        for metric in comparison.metrics
        for test in paired_tests(comparison.paired(metric.name))
    ]
    figures: dict[str, Any] = {
        "comparison": wandb.Table(columns=list(columns), data=rows),
        "paired_tests": wandb.Table(columns=list(_TEST_COLUMNS), data=tests),
    }
    for key, kind in (("box_plots", "boxes"), ("quality_against_time", "speed")):
        figures[key] = [
            _image(png, section.title) for section in report.sections for png in getattr(section, kind).values()
        ]
    for metric in dict.fromkeys(str(row[2]) for row in rows):
        is_one = len(report.comparisons) == 1
        bars = [[row[1] if is_one else f"{row[1]} | {row[0]}", row[3]] for row in rows if row[2] == metric]
        table = wandb.Table(columns=["solver", "mean"], data=bars)
        figures[f"charts/{metric}"] = wandb.plot.bar(table, "solver", "mean", metric)
    for chart, png in report.charts:
        figures[f"curves/{chart.key}/{chart.metric.name}"] = _line_chart(chart)
        figures.setdefault("line_charts", []).append(_image(png, f"{chart.metric.label} against {chart.key}"))
    run.log({key: value for key, value in figures.items() if not isinstance(value, list) or value})


def _line_chart(chart: Chart) -> Any:
    """Return the chart as a wandb line plot. A solver that lacks the swept key is a horizontal line."""
    import wandb

    places = sorted({point.x for line in chart.lines.values() for point in line if point.x is not None})
    points = [
        [name, place, score.mean]
        for name, line in chart.lines.items()
        for x, score, _ in line
        for place in ((places[0], places[-1]) if x is None else (x,))
    ]
    number = chart.key.replace(".", " ")  # Vega would read a dot as a nested field
    table = wandb.Table(columns=["line", number, "mean"], data=points)
    return wandb.plot.line(table, number, "mean", stroke="line", title=f"{chart.metric.label} against {chart.key}")
