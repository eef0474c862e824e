"""A job's identity: the hash of all that its sound depends on. Each metric has a hash of its own."""

import importlib.util
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from rephase.conventions.preset import load_preset
from rephase.data.recording import Recording
from rephase.files import digest
from rephase.lab.config import Config, target_nodes, without
from rephase.lab.outside.files import Match
from rephase.lab.running.sources import code_digests
from rephase.lab.unused_keys import MODEL_KEYS_OF_RUN
from rephase.migrations import without_later_defaults

# These say where and how a job runs, and never change its sound.
_BOOKKEEPING_KEYS = (
    *("output_dir", "workers", "logger", "overwrite", "objective", "report", "split", "format_version"),
    *("first_stage_cache_mb", "metric", "metrics", "allow_changed_code", "label"),
)


def data_digest(recordings: Sequence[Recording]) -> str:
    return digest([(r.name, {key: str(value) for key, value in r.labels.items()}, _fingerprint(r)) for r in recordings])


def without_training_keys(config: Config) -> Config:
    """Drop the model's keys that a job does not read, so that they neither make a second job nor enter its record.

    Of `network`, only the classes remain. A user names them to let that code run.
    """
    model = {key: value for key, value in config["model"].items() if key in MODEL_KEYS_OF_RUN}
    if "network" in config["model"]:
        model["network"] = _only_targets(config["model"]["network"])
    return config | {"model": model}


def _only_targets(node: Any) -> Any:
    if isinstance(node, list):
        return [_only_targets(child) for child in node]
    if not isinstance(node, Mapping):
        return node
    return {key: _only_targets(value) for key, value in node.items() if key == "_target_" or target_nodes(value)}


def job_identity(
    config: Config, data: str, model: str | None, network: Config | None, outside_files: Iterable[Match]
) -> str:
    """Return the job's hash. `data` and `model` are digests. If `model` is None, no model key counts.

    `network` is the config of a user's network in the model file.
    """
    settings = without(config, *_BOOKKEEPING_KEYS, *(["model"] if model is None else []))
    files = [_fingerprint(Recording("", match)) if isinstance(match, Path) else match for match in outside_files]
    preset = config["task"].get("preset") and repr(load_preset(config["task"]["preset"]))
    code = code_digests([settings, network], *["rephase.lab.running.models"] * bool(model), with_trial=True)
    return digest([code, settings, data, model, files, preset])


def metric_digest(node: Config) -> str:
    modules = [node["requires"]] if isinstance(node["requires"], str) else node["requires"] or []
    is_installed = all(importlib.util.find_spec(module) for module in modules)
    return digest([_metric_options(node), code_digests(node), is_installed])


def clashing_metrics(config: Config, other: Config) -> list[str]:
    """Return the metrics whose options differ between the two configs, and which therefore cannot share a column."""
    shared = sorted(config["metric"].keys() & other["metric"].keys())
    return [
        name for name in shared if _metric_options(config["metric"][name]) != _metric_options(other["metric"][name])
    ]


def is_same_request(config: Config, other: Config, compares_models: bool) -> bool:
    """Return whether the two configs ask for the same job, whatever code and files each ran with."""
    ignored = (*_BOOKKEEPING_KEYS, "save_audio", *([] if compares_models else ["model"]))
    ours, theirs = (
        without_later_defaults(without(without_training_keys(request), *ignored)) for request in (config, other)
    )
    return ours == theirs and not clashing_metrics(config, other)


def _metric_options(node: Config) -> Config:
    return without(node, "label", "better")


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
