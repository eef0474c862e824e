"""Jobs that a Hydra launcher runs in other processes, or on a cluster."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext, RunMode
from omegaconf import DictConfig

from rephase.errors import InputError
from rephase.lab.stopping import how_to_continue
from rephase.signals import exiting_on_sigterm


def launch_all(
    task: Callable[[DictConfig], object], shared: list[str], jobs: Sequence[list[str]]
) -> Sequence[JobReturn]:
    """Launch jobs of `rephase run`, each given by its overrides. `shared` has the launcher's overrides."""
    config = hydra.compose("run", shared, return_hydra_config=True)
    config.hydra.mode = RunMode.MULTIRUN
    HydraConfig.instance().set_config(config)
    context = HydraContext(GlobalHydra.instance().config_loader(), Callbacks())
    with exiting_on_sigterm():
        return Plugins.instance().instantiate_launcher(context, task, config).launch(jobs, initial_job_idx=0)


def default_workers(context: Any) -> int | None:
    """Return 1 under the joblib launcher, which already runs a job on every core, and otherwise None."""
    return 1 if context.mode == RunMode.MULTIRUN and "joblib" in context.launcher._target_ else None


@contextmanager
def plain_failures(output_dir: Callable[[], Path | str]) -> Iterator[None]:
    """Turn what a launcher raises for a job that it lost, or could not submit, into an InputError."""
    try:
        yield
    except RuntimeError as error:
        if (cause := _cause(error, output_dir())) is None:
            raise
        raise InputError(cause) from error


def _cause(error: RuntimeError, out: Path | str) -> str | None:
    kind, text = type(error).__name__, str(error)
    go_on = f"Finished work is kept. {how_to_continue(out)}"
    if kind in ("UncompletedJobError", "FailedJobError") and re.search("timed-out|state: TIMEOUT", text):
        return (
            f"A job ran out of time. {go_on} hydra.launcher.timeout_min gives each job longer, and on Slurm "
            "hydra.launcher.max_num_timeout requeues it so many times."
        )
    if kind == "UncompletedJobError":
        return f"A job was killed or cancelled, and others may still run. Its log is in {out}/.submitit. {go_on}"
    if kind == "FailedJobError":
        reason = next((line for line in reversed(text.splitlines()) if re.search("(?i)error.*:", line)), text)
        return f"The launcher could not run a job: {reason.strip()}"
    if kind == "TerminatedWorkerError":
        return f"A worker was killed, perhaps for lack of memory. {go_on}"
    if 'Could not detect "srun"' in text:
        return "hydra/launcher=submitit_slurm needs Slurm, but there is no srun here. submitit_local needs none."
    return None
