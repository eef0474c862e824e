"""Working out which jobs can be compared, which are seeds of one row, and what to call each row."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.files import digest
from rephase.lab.reporting.results import Job, Metric, metric_of
from rephase.lab.reporting.settings import Settings, differences, flatten, natural_order, unique, with_differences
from rephase.lab.reporting.statistics import column_places
from rephase.lab.reporting.trainings import SEED

_NETWORK = "rephase.solvers.given.FromNetwork"
_SHARED_BY_SEEDS = ("label", "solver", "task", "seed", "metric", "channels", "stereo")
_FILES = "rephase.lab.outside.files.Files"


@dataclass(frozen=True)
class Comparison:
    """Jobs on the same data, task and STFT, by a name that tells them apart.

    `columns` has the chosen columns in order, each with its decimals or None. `digits` is for those without.
    """

    title: str
    jobs: dict[str, Job]
    columns: Mapping[str, int | None] | None = None
    digits: int | None = None

    @cached_property
    def metrics(self) -> list[Metric]:
        scored = {metric.name: metric for job in self.jobs.values() for metric in job.metrics}
        # A job for which a metric of several results always failed knows it only by its bare name.
        bare = {metric_of(key) for key in scored if "/" in key} - {key for key in scored if self.shared_items(key)}
        return [scored[key] for key in self.columns or scored if key in scored and key not in bare]

    @cached_property
    def timings(self) -> set[str]:
        """The metrics that measure the time."""
        return {name for job in self.jobs.values() for name in job.timing_metrics}

    def places(self, column: str, values: Iterable[float]) -> int:
        """Return a column's decimals: the chosen ones, or those that suit its values."""
        stated = (self.columns or {}).get(column), self.digits
        return next((places for places in stated if places is not None), column_places(values))

    def shared_items(self, metric: str) -> list[str]:
        """The files that all jobs scored. A job with no score at all does not count."""
        scores = [found for job in self.jobs.values() if (found := job.scores(metric))]
        return [item for item in next(iter(scores), {}) if all(item in by_item for by_item in scores)]

    def paired(self, metric: str) -> dict[str, Array]:
        """Each job's scores on the `shared_items`."""
        shared, scores = self.shared_items(metric), {name: job.scores(metric) for name, job in self.jobs.items()}
        return {name: np.array([own[item] for item in shared]) for name, own in scores.items() if own and shared}

    def seed_deviation(self, name: str, metric: str) -> float | None:
        """The standard deviation over a row's seeds of the mean on the `shared_items`, if it has several."""
        shared, scores = self.shared_items(metric), [job.scores(metric) for job in self.jobs[name].seeds]
        means = [np.mean([by_item[item] for item in shared]) for by_item in scores]
        return float(np.std(means, ddof=1)) if len(means) > 1 else None

    def items_with_audio(self) -> list[str]:
        jobs = list(self.jobs.values())
        return [item for item in jobs[0].items if all(job.has_audio(item) for job in jobs)]


def compare(jobs: Sequence[Job], pools_seeds: bool = True) -> list[Comparison]:
    groups: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        groups[repr((job.record["data_digest"], sorted(conditions(job).items())))].append(job)
    firsts = [group[0] for group in groups.values()]
    titles = [
        ", ".join([job.record["data"], *settings])
        for job, settings in zip(firsts, differences([conditions(job) for job in firsts]), strict=True)
    ]
    titles = unique(titles, [f"data {job.record['data_digest'][:6]}" for job in firsts])
    rows = (_pool_seeds(group) if pools_seeds else group for group in groups.values())
    found = [Comparison(title, _named(group)) for title, group in zip(titles, rows, strict=True)]
    return sorted(found, key=lambda comparison: natural_order(comparison.title))


def conditions(job: Job) -> Settings:
    config = job.config
    # An oracle phase is part of a method, to be compared with the others on the same task.
    task = {key: value for key, value in config["task"].items() if key != "phase"}
    if task["name"] == "mel":  # blur=1 and blur=1.0 are one condition
        task["blur"] = float(task["blur"])
    match = config["match"] and "+".join(config["match"])
    return flatten({"dataset": config["dataset"], "stft": config["stft"], "task": task, "match": match})


