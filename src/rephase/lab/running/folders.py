"""A job's folder: claiming it, and what it holds. docs/reference/formats.md has its layout."""

import json
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from rephase import migrations
from rephase.data.tables import write_table
from rephase.errors import InputError
from rephase.files import digest, finish_replacing, replace_contents, write_json, write_text
from rephase.lab import scheduler
from rephase.lab.config import Config, without
from rephase.lab.reporting.results import JOB_FILE, SUPERSEDED_FILE, Job, metric_of, read_record
from rephase.lab.running.cases import Record
from rephase.lab.running.identity import clashing_metrics, is_same_request

log = logging.getLogger(__name__)

_COLUMNS = ("item", "solver", "metric", "value", "note", "oracle")
_OWN_FILES = (JOB_FILE, "config.yaml", "scores.csv")
_OWN_FOLDERS = ("audio", ".partial", "wandb")
_SUCCESSOR = ".successor"  # under overwrite=true, a job works here until it has scores to replace the old job with


class JobFolder:
    """A job's files. `header` is job.json without the results, and `digests` has the requested metrics' hashes."""

    def __init__(self, path: Path, header: Config, digests: dict[str, str]) -> None:
        self.path, self.header, self.digests = path, header, digests
        self.stored = read_record(path) if (path / JOB_FILE).exists() else None

    @property
    def is_complete(self) -> bool:
        is_whole = all((self.path / name).exists() for name in _OWN_FILES)
        return is_whole and self.stored is not None and self.stored["status"] == "complete"

    @property
    def has_every_metric(self) -> bool:
        return self.is_complete and self.digests.items() <= (self.stored or {})["metric_digests"].items()

    def stored_config(self) -> Config | None:
        with suppress(OSError, yaml.YAMLError):
            return yaml.safe_load((self.path / "config.yaml").read_bytes())
        return None

    def clear(self) -> None:
        for name in _OWN_FOLDERS:
            shutil.rmtree(self.path / name, ignore_errors=True)
        for name in (SUPERSEDED_FILE, *reversed(_OWN_FILES)):
            (self.path / name).unlink(missing_ok=True)
        self.stored = None

    def begin(self, config: Config) -> None:
        """Mark the job as running. A complete job that only gains a metric stays complete, and readable."""
        if not self.is_complete:
            write_json(self.path / JOB_FILE, {**self.header, "status": "running"})
            self.stored = None
            self._write_config(config)

    def relabel(self, config: Config) -> None:
        """Give a complete job the config's label, and its metrics' labels and directions. They change no score."""
        if stored := self.stored_config():
            nodes = stored["metric"] | config["metric"]
            if (stored.get("label"), stored["metric"]) != (config["label"], nodes):
                self._write_config(stored | {"label": config["label"], "metric": nodes})

    def record_path(self, number: int) -> Path:
        """Return the path of an item's record. Records that add metrics have a folder for each set of metrics."""
        return self.path / ".partial" / (digest(self.digests)[:10] if self.stored else "") / f"{number}.json"

    def record(self, number: int) -> Record | None:
        """Return an item's record from this attempt or an earlier one, if it has one."""
        if self.record_path(number).exists():
            return dict(json.loads(self.record_path(number).read_bytes()))
        if self.stored and self.is_complete:
            return {**self.stored["items"][number], "scored_by": self.stored["metric_digests"]}
        return None

    def finish(self, config: Config, records: Sequence[Record], facts: Config) -> None:
        """Write the results. The metrics that the job already had keep their columns, and come first."""
        digests = self.digests
        if self.stored and (earlier := self.stored_config()):
            nodes = {name: earlier["metric"][name] for name in self.stored["metric_digests"]} | config["metric"]
            config = {**config, "metrics": list(nodes), "metric": nodes}
            digests = self.stored["metric_digests"] | digests
        items = [without(record, "scored_by") | {"scores": _in_order(record["scores"], digests)} for record in records]
        has_scores = any(value is not None for item in items for value, _ in item["scores"].values())
        self._write_config(config)
        self._write_scores(items)
        results = {"metric_digests": digests, "status": "complete" if has_scores else "failed", "items": items}
        write_json(self.path / JOB_FILE, self.header | facts | results)
        shutil.rmtree(self.path / ".partial", ignore_errors=True)

    def replace_predecessor(self, references: Path) -> Path:
        """If this finished job overwrites another, move it into that one's place. Return where it is now."""
        if self.path.name != _SUCCESSOR:
            return self.path
        final, record = self.path.parent, read_record(self.path)
        for item in (item for item in record["items"] if "reference" in item):
            item["reference"] = Path(os.path.relpath(references / Path(item["reference"]).name, final)).as_posix()
        write_json(self.path / JOB_FILE, record)
        for name in _OWN_FOLDERS:
            (self.path / name).mkdir(exist_ok=True)
        replace_contents(final, self.path)
        return final

    def _write_config(self, config: Config) -> None:
        write_text(self.path / "config.yaml", OmegaConf.to_yaml({"format_version": migrations.JOB_VERSION, **config}))

    def _write_scores(self, items: Sequence[Record]) -> None:
        labels = list(dict.fromkeys(label for item in items for label in item["labels"]))
        solver, oracle = self.header["solver"], self.header["oracle"]
        rows = [
            [item["item"], solver, metric, value, note, oracle, *map(item["labels"].get, labels)]
            for item in items
            for metric, (value, note) in item["scores"].items()
        ]
        names = [f"label_{label}" if label in _COLUMNS else label for label in labels]
        write_table(self.path / "scores.csv", [*_COLUMNS, *names], rows)


