"""The second process that logs to wandb."""

import os
import signal
import subprocess
import sys
from functools import partial

from rephase.lab.tracking import log_process

KILLED = """
import os, signal
from rephase.lab.tracking import log_process

with log_process.running():
    log_process.send(int)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_calls_run_elsewhere_with_the_jobs_environment_and_a_failure_stops_none(tmp_path, monkeypatch, caplog):
    with log_process.running():
        monkeypatch.setenv("WANDB_NOTES", "set late")
        log_process.send(partial(os.mkdir, tmp_path / "no/parent"))
        log_process.send(partial(os.system, f'echo "$PPID $WANDB_NOTES" > {tmp_path}/seen'))
    process, notes = (tmp_path / "seen").read_text().split(maxsplit=1)
    assert (int(process) != os.getpid(), notes) == (True, "set late\n")
    assert "no/parent" in caplog.text


def test_a_logging_process_that_dies_costs_a_warning(caplog):
    with log_process.running():
        log_process.send(partial(signal.raise_signal, signal.SIGINT))
    assert "The same command tries it again" in caplog.text


def test_it_does_not_outlive_a_killed_command():
    done = subprocess.run([sys.executable, "-c", KILLED], capture_output=True, timeout=120)  # waits for all the pipes
    assert done.returncode == -signal.SIGKILL
