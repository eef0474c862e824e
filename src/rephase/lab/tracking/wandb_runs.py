"""What wandb gets: a run for each job, and a closing run that compares a sweep's jobs.

Runs are made from the finished folders, so local results never wait on wandb, and a rerun fills any gap.
"""

import io
import math
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rephase.files import digest, write_text
from rephase.lab.datasets import spread
from rephase.lab.reporting.results import Comparison, Job
from rephase.lab.reporting.statistics import estimate, paired_tests
from rephase.lab.tracking.tracker import is_enabled, tracked

TIME_KEY = "seconds_per_second"
_EXAMPLES, _EXAMPLE_SECONDS = 2, 10


def log_job(job: Job, node: Mapping[str, Any], group: str, title: str) -> None:
    oracle = job.record["oracle"]
    name = " ".join(filter(None, [job.record["solver"], title, oracle and f"({oracle})"]))
    config = {**job.config, **{key: job.record[key] for key in ("identity", "oracle", "data")}}
    options = {"name": name, "group": group, "job_type": "run", "config": config}
    _log_once(job.folder, job.record["identity"], node, options, partial(_send_job, job))


def log_comparison(
    root: Path,
    comparisons: Sequence[Comparison],
    sections: Sequence[Any],
    node: Mapping[str, Any],
    group: str,
) -> None:
    """`sections` are the report's, for their pictures."""
    identities = sorted(job.record["identity"] for each in comparisons for job in each.jobs.values())
    options = {
        "name": "comparison",
        "group": group,
        "job_type": "comparison",
        "config": {"jobs": len(identities)},
    }
    _log_once(
        root / "comparison",
        digest(identities),
        node,
        options,
        partial(_send_comparison, comparisons, sections),
    )


def _log_once(
    folder: Path, content: str, node: Mapping[str, Any], options: dict[str, Any], send: Callable[[Any], None]
) -> None:
    marker, stamp = folder / "wandb" / "logged", digest([content, dict(node), options["group"]])
    if not is_enabled(node) or (marker.is_file() and marker.read_text() == stamp):
        return
    shutil.rmtree(folder / "wandb", ignore_errors=True)  # a run that was cut short, or that this one replaces
    with tracked(node, folder, **options) as tracker:
        tracker.send(send)
    if not tracker.failed:
        # A run that fell back to offline is tried again.
        write_text(marker, stamp if tracker.mode == node["mode"] else "offline")


def _image(content: bytes, caption: str) -> Any:
    import PIL.Image
    import wandb

    picture = PIL.Image.open(io.BytesIO(content))
    return wandb.Image(picture, caption=caption, file_type="jpg" if picture.format == "JPEG" else "png")


def _send_job(job: Job, run: Any) -> None:
    import wandb

    from rephase.lab.reporting.plots import spectrogram_image

    scores = {metric.name: job.scores(metric.name) for metric in job.metrics}
    figures: dict[str, Any] = {TIME_KEY: job.real_time_factor, "files": len(job.items)}
    for name, values in scores.items():
        figures[f"undefined/{name}"] = len(job.items) - len(values)
        if values:
            mean = estimate(list(values.values()))
            figures |= {name: mean.mean} | ({} if math.isnan(mean.margin) else {f"ci95/{name}": mean.margin})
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
        figures.setdefault("spectrogram", []).append(_image(spectrogram_image(signal, reference, sr), item))
    run.log(figures)


def _send_comparison(comparisons: Sequence[Comparison], sections: Sequence[Any], run: Any) -> None:
    import wandb

    from rephase.lab.reporting.report import SUMMARY_COLUMNS, summary_rows

    rows = summary_rows(comparisons)
    tests = [
        [each.title, metric.name, test.first, test.second, test.difference.mean, test.p, test.corrected]
        for each in comparisons
        for metric in each.metrics
        for test in paired_tests(each.paired(metric.name))
    ]
    figures: dict[str, Any] = {
        "comparison": wandb.Table(columns=list(SUMMARY_COLUMNS), data=rows),
        "paired_tests": wandb.Table(columns=["condition", "metric", "a", "b", "difference", "p", "p_holm"], data=tests),
        "box_plots": [_image(section.boxes, section.title) for section in sections if section.boxes],
        "quality_against_time": [_image(section.speed, section.title) for section in sections if section.speed],
    }
    for metric in dict.fromkeys(str(row[2]) for row in rows):
        bars = [
            [f"{row[1]} | {row[0]}" if len(comparisons) > 1 else row[1], row[3]] for row in rows if row[2] == metric
        ]
        figures[f"charts/{metric}"] = wandb.plot.bar(
            wandb.Table(columns=["solver", "mean"], data=bars), "solver", "mean", metric
        )
    run.log(figures)
