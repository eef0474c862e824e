"""Reading job folders back, and working out which jobs can be compared."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from rephase.data.audio import read_audio
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.files import read_versioned_json

FORMAT_VERSION = 1
JOB_FILE = "job.json"


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    higher_is_better: bool


@dataclass(frozen=True, eq=False)
class Job:
    folder: Path
    config: dict[str, Any]
    record: dict[str, Any]

    @classmethod
    def load(cls, folder: Path) -> "Job":
        record = read_versioned_json(folder / JOB_FILE, FORMAT_VERSION)
        if record.get("status") != "complete":
            reason = "scored nothing" if record.get("status") == "failed" else "is unfinished; run it again"
            raise InputError(f"The job in {folder} {reason}.")
        try:
            return cls(folder, yaml.safe_load((folder / "config.yaml").read_bytes()), record)
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"The job in {folder} has no readable config.yaml.") from error

    @cached_property
    def items(self) -> dict[str, dict[str, Any]]:
        return {item["item"]: item for item in self.record["items"]}

    @cached_property
    def metrics(self) -> list[Metric]:
        """In the config's order. A metric with several results gives one for each."""
        keys = dict.fromkeys(key for item in self.items.values() for key in item["scores"])
        found = []
        for name, node in self.config["metric"].items():
            for key in [key for key in keys if key.startswith(f"{name}/")] or [name]:
                part = key.removeprefix(name).replace("/", " ")
                found.append(Metric(key, f"{node['label']}{part}", node["better"] == "higher"))
        return found

    def scores(self, metric: str) -> dict[str, float]:
        """By item, where the score is defined."""
        pairs = ((name, item["scores"].get(metric, [None])[0]) for name, item in self.items.items())
        return {name: value for name, value in pairs if value is not None}

    def notes(self) -> list[tuple[str, str, str]]:
        """(item, metric, reason) for each undefined score."""
        return [
            (name, metric, note)
            for name, item in self.items.items()
            for metric, (value, note) in item["scores"].items()
            if value is None
        ]

    @property
    def real_time_factor(self) -> float:
        """Seconds of work on one thread for each second of sound."""
        timed = [item for item in self.items.values() if "seconds" in item]
        return float(sum(item["seconds"] for item in timed) / sum(item["duration"] for item in timed))

    def has_audio(self, item: str) -> bool:
        entry = self.items.get(item, {})
        return all(key in entry and (self.folder / entry[key]).is_file() for key in ("audio", "reference"))

    def audio(self, item: str, which: str = "audio", max_seconds: float | None = None) -> tuple[Array, int]:
        """`which` is "audio", the estimate, or "reference"."""
        return read_audio(self.folder / self.items[item][which], max_seconds)


@dataclass(frozen=True)
class Comparison:
    """Jobs on the same data, task and STFT, by a name that tells them apart."""

    title: str
    jobs: dict[str, Job]

    @cached_property
    def metrics(self) -> list[Metric]:
        return list({metric.name: metric for job in self.jobs.values() for metric in job.metrics}.values())

    def paired(self, metric: str) -> dict[str, Array]:
        """Each job's scores on the files that all of them scored. A job with no score at all is left out."""
        scores = {name: found for name, job in self.jobs.items() if (found := job.scores(metric))}
        shared = [item for item in next(iter(scores.values()), {}) if all(item in each for each in scores.values())]
        return {name: np.array([each[item] for item in shared]) for name, each in scores.items() if shared}

    def items_with_audio(self) -> list[str]:
        jobs = list(self.jobs.values())
        return [item for item in jobs[0].items if all(job.has_audio(item) for job in jobs)]


def find_jobs(root: Path) -> tuple[list[Job], list[str]]:
    """The finished jobs at any depth under `root`, each once, and why any other was left out."""
    if not root.is_dir():
        raise InputError(f"There is no folder {root}.")
    jobs, problems = {}, []
    for path in sorted(root.rglob(JOB_FILE)):
        try:
            job = Job.load(path.parent)
            jobs[job.record["identity"]] = job
        except InputError as error:
            problems.append(str(error))
    if not jobs:
        raise InputError(f"{root} holds no finished job. {problems[0] if problems else '`rephase run` makes one.'}")
    return list(jobs.values()), problems


def compare(jobs: Sequence[Job]) -> list[Comparison]:
    groups: dict[str, list[Job]] = defaultdict(list)
    for job in jobs:
        groups[repr((job.record["data_digest"], sorted(_conditions(job).items())))].append(job)
    firsts = [group[0] for group in groups.values()]
    titles = [
        ", ".join([job.record["data"], *settings])
        for job, settings in zip(firsts, _differences([_conditions(job) for job in firsts]), strict=True)
    ]
    titles = _unique(titles, [f"data {job.record['data_digest'][:6]}" for job in firsts])
    found = [Comparison(title, _named(group)) for title, group in zip(titles, groups.values(), strict=True)]
    return sorted(found, key=lambda comparison: _natural(comparison.title))


def _named(jobs: list[Job]) -> dict[str, Job]:
    """The solver, then what sets the job apart from the same solver's others, or its first stage from others."""
    names = [job.record["solver"] for job in jobs]
    for solver in set(names):
        same = [index for index, job in enumerate(jobs) if job.record["solver"] == solver]
        for index, settings in zip(same, _differences([_options(jobs[index]) for index in same]), strict=True):
            names[index] = " ".join([solver, *(setting.removeprefix("solver.") for setting in settings)])
    names = [
        f"{name} ({job.record['oracle']})" if job.record["oracle"] else name
        for name, job in zip(names, jobs, strict=True)
    ]
    names = _unique(names, [job.record["identity"][:6] for job in jobs])
    return dict(sorted(zip(names, jobs, strict=True), key=lambda pair: _natural(pair[0])))


def _conditions(job: Job) -> dict[str, str]:
    config = job.config
    # An oracle phase is part of a method, to be compared with the others on the same task.
    task = {key: value for key, value in config["task"].items() if key != "phase"}
    if task["name"] == "mel":  # older job folders lack these keys
        task = {"preset": None, "blur": 0.0, **task}
    return _flatten({"dataset": config["dataset"], "stft": config["stft"], "task": task})


def _options(job: Job) -> dict[str, str]:
    model = job.config["model"]
    first_stage = "" if not job.record["model_digest"] else model["path"] or model["name"]
    options = _flatten({"solver": job.config["solver"], "seed": job.config["seed"], "metrics": job.config["metrics"]})
    return options | ({"model": first_stage} if first_stage else {})


def _flatten(node: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            flat |= _flatten(value, f"{prefix}{key}.")
        elif key != "_target_":
            flat[f"{prefix}{key}".removesuffix(".name")] = "null" if value is None else str(value)
    return flat


def _differences(settings: list[dict[str, str]]) -> list[list[str]]:
    """For each, its `key=value`s that some other has a different value for."""
    varying = {
        key for own in settings for key in own if any(other.get(key, own[key]) != own[key] for other in settings)
    }
    return [[f"{key}={value}" for key, value in own.items() if key in varying] for own in settings]


def _unique(names: list[str], tags: Iterable[str]) -> list[str]:
    return [f"{name} [{tag}]" if names.count(name) > 1 else name for name, tag in zip(names, tags, strict=True)]


def _natural(text: str) -> list[Any]:
    return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"((?<==)-?\d+(?:\.\d+)?)", text))]
