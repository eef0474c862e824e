"""One solver on one dataset, in a folder that a second attempt continues. docs/formats.md has its layout."""

import json
import logging
import os
import re
import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
from filelock import FileLock
from omegaconf import OmegaConf
from rich.progress import track

from rephase.data.recording import Recording
from rephase.data.tables import write_table
from rephase.dsp.threads import thread_count
from rephase.errors import InputError, check_flag, check_integer
from rephase.files import digest, file_digest, read_versioned_json, write_json, write_text
from rephase.lab.components import allow_imports_from, build_metric, build_solver, define_metrics
from rephase.lab.config import Config, instantiate, without
from rephase.lab.datasets import build_dataset, describe_dataset, spread
from rephase.lab.reporting.console import progress_console
from rephase.lab.reporting.results import FORMAT_VERSION, JOB_FILE, Job
from rephase.lab.running.first_stage import CACHE_FOLDER
from rephase.lab.running.identity import data_digest, job_identity
from rephase.lab.running.trial import Trial
from rephase.lab.tracking import wandb_runs
from rephase.lab.tracking.tracker import is_enabled
from rephase.networks.predictors import SHIPPED, SHIPPED_MEL, load_predictor, model_path

log = logging.getLogger(__name__)

_COLUMNS = ("item", "solver", "metric", "value", "note", "oracle")
_OWN_FILES = (JOB_FILE, "config.yaml", "scores.csv")
_OWN_FOLDERS = ("audio", ".partial", "wandb")


@dataclass(frozen=True)
class Setting:
    """Where a job runs.

    Attributes
    ----------
    is_sweep : whether it shares `root` with other jobs
    user_folders : the user's config folders
    title : what sets it apart, for its wandb run's name
    default_workers : for `workers: null`; None is all the cores
    """

    root: Path
    is_sweep: bool = False
    user_folders: Sequence[str] = ()
    title: str = ""
    default_workers: int | None = None
    group: str | None = None


def run_job(config: Config, setting: Setting) -> Job:
    """Do what is missing of this job, and return its results."""
    import_folders = [str(Path.cwd()), *setting.user_folders]
    allow_imports_from(import_folders)
    config = {**config, "metric": define_metrics(config, setting.user_folders)}
    uses_model, oracle = _check(config)
    recordings = build_dataset(config["dataset"])
    model_digest = _model_digest(config["model"]) if uses_model else None
    data = data_digest(recordings)
    header = {
        "format_version": FORMAT_VERSION,
        "identity": job_identity(config, data, model_digest),
        "solver": str(config["solver"]["name"]),
        "oracle": oracle,
        "data": describe_dataset(config["dataset"], recordings),
        "data_digest": data,
        "model_digest": model_digest,
    }
    folder, lock = _claim(setting, header, config["overwrite"])
    try:
        if _stored_state(folder) == (header["identity"], "complete"):
            log.info("%s is already done: %s", header["solver"], folder)
        else:
            write_json(folder / JOB_FILE, {**header, "status": "running"})
            write_text(folder / "config.yaml", OmegaConf.to_yaml({"format_version": FORMAT_VERSION, **config}))
            cache = setting.root / CACHE_FOLDER if setting.is_sweep else None
            trial = Trial(config, import_folders, model_digest or "", folder, setting.root / "references", cache)
            _finish(folder, header, _score_all(trial, recordings, setting))
        job = Job.load(folder)
        wandb_runs.log_job(job, config["logger"], setting.group or setting.root.resolve().name, setting.title)
    finally:
        lock.release()
    return job


def _check(config: Config) -> tuple[bool, str]:
    """Build everything once, so that a mistake stops the job before it starts. Returns (uses a model, oracle)."""
    check_integer("seed", config["seed"])
    check_flag("overwrite", config["overwrite"])
    is_enabled(config["logger"])
    for key, least in (("workers", 1), ("save_audio", 0)):
        if config[key] is not None:
            check_integer(key, config[key], least)
    if config["objective"] is not None and str(config["objective"]).split("/")[0] not in config["metric"]:
        raise InputError(f"objective={config['objective']} is not among metrics={list(config['metric'])}.")
    for node in config["metric"].values():
        build_metric(node)
    task, solver = instantiate(without(config["task"], "name")), build_solver(config["solver"])
    uses_model = getattr(solver, "uses_first_stage", True)
    uses_model |= any("differences" in node["inputs"] for node in config["metric"].values())
    oracles = [
        getattr(task, "oracle", ""),
        "oracle differences" if uses_model and config["model"].get("oracle") else "",
    ]
    return uses_model, ", ".join(filter(None, oracles))


