"""Working out which jobs can be compared, and what to call each."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.lab.reporting.results import Job, Metric

Settings = dict[str, str]  # by their dotted keys


@dataclass(frozen=True)
class Comparison:
    """Jobs on the same data, task and STFT, by a name that tells them apart."""

    title: str
    jobs: dict[str, Job]

    @cached_property
    def metrics(self) -> list[Metric]:
        return list({metric.name: metric for job in self.jobs.values() for metric in job.metrics}.values())

    def shared_items(self, metric: str) -> list[str]:
        """The files that all jobs scored. A job with no score at all does not count."""
        scores = [found for job in self.jobs.values() if (found := job.scores(metric))]
        return [item for item in next(iter(scores), {}) if all(item in each for each in scores)]

    def paired(self, metric: str) -> dict[str, Array]:
        """Each job's scores on the `shared_items`."""
        shared, scores = self.shared_items(metric), {name: job.scores(metric) for name, job in self.jobs.items()}
        return {name: np.array([each[item] for item in shared]) for name, each in scores.items() if each and shared}

    def items_with_audio(self) -> list[str]:
        jobs = list(self.jobs.values())
        return [item for item in jobs[0].items if all(job.has_audio(item) for job in jobs)]


def compare(jobs: Sequence[Job]) -> list[Comparison]:
    groups: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        groups[repr((job.record["data_digest"], sorted(conditions(job).items())))].append(job)
    firsts = [group[0] for group in groups.values()]
    titles = [
        ", ".join([job.record["data"], *settings])
        for job, settings in zip(firsts, _differences([conditions(job) for job in firsts]), strict=True)
    ]
    titles = _unique(titles, [f"data {job.record['data_digest'][:6]}" for job in firsts])
    found = [Comparison(title, _named(group)) for title, group in zip(titles, groups.values(), strict=True)]
    return sorted(found, key=lambda comparison: _natural(comparison.title))


def conditions(job: Job) -> Settings:
    config = job.config
    # An oracle phase is part of a method, to be compared with the others on the same task.
    task = {key: value for key, value in config["task"].items() if key != "phase"}
    if task["name"] == "mel":  # older job folders lack these keys
        task = {"preset": None, **task, "blur": float(task.get("blur", 0))}
    return _flatten({"dataset": config["dataset"], "stft": config["stft"], "task": task})


def options(job: Job) -> Settings:
    model = job.config["model"]
    first_stage = "" if not job.record["model_digest"] else model["path"] or model["name"]
    own = _flatten({"solver": job.config["solver"], "seed": job.config["seed"]})
    return own | ({"model": first_stage} if first_stage else {})


def _named(jobs: list[Job]) -> dict[str, Job]:
    """Name each job by its solver, and by the settings or the first stage that set it apart from the others."""
    names = _told_apart([job.record["solver"] for job in jobs], jobs, options)
    names = [
        f"{name} ({', '.join(job.oracles)})" if job.oracles else name for name, job in zip(names, jobs, strict=True)
    ]
    names = _told_apart(names, jobs, lambda job: _flatten({"metric": job.config["metric"]}))
    names = _told_apart(names, jobs, lambda job: _flatten({"metrics": job.config["metrics"]}))
    names = _unique(names, [job.record["identity"][:6] for job in jobs])
    return dict(sorted(zip(names, jobs, strict=True), key=lambda pair: _natural(pair[0])))


def _told_apart(names: list[str], jobs: list[Job], settings_of: Callable[[Job], Settings]) -> list[str]:
    longer = list(names)
    for name in set(names):
        same = [index for index, each in enumerate(names) if each == name]
        for index, settings in zip(same, _differences([settings_of(jobs[index]) for index in same]), strict=True):
            longer[index] = " ".join([name, *(setting.removeprefix("solver.") for setting in settings)])
    return longer


def _flatten(node: Mapping[str, Any], prefix: str = "") -> Settings:
    flat: Settings = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif key != "_target_":
            flat[f"{prefix}{key}".removesuffix(".name")] = "null" if value is None else str(value)
    return flat


def _differences(settings: list[Settings]) -> list[list[str]]:
    """Return, for each entry, its `key=value`s for the keys whose values are not the same in all."""
    varying = {
        key for own in settings for key in own if any(other.get(key, own[key]) != own[key] for other in settings)
    }
    return [[f"{key}={value}" for key, value in own.items() if key in varying] for own in settings]


def _unique(names: list[str], tags: Iterable[str]) -> list[str]:
    return [f"{name} [{tag}]" if names.count(name) > 1 else name for name, tag in zip(names, tags, strict=True)]


def _natural(text: str) -> list[Any]:
    return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"((?<==)-?\d+(?:\.\d+)?)", text))]
