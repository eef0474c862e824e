"""Working out which jobs can be compared, and what to call each."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rephase.dsp.arrays import Array
from rephase.lab.reporting.results import Job, Metric
from rephase.lab.reporting.seeds import pooled
from rephase.lab.reporting.settings import Settings, differences, flatten, natural, told_apart, unique

_NETWORK = "rephase.solvers.network.FromNetwork"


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

    def seed_deviation(self, name: str, metric: str) -> float | None:
        """The standard deviation over a row's seeds of the mean on the `shared_items`, if it has several."""
        shared, scores = self.shared_items(metric), [job.scores(metric) for job in self.jobs[name].seeds]
        return float(np.std([np.mean([x[i] for i in shared]) for x in scores], ddof=1)) if len(scores) > 1 else None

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
    rows = (pooled(group) if pools_seeds else group for group in groups.values())
    found = [Comparison(title, _named(group)) for title, group in zip(titles, rows, strict=True)]
    return sorted(found, key=lambda comparison: natural(comparison.title))


def conditions(job: Job) -> Settings:
    config = job.config
    # An oracle phase is part of a method, to be compared with the others on the same task.
    task = {key: value for key, value in config["task"].items() if key != "phase"}
    if task["name"] == "mel":  # older job folders lack these keys
        task = {"preset": None, **task, "blur": float(task.get("blur", 0))}
    return flatten({"dataset": config["dataset"], "stft": config["stft"], "task": task})


def options(job: Job) -> Settings:
    model = job.config["model"]
    first_stage = job.record["model_digest"] and (job.training.get("model") or model["path"] or model["name"])
    own = flatten({"solver": job.config["solver"], "seed": job.config["seed"]})
    return own | ({"model": first_stage} if first_stage else {})


def _named(jobs: list[Job]) -> dict[str, Job]:
    """Name each job by its solver, and by the settings or the model's training that set it apart from the others."""
    names = [job.record["solver"] for job in jobs]
    for index, job in enumerate(jobs):
        if job.config["solver"].get("_target_") == _NETWORK:  # which is all that such a solver is
            names[index] += f" model={options(job)['model']}"
    names = told_apart(told_apart(names, [options(job) for job in jobs]), [job.training for job in jobs])
    remarks = [[f"{len(job.seeds)} seeds"] * (len(job.seeds) > 1) + job.oracles for job in jobs]
    names = [f"{name} ({', '.join(each)})" if each else name for name, each in zip(names, remarks, strict=True)]
    names = told_apart(names, [{"model.path": job.config["model"]["path"]} if job.training else {} for job in jobs])
    for key in ("metric", "metrics"):
        names = told_apart(names, [flatten({key: job.config[key]}) for job in jobs])
    names = unique(names, [job.record["identity"][:6] for job in jobs])
    return dict(sorted(zip(names, jobs, strict=True), key=lambda pair: natural(pair[0])))
