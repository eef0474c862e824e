"""wandb's runs: offline, and against a mock of the server. `make wheel` repeats these with the newest wandb."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, SMALL_TRAINING, rephase_cli, rows_of, wandb_runs
from wandb_server import KEY, WandbServer

from rephase.lab.tracking.tracker import Title

JOB = ["dataset.count=2", "dataset.seconds=0.5", "metrics=[spectral_convergence]", "save_audio=1", "workers=1"]


@pytest.fixture
def server(tmp_path, monkeypatch):
    """With a key, and a home folder of its own."""
    with WandbServer() as server:
        for name, value in {"WANDB_BASE_URL": server.url, "WANDB_API_KEY": KEY, "NETRC": tmp_path / "netrc"}.items():
            monkeypatch.setenv(name, str(value))
        for name in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR"):
            monkeypatch.setenv(name, str(tmp_path / name))
        yield server
        server.shutdown()


def sync(root):
    """Run the command that the manual gives."""
    (command,) = re.findall(r"(?m)^find OUT .*wandb sync.*", (ROOT / "docs/guide/comparing.md").read_text())
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = command.replace("OUT", ".").replace("wandb sync", "wandb sync --yes")
    subprocess.run(command, shell=True, check=True, timeout=120, cwd=root, env=env)


@pytest.mark.exhaustive
def test_a_sweep_of_trainings_and_one_of_their_models_have_curves_numbers_and_short_names(tmp_path):
    rates, fixed = [1e-5, 0.003], ["model.epochs=2", "trainer.log_every_n_steps=20"]
    rephase_cli("train", "-m", *SMALL_TRAINING[:-1], *fixed, "model.fit.lr=1e-5,3e-3", f"output_dir={tmp_path}/nets")
    for number, run in enumerate(wandb_runs(tmp_path / "nets")):
        losses = [float(row["val/loss"]) for row in rows_of(tmp_path / f"nets/{number}/history.csv")]
        assert [row["val/loss"] for row in run["history"] if "val/loss" in row] == pytest.approx(losses)
        assert [row["_step"] for row in run["history"] if "train/loss" in row] == [20, 40, 60]
        assert re.fullmatch(rf"train gated_mlp_band lr={rates[number]} seed=0 \[\w+]", run["display_name"])
    job = ["solver=avg", "stft.n_fft=128", "task=denoising", *JOB, f"model.path={tmp_path}/nets"]
    rephase_cli("run", "-m", *job, "task.snr=5,20", "report=false", f"output_dir={tmp_path}/out")
    runs = {
        (x["config"]["training"]["model"]["fit"]["lr"], x["config"]["task"]["snr"]): x
        for x in wandb_runs(tmp_path / "out")
    }
    assert sorted(runs) == [(lr, snr) for lr in rates for snr in (5, 20)]
    for (lr, snr), run in runs.items():
        assert run["display_name"].startswith(f"avg snr={snr} model=gated_mlp_band lr={lr} seed=0 (oracle) [")
        assert (run["config"]["training"]["seed"], run["summary"]["files"]) == (0, 2)


def test_long_names_stay_short_and_distinct():
    names = [Title(f"task.root=/{'far/' * 40}{middle}/{'away/' * 40}mels").run_name("mel {}".format) for middle in "ab"]
    assert names[0] != names[1]
    assert all(len(name) <= 72 and re.fullmatch(r"mel root=/far.*/mels \[\w+]", name) for name in names)


@pytest.mark.exhaustive
def test_a_sweep_that_is_synced_and_then_extended_online_has_each_run_once(server, tmp_path, monkeypatch):
    out = tmp_path / "study"
    rephase_cli("run", "-m", "solver=pghi", *JOB, f"output_dir={out}")
    assert not server.runs
    assert list(out.glob("pghi-*/wandb/data/artifacts/staging/*"))
    sync(out)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # with a second core, a second process does the logging
    monkeypatch.setenv("WANDB_MODE", "offline")  # the key on the command line wins
    printed = rephase_cli("run", "-m", "solver=pghi,spsi", *JOB[:-1], "logger.mode=online", f"output_dir={out}")
    runs = {run["displayName"].split()[0]: run for run in server.runs.values()}
    assert (len(server.runs), re.findall("stays offline|wandb failed|will be ignored", printed)) == (3, [])
    assert {name: run["uploads"] for name, run in runs.items()} == {"pghi": 1, "spsi": 1, "comparison": 2}
    assert {run["groupName"] for run in runs.values()} == {"study"}
    assert runs["comparison"]["summary"]["comparison"]["nrows"] == 2
    mean = next(float(row["mean"]) for row in rows_of(out / "summary.csv") if row["solver"] == "spsi")
    assert runs["spsi"]["summary"]["spectral_convergence"] == pytest.approx(mean)

    pytest.importorskip("wandb_workspaces", reason="needs the workspaces extra")
    assert "team/rephase" in rephase_cli("workspace", out, "--entity", "team")
    (view,) = server.views
    assert view["section"]["settings"]["maxRuns"] >= 100
    assert '"limit": 100' in json.dumps(view)
    assert '"study"' in json.dumps(view)


def test_a_lone_job_is_synced_too(server, tmp_path):
    rephase_cli("run", "solver=pghi", *JOB, f"output_dir={tmp_path}/out")
    sync(tmp_path / "out")
    assert [run["summary"]["files"] for run in server.runs.values()] == [2]


@pytest.mark.exhaustive
def test_a_run_that_cannot_go_online_is_saved_and_goes_later(server, tmp_path, monkeypatch):
    arguments = ["run", "solver=pghi", *JOB, "logger.mode=online", f"output_dir={tmp_path}/out"]
    with socket.socket() as closed, monkeypatch.context() as changed:
        closed.bind(("127.0.0.1", 0))
        changed.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        assert "cannot be reached" in rephase_cli(*arguments)
        changed.delenv("WANDB_API_KEY")
        assert "no API key" in rephase_cli(*arguments)
    server.refuses_runs = True
    assert "refused the run" in rephase_cli(*arguments)
    (saved,) = wandb_runs(tmp_path)
    assert saved["summary"]["files"] == 2
    server.refuses_runs = False
    rephase_cli(*arguments)
    assert (list(server.runs), wandb_runs(tmp_path)) == ([saved["run_id"]], [])


@pytest.mark.exhaustive
def test_refused_runs_are_saved_when_a_parent_process_has_a_wandb_service(server, tmp_path, monkeypatch):
    server.refuses_runs = True
    share = "import os, wandb; wandb.setup(); print(os.environ['WANDB_SERVICE'], flush=True); open(0).read()"
    with subprocess.Popen([sys.executable, "-c", share], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        monkeypatch.setenv("WANDB_SERVICE", parent.stdout.readline().decode().strip())
        printed = rephase_cli("run", "-m", "solver=pghi,spsi", *JOB, "logger.mode=online", f"output_dir={tmp_path}/out")
    assert re.findall("refused the run|wandb failed", printed) == 3 * ["refused the run"]
    assert sorted(run["display_name"].split()[0] for run in wandb_runs(tmp_path)) == ["comparison", "pghi", "spsi"]
    assert not list(tmp_path.rglob("wandb/run-*"))


def test_a_resumed_training_is_one_run_with_every_step_once(server, tmp_path):
    arguments = ["train", *SMALL_TRAINING, "trainer.log_every_n_steps=10", f"output_dir={tmp_path}/net"]
    rephase_cli(*arguments, "model.epochs=1")
    sync(tmp_path)
    rephase_cli(*arguments, "model.epochs=2", "logger.mode=online")
    (run,) = server.runs.values()
    assert (run["groupName"], server.steps(run)) == ("net", [10, 20, 30, 40, 50, 60])
    assert sum("val/loss" in row for row in run["history"].values()) == 2