def _in_order(scores: dict[str, Any], metrics: dict[str, str]) -> dict[str, Any]:
    return {key: score for name in metrics for key, score in scores.items() if metric_of(key) == name}


def _prefix(solver: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", solver) + "-"


@contextmanager
def claimed(root: Path, is_sweep: bool, header: Config, config: Config, digests: dict[str, str]) -> Iterator[JobFolder]:
    """Lock and yield the folder to work in. A lone job takes `root` itself, unless other work is there."""
    own = root / f"{_prefix(header['solver'])}{header['identity'][:10]}"
    clashing: list[str] = []
    for path in [own] if is_sweep or (own.exists() and not config["overwrite"]) else [root, own]:
        with _locked(path):
            finish_replacing(path)
            folder = JobFolder(path, header, digests)
            is_this_job = folder.stored is not None and folder.stored["identity"] == header["identity"]
            if is_this_job and (clashing := clashing_metrics(config, folder.stored_config() or config)):
                break
            if folder.stored and folder.stored["status"] == "failed":
                folder.clear()
            overwrites = config["overwrite"] and not scheduler.is_requeue_in(path)
            if overwrites and folder.stored:
                shutil.rmtree(path / _SUCCESSOR, ignore_errors=True)
                JobFolder(path / _SUCCESSOR, header, digests).begin(config)
            if (is_this_job or config["overwrite"]) and (successor := _successor_to_continue(folder, config)):
                folder, is_this_job = successor, True
            is_free = path == own or not any((path / name).exists() for name in (*_OWN_FILES, *_OWN_FOLDERS))
            if is_this_job or (folder.stored is None and is_free):
                if overwrites:
                    scheduler.note_overwrite(path)
                yield folder
                return
        log.warning("%s holds other work, so this job goes to %s. overwrite=true replaces a job.", path, own)
    if not clashing:
        raise InputError(f"{own} holds another job. Choose another output_dir.")
    # One metric with two sets of options makes two jobs, so that neither's scores are lost.
    identity = digest([header["identity"], [config["metric"][name] for name in clashing]])
    with claimed(root, True, header | {"identity": identity}, config, digests) as folder:
        yield folder


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock")
    try:
        held = lock.acquire(timeout=1)
    except Timeout:
        log.warning("%s is in use by a job that is still running. Waiting for it to end.", path)
        held = lock.acquire()
    with held:
        yield


def _successor_to_continue(folder: JobFolder, config: Config) -> JobFolder | None:
    """Return the overwriting job that has begun inside `folder`, if it is this job with these metrics."""
    successor = JobFolder(folder.path / _SUCCESSOR, folder.header, folder.digests)
    stored, metrics = successor.stored, (successor.stored_config() or {}).get("metric")
    is_same = stored and stored["identity"] == folder.header["identity"] and metrics == config["metric"]
    return successor if stored and is_same and stored["status"] != "failed" else None


def supersede(root: Path, job: Job, identity_of: Callable[[Config], str]) -> list[Path]:
    """Mark the jobs in `root` that this one repeats, so that reports leave them out.

    `identity_of` gives a config's identity with today's code and files.
    """
    marked = []
    (job.folder / SUPERSEDED_FILE).unlink(missing_ok=True)
    for path in (root, *root.glob(f"{_prefix(job.record['solver'])}*")):
        with suppress(InputError, OSError):
            other = Job.load(path)
            if job.record["identity"] in (other.record["identity"], other.successor):
                continue
            if not is_same_request(job.config, other.config, compares_models=other.record["model_digest"] is not None):
                continue
            is_current = identity_of(other.config) == other.record["identity"]
            if is_current and other.config["metric"].keys() - job.config["metric"].keys():
                continue  # it has scores that this one lacks
            if other.successor is None:
                difference = "another save_audio" if is_current else "other code or files"
                log.info("This job supersedes %s, which was made with %s.", path, difference)
            write_text(path / SUPERSEDED_FILE, job.record["identity"])
            marked.append(path)
    return marked
