"""`rephase run` and `rephase train`: Hydra applications."""

import logging
import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from rephase.cli import swept_keys
from rephase.cli.composing import Configs
from rephase.cli.former_default import keep_former_default
from rephase.cli.overrides import plain_errors, with_quoted_paths
from rephase.errors import InputError
from rephase.lab.config import packaged_folder, resolve

log = logging.getLogger(__name__)

_NOT_IN_TITLES = (
    "output_dir",
    "solver=",
    "solver.name",
    "dataset=",
    "dataset.root",
    "metrics",
    "workers",
    "logger",
    "overwrite",
    "report",
)


class SweepWatcher(Callback):
    """Notes where a sweep goes. Hydra's own closing hook is skipped when a job fails, and hides errors."""

    started: ClassVar[list[tuple[Path, Any, bool]]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        logger = OmegaConf.to_container(config.logger, resolve=True)
        self.started.append((Path(config.hydra.sweep.dir), logger, config.report))


def run(arguments: list[str]) -> None:
    try:
        _launch("run", _run_job, arguments)
    except InputError:
        _close_sweep(is_whole=False)
        raise
    _close_sweep(is_whole=True)


def train(arguments: list[str]) -> None:
    command_line = list(sys.argv)

    def job(cfg: DictConfig, overrides: list[str]) -> float:
        from rephase.lab.components import allow_imports_from
        from rephase.lab.running.train import train

        context = HydraConfig.get()
        allow_imports_from([str(Path.cwd()), *_user_folders(context)])
        keep_former_default(cfg, overrides, context)
        sys.argv = command_line  # DDP starts its other processes with it
        return train(resolve(cfg), Path(context.runtime.output_dir))

    _launch("train", job, arguments)


def _launch(config_name: str, job: Callable[[DictConfig, list[str]], float], arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # lets errors reach our own handler
    is_sweep = bool({"-m", "--multirun"} & set(arguments))
    flags, overrides = _flags_first(with_quoted_paths(arguments, is_sweep))
    configs = partial(Configs, config_name, flags, overrides)
    try:
        with plain_errors(lambda key: configs().no_such_key(key)):
            lines, exemptions = swept_keys.planned(configs()) if is_sweep else (overrides, [])

            def task(cfg: DictConfig) -> float:
                remaining = swept_keys.applied(exemptions, cfg, HydraConfig.get())
                return float("nan") if remaining is None else job(cfg, remaining)

            sys.argv = [sys.argv[0], *flags, *lines]
            hydra.main(str(packaged_folder("conf")), config_name, version_base="1.3")(task)()
    except UnicodeDecodeError:
        configs().check_encodings()
        raise


def _user_folders(context: Any) -> list[str]:
    return [each.path for each in context.runtime.config_sources if each.schema == "file" and each.provider != "main"]


def _flags_first(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Hydra's parser rejects overrides on both sides of a flag."""
    flags: list[str] = []
    overrides: list[str] = []
    for argument in arguments:
        is_override = not argument.startswith("-") and ("=" in argument or argument.startswith("~"))
        (overrides if is_override else flags).append(argument)
    return flags, overrides


def _run_job(cfg: DictConfig, overrides: list[str]) -> float:
    """Returns the objective's mean, for a sweeper that optimises."""
    from rephase.lab.reporting.comparisons import compare
    from rephase.lab.reporting.console import print_table
    from rephase.lab.reporting.summary import summarise
    from rephase.lab.running.job import Setting, run_job

    context: Any = HydraConfig.get()
    config, is_sweep = resolve(cfg), context.mode == RunMode.MULTIRUN
    setting = Setting(
        root=Path(context.runtime.output_dir),
        is_sweep=is_sweep,
        user_folders=_user_folders(context),
        title=" ".join(line for each in overrides if not (line := each.lstrip("+")).startswith(_NOT_IN_TITLES)),
        # The joblib launcher already has a job on every core.
        default_workers=1 if is_sweep and "joblib" in context.launcher._target_ else None,
    )
    job = run_job(config, setting)
    if is_sweep:
        log.info("Done: %s", f"{job.record['solver']} {setting.title}".strip())
    else:
        print_table(f"{job.record['data']} ({len(job.items)} files)", summarise(compare([job])[0]))
        log.info("\nThe results are in %s", job.folder)
    scores = list(job.scores(config["objective"] or job.only(config["metrics"]).metrics[0].name).values())
    return sum(scores) / len(scores) if scores else float("nan")


def _close_sweep(is_whole: bool) -> None:
    if not SweepWatcher.started:
        return
    from rephase.lab import sweep
    from rephase.lab.running.first_stage import CACHE_FOLDER

    root, logger, wants_report = SweepWatcher.started.pop()
    if is_whole:
        shutil.rmtree(root / CACHE_FOLDER, ignore_errors=True)
    try:
        if wants_report:
            sweep.report(root, logger)
    except InputError:
        if is_whole:  # otherwise the failed job's error says more
            raise
