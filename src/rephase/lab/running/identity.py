"""A job's identity: the hash of all that its sound depends on. Each metric has a hash of its own."""

import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rephase.conventions.preset import load_preset
from rephase.data.recording import Recording
from rephase.files import digest
from rephase.lab.config import Config, without
from rephase.lab.outside.matching import Match
from rephase.lab.running.sources import package_digest, user_digests

# These say where and how a job runs, and never change its sound.
_BOOKKEEPING_KEYS = (
    *("output_dir", "workers", "logger", "overwrite", "objective", "report", "split", "format_version"),
    *("first_stage_cache_mb", "metric", "metrics"),
)
_INERT = (("blur", 0), ("skip_edge", False))


def data_digest(recordings: Sequence[Recording]) -> str:
    return digest([(r.name, {key: str(value) for key, value in r.labels.items()}, _fingerprint(r)) for r in recordings])


def job_identity(config: Config, data: str, model: str | None, outside_files: Iterable[Match]) -> str:
    """`model` is None if the job uses no first stage, so that jobs which differ only in theirs are one."""
    settings = without(config, *_BOOKKEEPING_KEYS, *(["model"] if model is None else []))
    files = [_fingerprint(Recording("", match)) if isinstance(match, Path) else match for match in outside_files]
    preset = config["task"].get("preset") and repr(load_preset(config["task"]["preset"]))
    return digest([package_digest(), user_digests(settings), settings, data, model, files, preset])


def metric_digest(node: Config) -> str:
    is_installed = not node["requires"] or bool(importlib.util.find_spec(node["requires"]))
    return digest([_metric_options(node), user_digests(node), is_installed])


def clashing_metrics(config: Config, other: Config) -> list[str]:
    """The names that stand for different measures in the two configs, and so cannot share a column."""
    shared = sorted(config["metric"].keys() & other["metric"].keys())
    return [
        name for name in shared if _metric_options(config["metric"][name]) != _metric_options(other["metric"][name])
    ]


def is_same_request(config: Config, other: Config, compares_models: bool) -> bool:
    """Whether one job is the other run again, with whatever code and files there are now."""
    ignored = (*_BOOKKEEPING_KEYS, "save_audio", *([] if compares_models else ["model"]))
    ours, theirs = (_pruned(without(each, *ignored)) for each in (config, other))
    return ours == theirs and not clashing_metrics(config, other)


def _metric_options(node: Config) -> Config:
    return without(node, "label", "better")


def _pruned(node: Any) -> Any:
    """Without the keys that do nothing, which an earlier release may not have had."""
    if not isinstance(node, Mapping):
        return node
    return {key: _pruned(value) for key, value in node.items() if value is not None and (key, value) not in _INERT}


def _fingerprint(recording: Recording) -> str:
    if callable(recording.source) or not Path(recording.source).is_file():
        return recording.fingerprint()
    status = Path(recording.source).stat()
    return _file_fingerprint(
        str(recording.source), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    )


@lru_cache(maxsize=2**17)
def _file_fingerprint(path: str, version: tuple[int, ...]) -> str:
    return Recording("", path).fingerprint()
