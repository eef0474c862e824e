"""Jobs whose models differ only in their training's seed, as one row."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rephase.files import digest
from rephase.lab.reporting.results import Job
from rephase.lab.reporting.settings import flatten
from rephase.lab.reporting.trainings import SEED


@dataclass(frozen=True, eq=False)
class Pooled(Job):
    """Each file's scores and times are the means over `jobs`. The sound is the first one's."""

    jobs: tuple[Job, ...]

    @property
    def seeds(self) -> tuple[Job, ...]:
        return self.jobs


def pooled(jobs: Sequence[Job]) -> list[Job]:
    """Merge the jobs of one comparison that differ in nothing but that seed."""
    groups = defaultdict(list)
    for job in jobs:
        setting = {key: value for key, value in job.training.items() if key != SEED}
        rest = flatten({key: job.config.get(key) for key in ("solver", "task", "seed", "metric", "channels", "stereo")})
        groups[digest([setting, rest]) if setting else job.record["identity"]].append(job)
    found: list[Job] = []
    for group in groups.values():
        are_seeds = len({job.training.get(SEED) for job in group}) == len(group) > 1
        found += [_merged(sorted(group, key=lambda job: int(job.training[SEED])))] if are_seeds else group
    return found


def _merged(jobs: list[Job]) -> Pooled:
    first, model = jobs[0], jobs[0].record["model"]
    spent = float(np.mean([job.record["model"]["training"].get("cpu_seconds", 0) for job in jobs]))
    model = model | {
        "name": ", ".join(job.record["model"]["name"] for job in jobs),
        "training": model["training"] | {"cpu_seconds": spent},
        "settings": {key: value for key, value in first.training.items() if key != SEED},
    }
    items = [_mean_item([job.items[name] for job in jobs]) for name in first.items]
    return Pooled(first.folder, first.config, first.record | {"model": model, "items": items}, tuple(jobs))


def _mean_item(items: list[dict[str, Any]]) -> dict[str, Any]:
    timed = [key for key in ("seconds", "cpu_seconds") if all(key in item for item in items)]
    scores = {}
    for key in items[0]["scores"]:
        found = [item["scores"].get(key, [None, "One seed has no score."]) for item in items]
        undefined = next((each for each in found if each[0] is None), None)
        scores[key] = undefined or [sum(value for value, _ in found) / len(found), ""]
    return items[0] | {key: sum(x[key] for x in items) / len(items) for key in timed} | {"scores": scores}
