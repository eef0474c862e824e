"""`rephase.load_results`: the jobs under a folder as one pandas table."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rephase.errors import warn
from rephase.lab.config import without
from rephase.lab.reporting.comparisons import compare, conditions, options
from rephase.lab.reporting.results import Job, find_jobs
from rephase.lab.reporting.settings import Settings, flatten, typed

_COLUMNS = ("condition", "job", "solver", "item", "metric", "value", "note", "oracle", "seconds", "duration", "path")
_NUMBERS = ("value", "seconds", "duration")


def load_results(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Return the scores of the finished jobs at any depth under `folder`, with a row for each job, file and metric.

    Parameters
    ----------
    folder
        The `output_dir` of one or more runs or sweeps. An unfinished job is left out with an `InputWarning`.

    Returns
    -------
    pandas.DataFrame
        `condition` and `job` name the report's table and row, and `path` is the job's folder. `solver`, `item`,
        `metric`, `value`, `note` and `oracle` are as in scores.csv. `seconds` is the solver's time, and `duration` the
        sound's. Then come the settings that differ between the jobs or their models' trainings, such as
        `solver.n_iter` and `train.seed`, as numbers, booleans or text, and last the recordings' labels.
    """
    jobs, problems = find_jobs(Path(folder).expanduser())
    for problem in problems:
        warn(f"Left out: {problem}")
    named = [
        (comparison.title, name, job)
        for comparison in compare(jobs)
        for name, row in comparison.jobs.items()
        for job in row.seeds
    ]
    rows, labels, owners = [], [], []
    for index, (title, name, job) in enumerate(named):
        for item in job.items.values():
            more = job.record["oracle"], item.get("seconds"), item.get("duration"), str(job.folder)
            for metric in job.metrics:
                if (score := _score(item["scores"], metric.name)) is not None:
                    rows.append([title, name, job.record["solver"], item["item"], metric.name, *score, *more])
                    labels.append(item["labels"])
                    owners.append(index)
    scores = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_NUMBERS, float))
    settings = _differing([_settings(job) for _, _, job in named]).iloc[owners].reset_index(drop=True)
    taken = {*scores, *settings}
    of_files = pd.DataFrame(labels).rename(columns=lambda label: f"label_{label}" if label in taken else label)
    return pd.concat([scores, settings, of_files], axis=1)


def _score(scores: dict[str, list[Any]], key: str) -> list[Any] | None:
    """Return [value, note]. Where a metric with several results failed as a whole, each of them has that note."""
    return scores.get(key) or scores.get(key.partition("/")[0])


def _settings(job: Job) -> Settings:
    config = job.config
    own = flatten({key: config[key] for key in ("label", "task", "channels", "stereo")})
    uses_model = job.record["model_digest"] is not None
    model = {"model": config["model"]["name"], "model.path": config["model"]["path"] or "null"} if uses_model else {}
    return without(own | conditions(job) | job.training | model | options(job), "solver")


def _differing(settings: Sequence[Settings]) -> pd.DataFrame:
    """Return a row for each entry, with the keys whose values are not all the same. A missing value counts as one."""
    columns = {}
    for key in dict.fromkeys(key for own in settings for key in own):
        texts = [own.get(key, "null") for own in settings]
        values = [typed(text) for text in texts]
        kinds = {type(value) for value in values if value is not None}
        if key == "label" or not (kinds <= {int, float} or kinds == {bool}):
            values = [None if text == "null" else text for text in texts]
        if len(set(values)) > 1:
            columns[key] = pd.array(values)
    return pd.DataFrame(columns, index=range(len(settings)))
