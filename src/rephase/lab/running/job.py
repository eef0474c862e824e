"""Running a job, which is one solver on one dataset. A second attempt continues in the same folder."""

import logging
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib

import rephase
from rephase import migrations
from rephase.conventions.preset import load_preset
from rephase.data.recording import Recording
from rephase.dsp.threads import thread_count
from rephase.errors import InputError, check_choice, check_flag, check_integer, check_number
from rephase.files import write_json
from rephase.lab.components import allow_imports_from, build_metric, build_solver, build_task, define_metrics
from rephase.lab.config import Config
from rephase.lab.datasets import build_dataset, describe_dataset
from rephase.lab.progress import with_progress
from rephase.lab.reporting.descriptions import on_training_data
from rephase.lab.reporting.results import Job, metric_of
from rephase.lab.running.cases import Item, Record, items_of, pose
from rephase.lab.running.first_stage import CACHE_FOLDER, Cache
from rephase.lab.running.folders import JobFolder, claimed, supersede
from rephase.lab.running.identity import data_digest, job_identity, metric_digest, without_training_keys
from rephase.lab.running.matching import matched_kinds
from rephase.lab.running.models import Model
from rephase.lab.running.own_code import package_digest
from rephase.lab.running.sources import changed_code, user_code
from rephase.lab.running.trial import Trial
from rephase.lab.tracking import log_process, wandb_runs
from rephase.lab.tracking.tracker import Title, is_enabled
from rephase.lab.unused_keys import point_out
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import model_path
from rephase.signals import exiting_on_sigterm
from rephase.solvers.given import FromNetwork
from rephase.solvers.plan import Start
from rephase.solvers.problem import NO_ESTIMATE

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setting:
    """Where a job runs.

    Attributes
    ----------
    is_sweep : whether it shares `root` with other jobs
    user_folders : the user's config folders
    title, swept : the overrides that describe it, and those of them that its sweep varies
    default_workers : for `workers: null`; None is all the cores
    """

    root: Path
    is_sweep: bool = False
    user_folders: Sequence[str] = ()
    title: str = ""
    default_workers: int | None = None
    group: str | None = None
    swept: str = ""


def run_job(config: Config, setting: Setting) -> Job:
    """Do what is missing of this job, and return its results. They include any metrics that it had before."""
    import_folders = allow_imports_from([str(Path.cwd()), *setting.user_folders])
    config = {**without_training_keys(config), "metric": define_metrics(config, setting.user_folders)}
    config |= {"match": matched_kinds(config["match"]), "label": _label(config["label"])}
    _check_keys(config)
    # Built once here, so that a mistake stops the job before it starts.
    parts = {"task": build_task(config["task"]), "solver": build_solver(config["solver"])}
    uses_model = getattr(parts["solver"], "uses_first_stage", True) or _scores_the_model(config)
    is_oracle = uses_model and bool(config["model"].get("oracle"))
    model = Model.of(config["model"]) if uses_model and not is_oracle else None
    if not _can_use(model, parts["solver"], config):
        config["model"] = {"name": "shipped", "path": None}
        model = Model.of(config["model"])
    if model and model.network:
        _check_runs_as_trained(model, config)
    recordings = build_dataset(config["dataset"])
    items, data = items_of(recordings, parts, config["save_audio"]), data_digest(recordings)
    model_digest = model.digest if model else "" if is_oracle else None
    outside_files = [match for item in items for matches in item.files.values() for match in matches]
    network = model.network if model else None
    identity_of = partial(job_identity, data=data, model=model_digest, network=network, outside_files=outside_files)
    header: Config = {
        "format_version": migrations.JOB_VERSION,
        "identity": identity_of(config),
        "solver": str(config["solver"]["name"]),
        "oracle": ", ".join(filter(None, [getattr(parts["task"], "oracle", ""), "oracle differences" * is_oracle])),
        "data": describe_dataset(config["dataset"], recordings),
        "data_digest": data,
        "model_digest": model_digest,
        "version": rephase.__version__,
        "source_digest": package_digest(),
    }
    digests = {name: metric_digest(node) for name, node in config["metric"].items()}
    cache = Cache(setting.root / CACHE_FOLDER, 1e6 * config["first_stage_cache_mb"]) if setting.is_sweep else None
    with claimed(setting.root, setting.is_sweep, header, config, digests) as folder:
        references = setting.root / "references"
        trial = Trial(config, header["identity"], digests, import_folders, model, folder.path, references, cache)
        if config["label"] is None and folder.stored:  # as when a metric is added
            config["label"] = (folder.stored_config() or {}).get("label")
        if folder.has_every_metric:
            folder.relabel(config)
            log.info("%s is already done: %s", header["solver"], folder.path)
        else:
            folder.begin(config)
            records = _score_all(trial, items, folder, setting)
            folder.finish(config, records, _resolved_settings(records, items, config, model, parts["solver"]))
        _check_has_scores(folder.path, config)
        job = Job.load(folder.replace_predecessor(references))
        superseded = supersede(setting.root, job, identity_of)
    if job.trained_on:
        log.warning("warning: %s", on_training_data(str(header["solver"]), job))
    if is_enabled(config["logger"]) or superseded:
        group, title = setting.group or setting.root.resolve().name, Title(setting.title, setting.swept)
        log_process.send(partial(wandb_runs.log_job, job, config["logger"], group, title, superseded))
    return job


def _label(value: object) -> str | None:
    if isinstance(value, list | dict):
        raise InputError(f"label must be a text, not {value}.")
    return None if value is None else " ".join(str(value).split())


