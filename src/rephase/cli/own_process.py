"""A sweep's training on several devices, as a command of its own.

Lightning starts its other processes by repeating the command line, which must therefore name that one training.
"""

import os
from pathlib import Path
from typing import Any

from hydra.types import RunMode

from rephase.cli.launching import SWEEP_FLAGS
from rephase.data.tables import read_records
from rephase.errors import InputError
from rephase.lab.config import Config, quoted
from rephase.lab.stopping import train_in_subprocess


def is_needed(config: Config, context: Any) -> bool:
    trainer = config["trainer"]
    is_alone = (trainer.get("devices"), trainer.get("num_nodes", 1), trainer.get("strategy", "auto")) == (1, 1, "auto")
    by_srun = "SLURM_NTASKS" in os.environ and os.environ.get("SLURM_JOB_NAME") not in ("bash", "interactive")
    return context.mode == RunMode.MULTIRUN and not (is_alone or by_srun or "LOCAL_RANK" in os.environ)


def train(config: Config, flags: list[str], overrides: list[str], context: Any) -> float:
    folder = Path(context.runtime.output_dir)
    arguments = [
        *(flag for flag in flags if flag not in SWEEP_FLAGS),
        *overrides,
        *(override for override in context.overrides.hydra if override.lstrip("+").startswith("hydra.searchpath")),
        *(f"output_dir={quoted(config['output_dir'])}", f"hydra.run.dir={quoted(folder)}", "hydra.mode=RUN"),
    ]
    if not train_in_subprocess(arguments):
        raise InputError(f"The training in {folder} stopped.")
    losses = [row["val/loss"] for row in read_records(folder / "history.csv", ["step"]) if row.get("val/loss")]
    return float(losses[-1] if losses else "nan")
