"""What differs on macOS, Windows and Python 3.14, imitated here."""

import subprocess
import sys

import pytest
from helpers import SMALL_TRAINING, assert_same_weights, rephase_cli, rows_of

SPAWNING = """
import multiprocessing
from joblib.externals.loky.backend.context import set_start_method
from rephase.cli.main import main

if __name__ == "__main__":
    multiprocessing.set_start_method("spawn")
    set_start_method("spawn")
    main()
"""
STRICT_ARGPARSE = """
import argparse, sys
from rephase.cli.main import main

def check_help(parser, action):
    if action.help:
        parser._get_formatter()._expand_help(action)

def add_argument(parser, *names, add=argparse.ArgumentParser.add_argument, **options):
    parser._check_help(action := add(parser, *names, **options))
    return action

if sys.version_info < (3, 14):
    argparse.ArgumentParser._check_help, argparse.ArgumentParser.add_argument = check_help, add_argument
main()
"""
# From Python 3.14 on, a hook that is unregistered during the exit still runs.
FIXED_EXIT_HOOKS = """
import atexit
from rephase.cli.main import main

main()
atexit.unregister = lambda hook: None
"""


def through(script, folder, *arguments):
    (folder / "script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py", *arguments], cwd=folder, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return done.stdout


@pytest.mark.exhaustive
def test_spawned_loader_workers_train_the_same_weights(tmp_path):
    arguments = ["train", *SMALL_TRAINING, "trainer=debug", "logger=none"]
    through(SPAWNING, tmp_path, *arguments, "loader_workers=1", "output_dir=spawned")
    rephase_cli(*arguments, "output_dir=alone", cwd=tmp_path)
    assert_same_weights(tmp_path / "spawned", tmp_path / "alone")


@pytest.mark.exhaustive
def test_spawned_job_workers_find_the_users_code_and_give_the_same_scores(tmp_path):
    (tmp_path / "mine/solver").mkdir(parents=True)
    (tmp_path / "mine/own.py").write_text("def solve(problem):\n    return problem.differences.frequency[1][[0] * 257]")
    (tmp_path / "mine/solver/own.yaml").write_text("{_target_: own.solve, _partial_: true}")
    arguments = ["run", "-cd", "mine", "solver=own", "dataset.count=2", "dataset.seconds=0.5", "logger=none"]
    through(SPAWNING, tmp_path, *arguments, "metrics=[consistency]", "workers=2", "output_dir=spawned")
    rephase_cli(*arguments, "metrics=[consistency]", "workers=1", "output_dir=alone", cwd=tmp_path)
    spawned, alone = (rows_of(tmp_path / each / "scores.csv") for each in ("spawned", "alone"))
    assert spawned == alone
    assert all(row["value"] for row in alone)


def test_hydra_starts_under_the_argparse_of_python_3_14(tmp_path):
    assert "n_iter: 7" in through(STRICT_ARGPARSE, tmp_path, "run", "solver=gla", "solver.n_iter=7", "--cfg", "job")


def test_wandb_ends_quietly_under_the_exit_hooks_of_python_3_14(tmp_path):
    job = ["solver=spsi", "dataset.count=1", "dataset.seconds=0.3", "metrics=[ser]", "workers=1", "save_audio=0"]
    through(FIXED_EXIT_HOOKS, tmp_path, "run", *job, "output_dir=out")
    assert list(tmp_path.glob("out/wandb/offline-run-*"))
