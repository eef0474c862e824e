"""A job's identity: the hash of all that its scores depend on."""

import importlib.util
import inspect
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import rephase
from rephase.conventions.preset import load_preset
from rephase.data.recording import Recording
from rephase.files import digest, file_digest
from rephase.lab.config import Config, target_of, without

# These say where and how a job runs, and never change its scores.
BOOKKEEPING_KEYS = (
    "output_dir",
    "workers",
    "logger",
    "overwrite",
    "objective",
    "report",
    "split",
    "format_version",
)


def data_digest(recordings: Sequence[Recording]) -> str:
    return digest([(r.name, {key: str(value) for key, value in r.labels.items()}, _fingerprint(r)) for r in recordings])


def job_identity(config: Config, data: str, model: str | None) -> str:
    """`model` is None if the job uses no first stage, so that jobs which differ only in theirs are one."""
    settings = without(config, *BOOKKEEPING_KEYS, *(["model"] if model is None else []))
    installed = [
        bool(importlib.util.find_spec(node["requires"])) for node in config["metric"].values() if node["requires"]
    ]
    code = [_source_digest(node) for node in _nodes(settings) if not node["_target_"].startswith("rephase.")]
    if config["task"].get("preset"):
        code.append(repr(load_preset(config["task"]["preset"])))
    return digest([rephase.__version__, settings, data, model, installed, sorted(code)])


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


def _nodes(value: Any) -> Iterator[Mapping[str, Any]]:
    if isinstance(value, Mapping):
        if "_target_" in value:
            yield value
        for child in value.values():
            yield from _nodes(child)


def _source_digest(node: Mapping[str, Any]) -> str:
    """Of the file that defines a user's target, so that editing it reruns the job."""
    module = inspect.getmodule(target_of(node))
    path = getattr(module, "__file__", None)
    return file_digest(Path(path)) if path else ""