def _model_digest(node: Config) -> str:
    if node.get("oracle"):
        return ""
    if node["path"] is None and "network" in node:
        raise InputError(
            f"model={node['name']} needs model.path=FILE. `rephase train model={node['name']}` writes one."
        )
    load_predictor(node["path"])
    if node["path"] is None:
        return digest([file_digest(SHIPPED), file_digest(SHIPPED_MEL)])
    return file_digest(model_path(node["path"]))


def _stored_state(folder: Path) -> tuple[str, str] | None:
    if not (folder / JOB_FILE).exists():
        return None
    stored = read_versioned_json(folder / JOB_FILE, FORMAT_VERSION)
    is_whole = stored["status"] != "complete" or all((folder / name).exists() for name in _OWN_FILES)
    return stored["identity"], stored["status"] if is_whole else "running"


def _claim(setting: Setting, header: Config, overwrite: bool) -> tuple[Path, FileLock]:
    """The job's folder, locked. A lone job takes `root` itself, unless other work is there."""
    own = setting.root / f"{re.sub(r'[^A-Za-z0-9_-]+', '_', header['solver'])}-{header['identity'][:10]}"
    for folder in [own] if setting.is_sweep or (own.exists() and not overwrite) else [setting.root, own]:
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / ".lock")
        lock.acquire()
        state = _stored_state(folder)
        if state is None:
            if folder == own or not any((folder / name).exists() for name in (*_OWN_FILES, *_OWN_FOLDERS)):
                return folder, lock
        elif overwrite or state[1] == "failed":
            for name in _OWN_FOLDERS:
                shutil.rmtree(folder / name, ignore_errors=True)
            for name in reversed(_OWN_FILES):
                (folder / name).unlink(missing_ok=True)
            return folder, lock
        elif state[0] == header["identity"]:
            return folder, lock
        lock.release()
        log.warning("%s holds other work, so this job goes to %s. overwrite=true replaces a job.", folder, own)
    raise InputError(f"{own} holds another job. Choose another output_dir.")


def _size(recording: Recording) -> int:
    is_file = not callable(recording.source) and os.path.isfile(recording.source)
    return os.path.getsize(str(recording.source)) if is_file else 0


def _score_and_store(trial: Trial, index: int, recording: Recording, keeps_audio: bool) -> None:
    write_json(trial.folder / ".partial" / f"{index}.json", trial(index, recording, keeps_audio))


def _score_all(trial: Trial, recordings: list[Recording], setting: Setting) -> list[dict[str, Any]]:
    config, paths = (
        trial.config,
        [trial.folder / ".partial" / f"{index}.json" for index in range(len(recordings))],
    )
    with_audio = set(spread(len(recordings), config["save_audio"]))
    missing = [index for index, path in enumerate(paths) if not path.exists()]
    missing.sort(key=lambda index: -_size(recordings[index]))  # long files first, so no worker waits at the end
    workers = config["workers"] or setting.default_workers or thread_count()
    calls = (joblib.delayed(_score_and_store)(trial, i, recordings[i], i in with_audio) for i in missing)
    done = joblib.Parallel(workers if len(missing) > 1 else 1, return_as="generator_unordered", batch_size=1)(calls)
    title = f"{config['solver']['name']} {setting.title}".replace("[", r"\[")
    for _ in track(
        done,
        title,
        len(missing),
        console=progress_console,
        transient=True,
        disable=not progress_console.is_terminal,
    ):
        pass
    return [json.loads(path.read_bytes()) for path in paths]


def _finish(folder: Path, header: Config, items: list[dict[str, Any]]) -> None:
    labels = list(dict.fromkeys(label for item in items for label in item["labels"]))
    rows = [
        [
            item["item"],
            header["solver"],
            metric,
            value,
            note,
            header["oracle"],
            *map(item["labels"].get, labels),
        ]
        for item in items
        for metric, (value, note) in item["scores"].items()
    ]
    names = [f"label_{label}" if label in _COLUMNS else label for label in labels]
    write_table(folder / "scores.csv", [*_COLUMNS, *names], rows)
    has_scores = any(row[3] is not None for row in rows)
    write_json(folder / JOB_FILE, {**header, "status": "complete" if has_scores else "failed", "items": items})
    shutil.rmtree(folder / ".partial", ignore_errors=True)
    if not has_scores:
        reason = Counter(row[4] for row in rows).most_common(1)[0][0]
        raise InputError(
            f"Nothing could be scored with {header['solver']}: {reason}\n"
            f"{folder / 'scores.csv'} has each file's reason."
        )