def options(job: Job) -> Settings:
    model = job.config["model"]
    first_stage = job.record["model_digest"] and (job.training.get("model") or model["path"] or model["name"])
    own = flatten({"solver": job.config["solver"], "seed": job.config["seed"]})
    return own | ({"model": first_stage} if first_stage else {})


def _own_name(job: Job) -> str:
    """Return the job's label, or what it runs."""
    name, solver = str(job.record["solver"]), job.config["solver"]
    if job.label:
        return job.label
    if solver.get("_target_") == _NETWORK:  # which is all that such a solver is
        return f"{name} model={options(job)['model']}"
    return PurePath(str(solver["root"])).name or name if solver.get("_target_") == _FILES and name == "files" else name


def _named(jobs: list[Job]) -> dict[str, Job]:
    """Name each job. Equal names get the settings, or those of the models' trainings, that set them apart."""
    names = with_differences([_own_name(job) for job in jobs], [options(job) for job in jobs])
    names = with_differences(names, [job.training for job in jobs])
    remarks = [[f"{len(job.seeds)} seeds"] * (len(job.seeds) > 1) + job.oracles for job in jobs]
    names = [f"{name} ({', '.join(own)})" if own else name for name, own in zip(names, remarks, strict=True)]
    names = with_differences(
        names, [{"model.path": job.config["model"]["path"]} if job.training else {} for job in jobs]
    )
    for key in ("metric", "metrics"):
        names = with_differences(names, [flatten({key: job.config[key]}) for job in jobs])
    names = unique(names, [job.record["identity"][:6] for job in jobs])
    return dict(sorted(zip(names, jobs, strict=True), key=lambda pair: natural_order(pair[0])))


@dataclass(frozen=True, eq=False)
class _Pooled(Job):
    """Each file's scores and times are the means over `jobs`. The sound is the first one's."""

    jobs: tuple[Job, ...]

    @property
    def seeds(self) -> tuple[Job, ...]:
        return self.jobs


def _pool_seeds(jobs: Sequence[Job]) -> list[Job]:
    """Merge the jobs of one comparison that differ only in their training's seed."""
    groups = defaultdict(list)
    for job in jobs:
        setting = {key: value for key, value in job.training.items() if key != SEED}
        rest = flatten({key: job.config[key] for key in _SHARED_BY_SEEDS})
        groups[digest([setting, rest]) if setting else job.record["identity"]].append(job)
    found: list[Job] = []
    for group in groups.values():
        are_seeds = len({job.training.get(SEED) for job in group}) == len(group) > 1
        found += [_merged(sorted(group, key=lambda job: int(job.training[SEED])))] if are_seeds else group
    return found


def _merged(jobs: list[Job]) -> _Pooled:
    first, model = jobs[0], jobs[0].record["model"]
    spent = float(np.mean([job.record["model"]["training"].get("cpu_seconds", 0) for job in jobs]))
    model = model | {
        "name": ", ".join(job.record["model"]["name"] for job in jobs),
        "training": model["training"] | {"cpu_seconds": spent},
        "settings": {key: value for key, value in first.training.items() if key != SEED},
    }
    items = [_mean_item([job.items[name] for job in jobs]) for name in first.items]
    return _Pooled(first.folder, first.config, first.record | {"model": model, "items": items}, tuple(jobs))


def _mean_item(items: list[dict[str, Any]]) -> dict[str, Any]:
    timed = [key for key in ("seconds", "cpu_seconds") if all(key in item for item in items)]
    scores = {}
    for key in items[0]["scores"]:
        found = [item["scores"].get(key, [None, "One seed has no score."]) for item in items]
        undefined = next((score for score in found if score[0] is None), None)
        scores[key] = undefined or [sum(value for value, _ in found) / len(found), ""]
    return items[0] | {key: sum(item[key] for item in items) / len(items) for key in timed} | {"scores": scores}
