"""Stops, requeues and launchers. Slurm is played by its environment variables, its signals, and a script."""

import os
import shutil
import signal
import socket
import subprocess

import pytest
import torch
from helpers import SMALL_TRAINING, assert_same_weights, command, rephase_cli, rows_of, wandb_runs

from rephase.lab import launchers, scheduler
from rephase.lab.reporting.results import find_jobs

TRAIN = ["train", *SMALL_TRAINING, "model.epochs=2", "trainer.enable_progress_bar=false", "logger=none"]
LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
SLURM = {"SLURM_JOB_ID": "4711", "SLURM_JOB_NAME": "job", "SLURM_NTASKS": "1", "SLURM_NODEID": "0"}
SLURM |= {"SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
SIGNALLERS = """
import contextlib, glob, os, signal, subprocess, time, lightning

def family(pid):
    for path in glob.glob("/proc/[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if open(path).read().rpartition(")")[2].split()[1] == str(pid):
                yield path.split("/")[2]
    yield str(pid)

def send(name, to):
    # As Slurm does, from another process, and with the children first.
    pids = family(os.getpid()) if to == "family" else [str(os.getppid() if to == "parent" else os.getpid())]
    subprocess.run(f"kill -{name[3:]} {' '.join(pids)}", shell=True)
    time.sleep(to == "family")  # time for a worker to die of it

class AtStep(lightning.Callback):
    def __init__(self, signals, to):
        self.signals, self.to = [each.split("_") for each in signals], to

    def on_train_batch_start(self, trainer, *_):
        for name, step in self.signals:
            if int(step) == trainer.global_step + 1:
                send(name, self.to)
                for _ in range(600):  # a parent has to pass it on
                    if not any(getattr(each, "_pending", None) for each in trainer.callbacks):
                        time.sleep(0.1)

def in_hook(hook, name):
    return type("InHook", (lightning.Callback,), {hook: lambda *_, **__: signal.raise_signal(getattr(signal, name))})()

class SecondTraining(lightning.Callback):
    def on_train_epoch_end(self, trainer, *_):
        from rephase.lab.training import folder
        folder._LOCK_SECONDS = 0
        with folder.TrainingFolder(folder.Path(trainer.default_root_dir), {"overwrite": True}, {}).claimed(True):
            pass
"""
SOLVER = """
import os, signal

def solve(problem, at):
    if problem.length == 8000:  # not the warm-up
        with open("calls", "a") as file:
            file.write("x")
        if os.path.getsize("calls") in at:
            os.kill(os.getpid(), signal.SIGUSR2)
    return 0 * problem.magnitude
"""
IN_A_WORKER = """
import os, subprocess, time

def solve(problem, script):
    try:
        os.mkdir("once")
    except FileExistsError:
        return 0 * problem.magnitude
    with open("worker", "w") as file:
        file.write(str(os.getpid()))
    subprocess.run(script.replace("WORKER", str(os.getpid())).replace("JOB", str(os.getppid())), shell=True)
    time.sleep(60)
"""


def with_callback(folder, name, options=""):
    (folder / "signallers.py").write_text(SIGNALLERS)
    return f"+trainer.callbacks=[{{_target_:signallers.{name}{options}}}]"


def signalled(folder, *signals, to="self"):
    """The override for a training that gets each signal during a step: "SIGTERM_7"."""
    return with_callback(folder, "AtStep", f",signals:[{','.join(signals)}],to:{to}")


def with_signalling_worker(folder, script):
    """The overrides for a job whose first file makes its worker run a script, with the ids WORKER and JOB."""
    (folder / "in_a_worker.py").write_text(IN_A_WORKER)
    solver = ["solver=spsi", "solver._target_=in_a_worker.solve", f"+solver.script='{script}'", "workers=2"]
    return [*solver, "dataset.count=3", "dataset.seconds=0.5", "metrics=[ser]", "logger=none", "output_dir=out"]


def steps_in(folder):
    return [(int(row["step"]), bool(row.get("val/loss"))) for row in rows_of(folder / "history.csv")]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Two epochs of 30 steps, in one go."""
    folder = tmp_path_factory.mktemp("whole")
    rephase_cli(*TRAIN, f"output_dir={folder}")
    return folder


def test_stops_inside_an_epoch_change_nothing(tmp_path):
    steady = [*TRAIN, "model.fit.schedule=constant"]
    rephase_cli(*steady, f"output_dir={tmp_path}/whole")
    for limit in ("trainer.max_steps=3", "trainer.max_steps=3", "model.epochs=1", "trainer.max_steps=41", "seed=0"):
        rephase_cli(*steady, limit, f"output_dir={tmp_path}/parts")
    assert steps_in(tmp_path / "parts") == [(3, True), (30, True), (41, True), (60, True)]
    assert_same_weights(tmp_path / "parts", tmp_path / "whole")


def test_a_signal_saves_the_step_and_fails_the_command(whole, tmp_path):
    arguments = [*TRAIN, signalled(tmp_path, "SIGTERM_7", "SIGINT_30"), "output_dir=out"]
    for name, step in (("SIGTERM", 7), ("SIGINT", 30)):
        assert f"Stopped by {name} and saved at step {step}" in rephase_cli(*arguments, cwd=tmp_path, fails=True)
    rephase_cli(*arguments, cwd=tmp_path)
    assert steps_in(tmp_path / "out") == [(7, False), (30, False), (60, True)]
    assert_same_weights(tmp_path / "out", whole)


@pytest.mark.parametrize(
    ("hook", "name", "saved", "message"),
    [
        ("setup", "SIGINT", [], "Interrupted"),
        ("on_sanity_check_start", "SIGTERM", [], ""),
        ("on_validation_epoch_end", "SIGTERM", [(3, True)], "Stopped by SIGTERM and saved at step 3"),
        ("on_train_epoch_end", "SIGINT", [(3, True)], "Stopped by SIGINT and saved at step 3"),
        ("on_train_end", "SIGTERM", [(3, True)], ""),
    ],
)
def test_a_signal_outside_a_step_stops_the_sweep(tmp_path, hook, name, saved, message):
    short = ["model.epochs=1", "model.fit.batches_per_epoch=3", f"trainer.num_sanity_val_steps={int(not saved)}"]
    callback = with_callback(tmp_path, "in_hook", f",hook:{hook},name:{name}")
    printed = rephase_cli(*TRAIN, *short, callback, "-m", "seed=0,1", "output_dir=out", cwd=tmp_path, fails=True)
    assert message in printed
    assert [row for path in tmp_path.glob("out/0/history.csv") for row in steps_in(path.parent)] == saved
    assert not (tmp_path / "out/1").exists()


@pytest.mark.exhaustive
def test_sigterm_for_reproduce_saves_and_stops_its_training(tmp_path):
    arguments = ["reproduce", "thien2023_table1", "scale=smoke", signalled(tmp_path, "SIGTERM_2", to="parent")]
    assert "Stopped by SIGTERM" in rephase_cli(*arguments, "output_dir=out", cwd=tmp_path, fails=True)
    (folder,) = tmp_path.glob("out/models/*")
    assert steps_in(folder) == [(2, False)]


def test_sigterm_for_a_job_stops_its_workers(tmp_path):
    rephase_cli("run", *with_signalling_worker(tmp_path, "kill -TERM JOB"), cwd=tmp_path, fails=True)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "worker").read_text()), 0)


def test_a_running_training_keeps_others_out_of_its_folder(tmp_path):
    arguments = [*TRAIN, "trainer=debug", with_callback(tmp_path, "SecondTraining"), "output_dir=out"]
    assert "in use by a training that is still running" in rephase_cli(*arguments, cwd=tmp_path, fails=True)


def test_what_cannot_be_resumed_is_named_and_kept(whole, tmp_path):
    folder = shutil.copytree(whole, tmp_path / "out")
    for change, message in {"seed=1": "seed=0, not 1. Set that back", "model.epochs=1": "max_epochs=1"}.items():
        assert message in rephase_cli(*TRAIN, change, f"output_dir={folder}", fails=True)
    assert (folder / "model.safetensors").read_bytes() == (whole / "model.safetensors").read_bytes()
    assert "no step" in rephase_cli(*TRAIN, "trainer.max_steps=0", f"output_dir={tmp_path}/none", fails=True)


def test_a_requeued_slurm_job_continues_in_its_default_folder_despite_overwrite(whole, tmp_path, monkeypatch):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> asked')
    (tmp_path / "scontrol").chmod(0o755)
    for name, value in (SLURM | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}).items():
        monkeypatch.setenv(name, value)
    arguments = [*TRAIN, signalled(tmp_path, "SIGUSR1_35", "SIGUSR1_37", "SIGTERM_37"), "overwrite=true"]
    rephase_cli(*arguments, cwd=tmp_path, fails=True)
    assert (tmp_path / "asked").read_text() == "requeue 4711\n" * 2  # SIGTERM in the same step hides no request
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    rephase_cli(*arguments, cwd=tmp_path)
    (folder,) = (tmp_path / "outputs").iterdir()
    assert [step for step, _ in steps_in(folder)] == [30, 35, 37, 60]
    assert not list(folder.glob("hpc_*"))
    assert_same_weights(folder, whole)


def test_lightnings_requeue_checkpoint_is_resumed_but_never_survives_overwrite(whole, tmp_path, monkeypatch):
    for name, value in SLURM.items():
        monkeypatch.setenv(name, value)
    folder = shutil.copytree(whole, tmp_path / "out", ignore=shutil.ignore_patterns("*.safetensors"))
    (folder / "last.ckpt").rename(folder / "hpc_ckpt_1.ckpt")
    (folder / "hpc_ckpt_2.ckpt").write_bytes(b"cut short")
    rephase_cli(*TRAIN, "trainer.max_epochs=3", "trainer.max_steps=62", f"output_dir={folder}")
    assert [step for step, _ in steps_in(folder)] == [30, 60, 62]
    shutil.copy(folder / "last.ckpt", folder / "hpc_ckpt_3.ckpt")
    rephase_cli(*TRAIN, "model.network.units=4", "trainer.max_steps=2", "overwrite=true", f"output_dir={folder}")
    assert steps_in(folder) == [(2, True)]


def test_a_command_repeated_in_one_slurm_job_still_overwrites(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    scheduler.note_overwrite(tmp_path)
    assert not scheduler.is_requeue_in(tmp_path)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert scheduler.is_requeue_in(tmp_path)
    monkeypatch.setenv("SLURM_JOB_ID", "4712")
    assert not scheduler.is_requeue_in(tmp_path)


@pytest.mark.exhaustive
def test_a_ddp_sweep_needs_no_output_dir(tmp_path):
    ddp = ["trainer=ddp", "trainer.accelerator=cpu", "logger=wandb"]
    rephase_cli(*TRAIN[:-1], *ddp, "-m", "seed=0,1", cwd=tmp_path, env=LOOPBACK)
    (root,) = (tmp_path / "outputs").iterdir()
    assert [steps_in(root / job) for job in "01"] == [[(15, True), (30, True)]] * 2  # each takes half the batches
    assert sorted((run["config"]["seed"], run["run_group"]) for run in wandb_runs(root)) == [
        (0, root.name),
        (1, root.name),
    ]


@pytest.mark.exhaustive
def test_the_tasks_of_srun_share_one_folder_and_resume(whole, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        shared = SLURM | LOOPBACK | {"MASTER_PORT": str(probe.getsockname()[1])}
    shared |= {"SLURM_NTASKS": "2", "SLURM_NTASKS_PER_NODE": "2"}
    arguments = command(*TRAIN, "trainer=ddp", "trainer.accelerator=cpu", signalled(tmp_path, "SIGTERM_15"))
    for expected in (128 + signal.SIGTERM, 0):
        environments = [os.environ | shared | {"SLURM_PROCID": rank, "SLURM_LOCALID": rank} for rank in "01"]
        tasks = [subprocess.Popen(arguments, cwd=tmp_path, env=each) for each in environments]
        assert [task.wait(300) for task in tasks] == [expected] * 2
    (folder,) = (tmp_path / "outputs").iterdir()
    assert steps_in(folder) == [(15, False), (30, True)]
    assert torch.load(folder / "last.ckpt", weights_only=True)["global_step"] == 30


def sweep_with_signals(folder, at, *overrides, fails=False):
    (folder / "mine/solver").mkdir(parents=True, exist_ok=True)
    (folder / "mine/signalled.py").write_text(SOLVER)
    (folder / "mine/solver/signalled.yaml").write_text(f"{{_target_: signalled.solve, _partial_: true, at: {at}}}")
    quick = ["dataset.count=3", "dataset.seconds=0.5", "metrics=[consistency]", "workers=1", "logger=none"]
    arguments = ["run", "-m", "-cd", "mine", "hydra/launcher=submitit_local", *quick, *overrides]
    return rephase_cli(*arguments, cwd=folder, fails=fails)


@pytest.mark.exhaustive
def test_a_pre_empted_job_requeues_and_keeps_its_files_despite_overwrite(tmp_path):
    sweep_with_signals(tmp_path, [3], "solver=signalled", "overwrite=true")
    (job,) = find_jobs(tmp_path / "outputs")[0]
    assert len(job.scores("consistency")) == 3
    assert (tmp_path / "calls").read_text() == "xxxx"  # only the interrupted file is solved twice


@pytest.mark.exhaustive
def test_a_training_outlives_signals_to_its_loader_workers_and_to_wandb(whole, tmp_path):
    callback = signalled(tmp_path, "SIGTERM_7", "SIGUSR2_35", to="family")
    launcher = ["-m", "hydra/launcher=submitit_local", "loader_workers=2", "logger=wandb"]
    rephase_cli(*TRAIN[:-1], *launcher, callback, "output_dir=out", cwd=tmp_path)
    assert [step for step, _ in steps_in(tmp_path / "out/0")] == [7, 30, 35, 60]
    assert_same_weights(tmp_path / "out/0", whole)
    logs = "".join(path.read_text() for path in tmp_path.glob("out/.submitit/*/*log.err"))
    assert [logs.count(text) for text in ("Caught signal", "wandb failed", "Traceback")] == [1, 1, 0], logs
    (run,) = wandb_runs(tmp_path)
    assert sum("val/loss" in row for row in run["history"]) == 2


@pytest.mark.exhaustive
def test_a_worker_that_slurm_stops_does_not_fail_a_requeued_job(tmp_path):
    job = with_signalling_worker(tmp_path, "kill -TERM WORKER JOB; sleep 3; kill -USR2 JOB")
    rephase_cli("run", "-m", "hydra/launcher=submitit_local", *job, "report=false", cwd=tmp_path)
    assert len(find_jobs(tmp_path / "out")[0][0].scores("ser")) == 3


@pytest.mark.exhaustive
def test_a_job_out_of_time_leaves_a_report_and_says_how_to_go_on(tmp_path):
    solvers = ["solver=signalled,spsi", "hydra.launcher.timeout_min=5", "output_dir=out"]
    printed = sweep_with_signals(tmp_path, [1, 2, 3, 4], *solvers, fails=True)
    assert "ran out of time" in printed
    assert "the same command with output_dir=out continues" in printed
    assert [row["solver"] for row in rows_of(tmp_path / "out/summary.csv")] == ["spsi"]


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("UncompletedJobError", "Job 7 has not produced any output (state: TIMEOUT)", "max_num_timeout"),
        ("UncompletedJobError", "Job 7 has not produced any output (state: OUT_OF_MEMORY)", "here/.submitit"),
        ("FailedJobError", "sbatch: error: invalid partition specified: x\n", "invalid partition"),
        ("FailedJobError", "sbatch: error: no QOS named SHORT_TIMEOUT\n", "SHORT_TIMEOUT"),
    ],
)
def test_what_slurm_does_to_a_job_is_told_plainly(kind, text, message):
    from submitit.core import utils

    with pytest.raises(launchers.InputError, match=message), launchers.plain_failures(lambda: "here"):
        raise getattr(utils, kind)(text)


@pytest.mark.exhaustive
def test_reproduce_trains_and_runs_through_the_launcher(tmp_path):
    launcher = ["hydra/launcher=submitit_local", "hydra.launcher.name=mine", "train_launcher.timeout_min=77"]
    printed = rephase_cli("reproduce", "thien2023_table1", "scale=smoke", *launcher, f"output_dir={tmp_path}")
    assert "Changed" not in printed
    assert len(list(tmp_path.glob(".submitit/*/*_result.pkl"))) == len(rows_of(tmp_path / "thien2023_table1.csv")) == 4
    (training,) = tmp_path.glob("models/*")
    assert len(list(training.glob(".submitit/*/*_result.pkl"))) == 1
    assert "timeout_min: 77" in (training / "multirun.yaml").read_text()
