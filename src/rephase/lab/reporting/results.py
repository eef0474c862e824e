"""Reading job folders back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from rephase import migrations
from rephase.data.audio import read_audio
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.files import read_json

JOB_FILE, SUPERSEDED_FILE = "job.json", "superseded"
WIENER_ORACLE = "oracle Wiener magnitude"
RATIO_ORACLE = "oracle ratio mask"
_DISTURBED_RATIO = 1.25  # of the wall's time to the processor's. An idle machine gives less than 1.05.
_LEAST_DISTURBANCE = 0.05  # seconds
_FOR_SPEECH = {f"rephase.metrics.{name}" for name in ("pesq", "stoi", "estoi", "distillmos", "pitch", "wer")}
_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # each job of a sweep reads its siblings' configs


def metric_of(key: str) -> str:
    """Return the metric's name in a score's key, which is NAME, or NAME/PART if it has several results."""
    return key.partition("/")[0]


def read_record(folder: Path) -> dict[str, Any]:
    return migrations.job_record(read_json(folder / JOB_FILE), folder / JOB_FILE)


def first_few(names: Sequence[str], most: int = 3) -> str:
    return ", ".join(names[:most]) + f", and {len(names) - most} more" * (len(names) > most)


@dataclass(frozen=True)
class Metric:
    name: str
    label: str
    higher_is_better: bool
    is_for_speech: bool = False

    @classmethod
    def of(cls, key: str, node: Mapping[str, Any]) -> "Metric":
        """Describe one result of a metric's config, whose `label` and `better` may be given for each part."""
        name, _, part = key.partition("/")
        label, better = node["label"], node["better"]
        if not isinstance(label, Mapping):
            label = f"{label} {part.replace('/', ' ')}".rstrip()
        else:
            label = label.get(part, f"{name} {part}".rstrip())
        is_higher = (better.get(part) if isinstance(better, Mapping) else better) == "higher"
        return cls(key, str(label), is_higher, node["_target_"] in _FOR_SPEECH or node.get("mode") == "speech")


@dataclass(frozen=True, eq=False)
class Job:
    folder: Path
    config: dict[str, Any]
    record: dict[str, Any]

    @classmethod
    def load(cls, folder: Path, may_have_failed: bool = False) -> "Job":
        record = read_record(folder)
        if record.get("status") != "complete" and not may_have_failed:
            reason = "scored nothing" if record.get("status") == "failed" else "is unfinished; run it again"
            raise InputError(f"The job in {folder} {reason}.")
        try:
            record, config = migrations.job(record, yaml.load((folder / "config.yaml").read_bytes(), _SAFE_LOADER))
        except (OSError, yaml.YAMLError, LookupError, TypeError) as error:
            raise InputError(f"The job in {folder} has no readable config.yaml.") from error
        return cls(folder, config, record)

    def only(self, metrics: str | Sequence[str]) -> "Job":
        """Return this job with only these metrics."""
        metrics = [metrics] if isinstance(metrics, str) else metrics
        items = [
            item | {"scores": {key: score for key, score in item["scores"].items() if metric_of(key) in metrics}}
            for item in self.record["items"]
        ]
        nodes = {name: self.config["metric"][name] for name in metrics}
        return Job(self.folder, self.config | {"metrics": metrics, "metric": nodes}, self.record | {"items": items})

    @property
    def successor(self) -> str | None:
        """The identity of the job that superseded this one."""
        path = self.folder / SUPERSEDED_FILE
        return path.read_text(errors="replace") if path.is_file() else None

    @property
    def label(self) -> str | None:
        return self.config["label"] or None

    @property
    def oracles(self) -> list[str]:
        """What the solver was given from the reference."""
        return list(filter(None, self.record["oracle"].split(", ")))

    @cached_property
    def items(self) -> dict[str, dict[str, Any]]:
        return {item["item"]: item for item in self.record["items"]}

    @cached_property
    def metrics(self) -> list[Metric]:
        """In the config's order, but on music with those for speech last. One with several results gives one each."""
        keys = dict.fromkeys(key for item in self.items.values() for key in item["scores"])
        found = [
            Metric.of(key, node)
            for name, node in self.config["metric"].items()
            for key in [key for key in keys if key.startswith(f"{name}/")] or [name]
        ]
        return sorted(found, key=lambda metric: metric.is_for_speech and bool(self.n_not_speech))

    @cached_property
    def n_not_speech(self) -> int:
        """The number of recordings that do not sound like speech, if they are most, and else 0."""
        count = sum(item.get("is_speech") is False for item in self.items.values())
        return count if 2 * count > len(self.items) else 0

    def title(self, overrides: str, with_seed: bool = True) -> str:
        """Return a name that needs no other job: the solver, the overrides, and any model but the shipped one."""
        model, oracle = self.record["model"] or {}, self.record["oracle"]
        if setting := model.get("setting"):
            name = setting + f" train.seed={self.training['train.seed']}" * with_seed
        else:
            name = "" if model.get("name", "shipped") == "shipped" else f"model={model['name']}"
        return " ".join(filter(None, [self.record["solver"], overrides, name, oracle and f"({oracle})"]))

    @property
    def trained_on(self) -> list[str]:
        """The scored recordings that its model is known to have learnt from."""
        return list((self.record["model"] or {}).get("trained_on", ()))

    def has_own_oracle(self) -> bool:
        """Whether it was given more of the reference than the magnitude that every solver of its task gets."""
        return any(oracle not in (WIENER_ORACLE, RATIO_ORACLE) for oracle in self.oracles)

    def scores(self, metric: str) -> dict[str, float]:
        """Return the metric's defined scores, by item."""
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
    def seeds(self) -> tuple["Job", ...]:
        """The jobs that this one is the mean of."""
        return (self,)

    @property
    def training(self) -> dict[str, str]:
        """The settings that its model was trained with, if the model's folder told them."""
        return dict((self.record["model"] or {}).get("settings", {}))

    @property
    def real_time_factor(self) -> float | None:
        """Seconds of work on one thread for each second of sound. None for an outside system's files."""
        return self.per_second("seconds")

    @property
    def timing_metrics(self) -> list[str]:
        return [name for name, node in self.config["metric"].items() if "seconds" in node["inputs"]]

    def per_second(self, key: str) -> float | None:
        timed = [item for item in self.items.values() if key in item]
        return sum(item[key] for item in timed) / sum(item["duration"] for item in timed) if timed else None

    @property
    def disturbance(self) -> float | None:
        """How many times its processor time it took, if that shows a busy machine."""
        timed = [item for item in self.items.values() if "cpu_seconds" in item]
        wall, processor = (sum(item[key] for item in timed) for key in ("seconds", "cpu_seconds"))
        is_disturbed = wall > max(_DISTURBED_RATIO * processor, processor + _LEAST_DISTURBANCE)
        return wall / max(processor, 1e-3) if is_disturbed else None

    def has_audio(self, item: str) -> bool:
        entry = self.items.get(item, {})
        return all(key in entry and (self.folder / entry[key]).is_file() for key in ("audio", "reference"))

    def audio(self, item: str, which: str = "audio", max_seconds: float | None = None) -> tuple[Array, int]:
        """Return an item's samples and their rate. `which` is "audio" for the estimate, or "reference"."""
        return read_audio(self.folder / self.items[item][which], max_seconds)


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
    current = [job for job in jobs.values() if job.successor not in jobs] or list(jobs.values())
    if old := [job.folder.name for job in jobs.values() if job not in current]:
        problems.append(f"Superseded by the same job with newer code or files, and kept on disk: {first_few(old)}.")
    return current, problems
