"""Bringing what earlier releases stored up to today's formats, so that no reader needs to know a file's age.

Each function refuses content without a `format_version`, or with a later one. See docs/reference/formats.md.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rephase.errors import InputError

Content = dict[str, Any]

MODEL_VERSION = TRAINING_VERSION = CHECKPOINT_VERSION = JOB_VERSION = 2
KEY_VERSION, ANSWERS_VERSION = 1, 2  # listening/page/app.js writes the answers

# Stored configs, and users' own, name classes by `_target_`. A class that moves gets a line here, and leaves no stub.
MOVED_TARGETS = {
    "rephase.solvers.mel.MelInversion": "rephase.solvers.auto.MelInversion",
    "rephase.solvers.network.FromNetwork": "rephase.solvers.given.FromNetwork",
    "rephase.solvers.observed.keep.KeepObserved": "rephase.solvers.given.KeepObserved",
}
# Options that came after the first release, each with the value that does what was done without it.
_LATER_OPTIONS = (("blur", 0), ("skip_edge", False), ("textbook", False))


def with_moved_targets(node: Any) -> Any:
    """Return a config with today's name in each `_target_`, at any depth."""
    if isinstance(node, list):
        return [with_moved_targets(child) for child in node]
    if not isinstance(node, Mapping):
        return node
    return {
        key: MOVED_TARGETS.get(str(value), value) if key == "_target_" else with_moved_targets(value)
        for key, value in node.items()
    }


def without_later_defaults(node: Any) -> Any:
    """Drop the keys that are null or neutral, so that a config equals its twin from before they were added."""
    if not isinstance(node, Mapping):
        return node
    kept = ((key, value) for key, value in node.items() if value is not None and (key, value) not in _LATER_OPTIONS)
    return {key: without_later_defaults(value) for key, value in kept}


def model_header(header: Any, path: Path, n_values: int) -> Content:
    """Upgrade a model file's header. `n_values` counts the file's arrays, for one that did not count its weights."""
    if _version(header, MODEL_VERSION, path) == 1:
        header |= {"inputs": {}, "code": None, "training": {"weights": n_values, **header["training"]}}
        header["stft"] = header["stft"] and {"center": True, **header["stft"]}
        _keep_nspp_slope(header["architecture"].get("network"))
    return dict(with_moved_targets(header))


def training_config(config: Any, path: Path) -> Content:
    """Upgrade a training's config.yaml. Its `code` is None if it has no record of the user's code."""
    if _version(config, TRAINING_VERSION, path) == 1:
        retrieval = {"name": "retrieval", "_target_": "rephase.lab.tasks.Retrieval"}
        config = {"task": retrieval, "start_from": None, **config, "code": None}
        if not {"output", "loss"} <= config["model"].keys():  # then it is from a release that read neither
            config["model"] |= {"output": None, "loss": None}
        _keep_nspp_slope(config["model"].get("network"))
    return dict(with_moved_targets(config))


def _keep_nspp_slope(node: Any) -> None:
    """Give each NSPP in a config the last slope that it had before that was an option."""
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _keep_nspp_slope(child)
    if isinstance(node, dict) and node.get("_target_") == "rephase.baselines.nspp.NSPP":
        node["last_slope"] = 0.1


def checkpoint(content: Content) -> None:
    """Upgrade Lightning's checkpoint in place. A training of version 1 goes on with Adam and a loss without weights."""
    if _version(content.get("rephase"), CHECKPOINT_VERSION, "The checkpoint") == 1:
        content["rephase"] |= {"format_version": CHECKPOINT_VERSION, "optimizer": None, "keeps_plain_training": True}
        state = content["callbacks"]["Checkpointer"] = content["callbacks"].pop("_Keeper")
        by_epoch = [(int(row["step"]) - 1, {k: v for k, v in row.items() if "/" in k}) for row in state["history"]]
        state.setdefault("curves", by_epoch)


def job_record(record: Any, path: Path) -> Content:
    """Upgrade what job.json says of itself. A `source_digest` or an `stft` of None was not recorded."""
    if _version(record, JOB_VERSION, path) == 1:
        return {"version": "0.1.0", "source_digest": None, "stft": None, "metric_digests": {}, **record}
    return dict(record)


def job(record: Content, config: Any) -> tuple[Content, Content]:
    """Upgrade a job's config.yaml, and what a record from `job_record` needs the config for."""
    config = {"label": None, "match": None, **with_moved_targets(config)}
    if record["format_version"] == 1:
        config, task = {"channels": None, "stereo": None, **config}, config["task"]
        config["dataset"] = {"files": None, **config["dataset"]}
        if task["name"] == "mel":
            config["task"] = {"preset": None, **task, "blur": task.get("blur", 0.0)}
        if task.get("_target_") == "rephase.lab.tasks.Denoising" and "Wiener" not in record["oracle"]:
            record = record | {"oracle": ", ".join(filter(None, ["oracle Wiener magnitude", record["oracle"]]))}
        model: Content = {
            "name": config["model"]["path"] or "shipped",
            "kind": "its training was not recorded",
            "training": {},
        }
        record = {"model": model if record["model_digest"] else None, **record}
    return record, config


def wandb_run_id(folder: Path) -> str | None:
    """Return the id of the run in a folder that has no record of it. The name of the run's own folder holds it."""
    runs = sorted((folder / "wandb").glob("*run-*-*"), key=lambda path: path.name.split("-")[-2])
    return runs[-1].name.split("-")[-1] if runs else None


def listening_key(key: Any, path: Path) -> Content:
    _version(key, KEY_VERSION, path)
    return dict(key)


def listening_answers(answers: Any, path: Path) -> Content:
    return {**answers, "seconds": {}} if _version(answers, ANSWERS_VERSION, path) == 1 else dict(answers)


def _version(content: Any, newest: int, name: Path | str) -> int:
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{name} was not written by rephase: it has no format version.")
    if version > newest:
        raise InputError(f"{name} has format version {version}; this release reads {newest}. Upgrade rephase.")
    return version
