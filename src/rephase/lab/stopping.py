"""How a signal stops a job that has child processes, or that runs under a scheduler."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rephase.signals import exit_for, exiting_on_sigterm, on_sigterm

log = logging.getLogger(__name__)

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)]
_DELIVERY_SECONDS = 1  # Slurm signals a job's processes one by one, so a worker may die before its parent is told
_KILL_SECONDS = 120  # by default, Slurm kills a job 30 s after SIGTERM


def how_to_continue(output_dir: object) -> str:
    return f"Without overwrite=true, the same command with output_dir={output_dir} continues."


def train_in_subprocess(arguments: Sequence[str]) -> bool:
    """Run `rephase train`, and return whether it succeeded. A signal that stops either process stops both."""
    with exiting_on_sigterm(), subprocess.Popen([sys.executable, "-m", "rephase", "train", *arguments]) as process:
        try:
            process.wait()
        finally:
            process.terminate()
            process.wait()  # it saves before it stops
    for number in STOP_SIGNALS:
        if process.returncode in (128 + number, -number):
            exit_for(number)
    return process.returncode == 0


@contextmanager
def no_failure_after_sigterm() -> Iterator[None]:
    """In a submitit job, do not report a failure that follows SIGTERM, but wait for the scheduler's next signal.

    To requeue a job, Slurm sends SIGTERM to all its processes. submitit ignores it, but workers die of it. Their error
    would become the job's result, and end the command that waits for it, while the requeued job goes on.
    """
    handler, received = signal.getsignal(signal.SIGTERM), []
    if "SUBMITIT_EXECUTOR" not in os.environ or not callable(handler):
        yield
        return

    def record(number: int, frame: Any) -> None:
        received.append(number)
        handler(number, frame)

    with on_sigterm(record):
        try:
            yield
        except Exception as error:
            time.sleep(_DELIVERY_SECONDS)
            if not received:
                raise
            log.warning("SIGTERM stopped this attempt (%r). Waiting for the scheduler.", error)
            time.sleep(_KILL_SECONDS)
            exit_for(signal.SIGTERM)
