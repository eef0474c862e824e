"""`rephase run` and `rephase train`: Hydra applications."""

import logging
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from rephase.cli import own_process
from rephase.cli.launching import JobFunction, flags_first, launch, print_best_trial, user_folders
from rephase.cli.overrides import with_each_model
from rephase.dsp.threads import thread_count
from rephase.errors import InputError
from rephase.lab.config import resolve
from rephase.lab.launchers import default_workers, plain_failures
from rephase.lab.unused_keys import check_keys, point_out, stated_keys

log = logging.getLogger(__name__)

_NOT_IN_TITLES = (
    *("output_dir", "solver=", "solver.name", "dataset=", "dataset.root"),
    *("metrics", "workers", "logger", "overwrite", "allow_changed_code", "report", "label="),
)


class Sweep(NamedTuple):
    root: Path
    logger: Any
    wants_report: bool
    is_optuna: bool
    workers: Any


class SweepWatcher(Callback):
    """Records each sweep, for our report. Hydra's own closing hook is skipped when a job fails, and hides errors."""

    started: ClassVar[list[Sweep]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        logger = OmegaConf.to_container(config.logger, resolve=True)
        is_optuna = "optuna" in config.hydra.sweeper._target_
        root, wants_report = Path(config.hydra.sweep.dir), config.get("report", False)
        self.started.append(Sweep(root, logger, wants_report, is_optuna, config.get("workers")))


def run(arguments: list[str]) -> None:
    _launch_and_report("run", _run_job, with_each_model(arguments))


def train(arguments: list[str]) -> None:
    # By default torch's threads spin while they wait for each other, which is ruinous on a busy machine.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")  # OpenMP reads it when torch is imported
    command_line = list(sys.argv)

    def job(cfg: DictConfig, overrides: list[str], swept: list[str]) -> float:
        context = HydraConfig.get()
        if own_process.is_needed(config := resolve(cfg), context):
            return own_process.train(config, flags_first(arguments)[0], overrides, context)
        from rephase.lab.components import allow_imports_from
        from rephase.lab.tracking.tracker import Title
        from rephase.lab.training.train import train

        allow_imports_from([str(Path.cwd()), *user_folders(context)])
        check_keys("train", cfg, context, overrides, context.mode == RunMode.MULTIRUN)
        sys.argv = command_line  # DDP starts its other processes with it
        title = Title(_title(overrides, "model=", "seed="), _title(swept, "model=", "seed="))
        return train(resolve(cfg), Path(context.runtime.output_dir), title, user_folders(context))

    _launch_and_report("train", job, arguments)


def _title(overrides: list[str], *left_out: str) -> str:
    return " ".join(
        line for override in overrides if not (line := override.lstrip("+")).startswith(_NOT_IN_TITLES + left_out)
    )


def _launch_and_report(config_name: str, job: JobFunction, arguments: list[str]) -> None:
    started = SweepWatcher.started
    try:
        with plain_failures(lambda: started[-1].root if started else "the same folder"):
            launch(config_name, job, arguments)
    except InputError:
        if started:
            with suppress(InputError):  # the failed job's error says more
                _report(started.pop())
        raise
    if started:
        from rephase.lab.running.first_stage import CACHE_FOLDER

        shutil.rmtree((sweep := started.pop()).root / CACHE_FOLDER, ignore_errors=True)
        _report(sweep)
        if sweep.is_optuna:
            print_best_trial(sweep.root)


def _report(sweep: Sweep) -> None:
    if sweep.wants_report:
        from rephase.lab.sweep import report

        is_stated = isinstance(sweep.workers, int) and sweep.workers > 0  # a job has refused any other value
        report(sweep.root, sweep.logger, sweep.workers if is_stated else thread_count())


def _run_job(cfg: DictConfig, overrides: list[str], swept: list[str]) -> float:
    """Run one job. Return the objective's mean, for a sweeper that optimises."""
    from rephase.lab.reporting.comparisons import compare
    from rephase.lab.reporting.markup import print_table
    from rephase.lab.reporting.statistics import counted
    from rephase.lab.reporting.summary import summarise
    from rephase.lab.running.job import Setting, run_job

    context: Any = HydraConfig.get()
    config, is_sweep = resolve(cfg), context.mode == RunMode.MULTIRUN
    check_keys("run", cfg, context, overrides, is_sweep)
    setting = Setting(
        root=Path(context.runtime.output_dir),
        is_sweep=is_sweep,
        user_folders=user_folders(context),
        title=_title(overrides, "model=", "model.path="),
        swept=_title(swept, "model=", "model.path="),
        default_workers=default_workers(context),
    )
    job = run_job(config, setting)
    if job.record["model_digest"] is None:
        for key in {"model", "model.path"}.intersection(stated_keys(overrides)):
            point_out(key, f"{job.record['solver']} uses no model")
    if is_sweep:
        log.info("Done: %s", job.label or job.title(setting.title))
    else:
        print_table(f"{job.record['data']} ({counted(len(job.items), 'file')})", summarise(compare([job])[0]))
        log.info("\nThe results are in %s", job.folder)
    scores = list(job.scores(config["objective"] or job.only(config["metrics"]).metrics[0].name).values())
    return sum(scores) / len(scores) if scores else float("nan")