def _check_keys(config: Config) -> None:
    check_integer("seed", config["seed"])
    check_flag("overwrite", config["overwrite"])
    check_flag("allow_changed_code", config["allow_changed_code"])
    check_flag("stereo", config["stereo"], or_none=True)
    check_choice("channels", config["channels"] or "mix", ("mix", "keep"))
    if config["stereo"] is not None and config["channels"] != "keep":
        raise InputError("stereo says how kept channels are solved. Set channels=keep too.")
    check_number("first_stage_cache_mb", config["first_stage_cache_mb"], 0)
    is_enabled(config["logger"])
    for key, least in (("workers", 1), ("save_audio", 0)):
        if config[key] is not None:
            check_integer(key, config[key], least)
    if config["objective"] is not None and metric_of(str(config["objective"])) not in config["metric"]:
        raise InputError(f"objective={config['objective']} is not among metrics={list(config['metric'])}.")
    for node in config["metric"].values():
        build_metric(node)


def _can_use(model: Model | None, solver: Any, config: Config) -> bool:
    """Return whether the job can use its model. One that returns no differences serves only `network`."""
    init, output = getattr(solver, "init", None), model.output if model else "differences"
    asks = isinstance(solver, FromNetwork) or isinstance(init, FromNetwork) or config["solver"].get("init") == "network"
    if asks and output == "differences":
        raise InputError(NO_ESTIMATE)
    if model and isinstance(solver, FromNetwork) and solver.n_iter is not None and not model.iterates:
        point_out("solver.n_iter", "this network's forward has no such parameter")
    if not asks and output != "differences":
        point_out(
            f"For {config['solver']['name']}, model.path", f"a {output} is no first stage, so the shipped one runs"
        )
    return asks or output == "differences"


def _check_runs_as_trained(model: Model, config: Config) -> None:
    """Refuse a user's network whose code is not its training's, or whose task treats the sound in another way."""
    stored, code = ModelFile.load(model_path(model.path)), user_code(model.network)
    stored.check_preset(load_preset(preset) if (preset := config["task"].get("preset")) else None)
    if stored.code is None:
        if unknown := [*["code"] * bool(code), *["mel filter bank"] * bool(stored.architecture.get("n_mels"))]:
            what = " or ".join(unknown)
            log.warning("warning: %s has no record of the %s that it was trained with.", model.path, what)
    elif changed := changed_code(stored.code, code):
        if not config["allow_changed_code"]:
            raise InputError(
                f"Your code has changed since {model.path} was trained: {changed}. Undo that, or train it anew. "
                "To score the old weights under the new code, pass allow_changed_code=true."
            )
        log.warning("warning: %s runs under other code than it was trained with: %s.", model.path, changed)


def _scores_the_model(config: Config) -> bool:
    return any("differences" in node["inputs"] for node in config["metric"].values())


def _size(recording: Recording) -> int:
    is_file = not callable(recording.source) and os.path.isfile(recording.source)
    return os.path.getsize(str(recording.source)) if is_file else 0


def _score_and_store(trial: Trial, item: Item, earlier: Record | None, path: Path) -> None:
    write_json(path, trial(item, earlier))


def _score_all(trial: Trial, items: list[Item], folder: JobFolder, setting: Setting) -> list[Record]:
    config, earlier = trial.config, [folder.record(item.number) for item in items]
    missing = [item for item in items if trial.due(earlier[item.number])]
    missing.sort(key=lambda item: -_size(item.recording))  # long files first, so no worker waits at the end
    workers = (config["workers"] or setting.default_workers or thread_count()) if len(missing) > 1 else 1
    score = joblib.delayed(_score_and_store)
    calls = (score(trial, item, earlier[item.number], folder.record_path(item.number)) for item in missing)
    with exiting_on_sigterm() if workers > 1 else nullcontext():
        done = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)(calls)
        for _ in with_progress(done, f"{config['solver']['name']} {setting.title}".strip(), len(missing)):
            pass
    return [folder.record(item.number) or {} for item in items]


def _resolved_settings(
    records: list[Record], items: list[Item], config: Config, model: Model | None, solver: Any
) -> Config:
    """Return what the config does not state: the recordings' sample rates, the STFT at each, and the model used."""
    solved = [record for record in records if "sr" in record]
    scored = [item for item, record in zip(items, records, strict=True) if "sr" in record]
    used, facts = {record["model"] for record in solved if record.get("model")}, None
    if model and (used or _scores_the_model(config)):
        facts = model.describe(used, [item.recording for item in scored])
        starts = [Start[record["plan"]["start"].upper()] for record in solved if "plan" in record]
        restores = 2 * sum(start in (Start.RESTORER, Start.RESTORER_AND_OBSERVED) for start in starts) > len(solved)
        n_iter = solver.n_iter if isinstance(solver, FromNetwork) else None
        if scored and not model.rule:
            with suppress(InputError):  # a model that only a metric asked may not serve this task
                problem = pose(scored[0], config, model)[0][0].problem
                facts["multiply_adds"] = model.multiply_adds(problem, used, restores, n_iter)
    return {
        "sr": sorted({record["sr"] for record in solved}),
        "stft": list({repr(record["stft"]): record["stft"] for record in solved}.values()),
        "model": facts,
    }


def _check_has_scores(folder: Path, config: Config) -> None:
    asked = Job.load(folder, may_have_failed=True).only(list(config["metric"]))
    if not any(asked.scores(metric.name) for metric in asked.metrics):
        reason = Counter(note for _, _, note in asked.notes()).most_common(1)[0][0]
        raise InputError(
            f"Nothing could be scored with {asked.record['solver']}: {reason}\n"
            f"{folder / 'scores.csv'} has each file's reason."
        )
