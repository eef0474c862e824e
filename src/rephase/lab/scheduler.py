"""Recognising a scheduler's job, which starts one command in many processes, and again after a requeue."""

import os
import sys
import time
from pathlib import Path

from rephase.files import digest, write_text

_MARKER = ".overwritten_by"


def launch_name() -> str:
    """Return the default output_dir's suffix: the time, or under Slurm a name shared by all tasks and requeues."""
    if job := os.environ.get("SLURM_JOB_ID"):
        return f"job{job}-{digest(sys.argv[1:])[:6]}"
    return time.strftime("%Y-%m-%d-%H%M%S")


def is_requeue_in(folder: Path) -> bool:
    """Return whether an earlier attempt of this job overwrote the folder. Doing so again would lose its progress."""
    job, attempt = _attempt()
    if not job or not (folder / _MARKER).is_file():
        return False
    earlier_job, _, earlier_attempt = (folder / _MARKER).read_text(errors="replace").partition(" ")
    return earlier_job == job and (attempt is None or earlier_attempt != attempt)


def note_overwrite(folder: Path) -> None:
    job, attempt = _attempt()
    if job:
        write_text(folder / _MARKER, f"{job} {attempt}")


def _attempt() -> tuple[str | None, str | None]:
    """Return the job's id and its restart count. A local submitit job runs only one command, and needs no count."""
    if job := os.environ.get("SUBMITIT_LOCAL_JOB_ID"):
        return f"local-{job}", None
    return os.environ.get("SLURM_JOB_ID"), os.environ.get("SLURM_RESTART_COUNT", "0")
