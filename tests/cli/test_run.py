"""`rephase run`, as a user runs it."""

import json
import os
import re
import shutil
import signal
import subprocess
import time
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
import yaml
from helpers import ROOT, command, rephase_cli, rows_of, wandb_runs
from hydra.errors import MissingConfigException

import rephase
from rephase.cli.overrides import plain_errors
from rephase.lab import progress
from rephase.lab.reporting.results import find_jobs
from rephase.lab.tracking.workspace import build_workspace

QUICK = [
    "dataset.count=2",
    "dataset.seconds=0.5",
    "metrics=[spectral_convergence]",
    "logger=none",
    "workers=1",
]


def all_scores(root):
    return {path.parent.name: path.read_text() for path in root.glob("*/scores.csv")}


def test_a_job_takes_the_files_people_have(tmp_path, voice):
    data, out = tmp_path / "my sounds [é], v2", tmp_path / "out (1)"
    exact = np.round(voice * 32768).astype(np.int16)
    for name in ("a/same.WAV", "b/same.flac", "=cmd <b>&x.aiff"):
        (data / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(data / name, exact, 16000)
    soundfile.write(data / "short.wav", voice[4000:5000], 16000)
    soundfile.write(data / "silent.wav", np.zeros(16000), 16000)
    for name, content in {"empty.wav": b"", "corrupt.mp3": b"nonsense" * 50, "._same.wav": b"litter"}.items():
        (data / name).write_bytes(content)
    printed = rephase_cli(
        "run",
        "dataset=folder",
        f"dataset.root={data}",
        "task=denoising",
        "solver=observed",
        "metrics=[stoi,pesq]",
        f"output_dir={out}",
    )
    rows = {row["item"]: row for row in rows_of(out / "scores.csv") if row["metric"] == "stoi"}
    assert list(rows["a/same.WAV"])[:5] == ["item", "solver", "metric", "value", "note"]
    assert rows["a/same.WAV"]["value"] == rows["b/same.flac"]["value"] == rows["'=cmd <b>&x.aiff"]["value"]
    for name in ("short.wav", "silent.wav", "empty.wav", "corrupt.mp3"):
        assert (rows[name]["value"], name.split(".")[0] in rows[name]["note"]) == ("", True)
    assert len(rows) == 7
    assert f"{float(rows['a/same.WAV']['value']):.3f} ± 0.000" in printed
    assert "3 of 7 files" in printed
    assert yaml.safe_load((out / "config.yaml").read_text())["dataset"]["root"] == str(data)
    assert len(list((out / "audio").glob("*.wav"))) == 4
    assert len(wandb_runs(out)) == 1


def test_a_run_that_scores_nothing_fails(tmp_path):
    (tmp_path / "a.wav").write_bytes(b"nonsense")
    printed = rephase_cli("run", "dataset=folder", f"dataset.root={tmp_path}", f"output_dir={tmp_path}/out", fails=True)
    assert "Nothing could be scored" in printed
    assert "corrupt" in rows_of(tmp_path / "out/scores.csv")[0]["note"]


def test_each_job_of_a_sweep_is_a_wandb_run_and_one_closes_it(sweep):
    runs = {run["display_name"].split()[0]: run for run in wandb_runs(sweep)}
    assert set(runs) == {"gla", "pghi", "spsi", "comparison"}
    assert len({run["run_id"] for run in runs.values()}) == 4
    assert {run["run_group"] for run in runs.values()} == {"out"}
    for name in ("gla", "pghi", "spsi"):
        run, scores = runs[name], rows_of(next(sweep.glob(f"{name}-*/scores.csv")))
        assert run["config"]["solver"]["name"] == name
        assert run["summary"]["stoi"] == pytest.approx(
            np.mean([float(row["value"]) for row in scores if row["metric"] == "stoi"])
        )
        assert len(json.loads(next(run["files"].rglob("scores*.table.json")).read_text())["data"]) == 4
        assert [len(list(run["files"].glob(f"media/{kind}/*"))) for kind in ("audio", "images")] == [4, 2]
    table = json.loads(next(runs["comparison"]["files"].rglob("comparison*.table.json")).read_text())
    assert len(table["data"]) == 6
    assert list(runs["comparison"]["files"].rglob("box_plots*.png"))


@pytest.mark.exhaustive
def test_a_killed_sweep_does_only_what_is_missing(tmp_path):
    arguments = [
        "run",
        "-m",
        "solver=gla,pghi,mlc,wls",
        "stft.hop_length=64,128",
        "dataset.count=6",
        "dataset.seconds=1",
        "metrics=[estoi,consistency]",
    ]
    rephase_cli(*arguments, "workers=1", "logger=none", "report=false", f"output_dir={tmp_path}/whole")
    out = tmp_path / "killed"
    with subprocess.Popen(command(*arguments, "workers=2", f"output_dir={out}"), start_new_session=True) as process:
        while process.poll() is None and not (len(all_scores(out)) >= 4 and list(out.glob("mlc-*/.partial/*.json"))):
            time.sleep(0.005)
        os.killpg(process.pid, signal.SIGKILL)
    assert 4 <= len(all_scores(out)) < 8
    finished = [
        path
        for path in out.glob("*/audio/*.wav")
        if (path.parents[1] / "scores.csv").exists()
        or (path.parents[1] / f".partial/{int(path.name[:4])}.json").exists()
    ]
    stamps = {path: path.stat().st_mtime_ns for path in finished}
    rephase_cli(*arguments, "workers=2", f"output_dir={out}")
    assert all_scores(out) == all_scores(tmp_path / "whole")
    assert {path: path.stat().st_mtime_ns for path in stamps} == stamps
    assert len(stamps) > 24
    assert sorted(run["job_type"] for run in wandb_runs(out)) == ["comparison", *["run"] * 8]
    assert (out / "report.html").exists()


@pytest.mark.exhaustive
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_launchers_give_the_same_scores(sweep, tmp_path, launcher):
    overrides = [
        "dataset.count=4",
        "dataset.seconds=1",
        "dataset.kinds=[speech]",
        "metrics=[stoi,spectral_convergence]",
        "logger=none",
    ]
    rephase_cli("run", "-m", "solver=gla,pghi", *overrides, f"hydra/launcher={launcher}", f"output_dir={tmp_path}")
    assert len(all_scores(tmp_path)) == 2
    assert all_scores(tmp_path).items() <= all_scores(sweep).items()
    assert (tmp_path / "report.html").exists()


def test_a_key_applies_to_the_swept_choices_that_have_it(tmp_path, voice):
    soundfile.write(tmp_path / "a.wav", voice[:4000], 16000)
    solvers, data = (
        ["solver=raar,difference_map,pghi", "solver.beta=0.7", "solver.n_iter=2,3"],
        f"dataset.root={tmp_path}/a.wav",
    )
    printed = rephase_cli(
        "run", "-m", *solvers, "dataset=folder,folder", data, *QUICK[2:], f"output_dir={tmp_path}/out"
    )
    assert "pghi has no solver.n_iter, so it runs once" in printed
    assert printed.count("Done: pghi\n") == 2  # once for each dataset
    solvers = [job.config["solver"] for job in find_jobs(tmp_path)[0]]
    assert sorted((each["name"], each.get("beta"), each.get("n_iter")) for each in solvers) == [
        ("difference_map", 0.7, 2),
        ("difference_map", 0.7, 3),
        ("pghi", None, None),
        ("raar", 0.7, 2),
        ("raar", 0.7, 3),
    ]


def test_a_piped_job_prints_its_progress(monkeypatch, capsys):
    seconds = iter([0, 1, 20, 20, 21, 40, 40])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(seconds)))
    assert "".join(progress.with_progress("abcd", "gla", 4)) == "abcd"
    assert capsys.readouterr().err == "gla: 2/4 files\ngla: 4/4 files\n"


def test_a_config_in_another_encoding_is_named(tmp_path):
    (tmp_path / "solver").mkdir()
    (tmp_path / "solver/own.yaml").write_text("defaults: [files]", "utf-16")
    assert "own.yaml is not UTF-8" in rephase_cli("run", "--config-dir", tmp_path, "solver=own", fails=True)


def test_a_missing_extra_is_named():
    missing = MissingConfigException("Could not find it", "hydra/sweeper/optuna", ["basic"])
    with pytest.raises(rephase.InputError, match=r"pip install '.\[optuna\]'"), plain_errors(str):
        raise missing


def test_optuna_tunes_an_option(tmp_path):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper", reason="needs the optuna extra")
    sweeper = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.direction=minimize"]
    printed = rephase_cli(
        "run",
        "-m",
        "solver=wls",
        "solver.power=interval(0.0,12.0)",
        *sweeper,
        *QUICK,
        f"output_dir={tmp_path}",
    )
    best = yaml.safe_load((tmp_path / "optimization_results.yaml").read_text())
    means = {row["solver"]: float(row["mean"]) for row in rows_of(tmp_path / "summary.csv")}
    assert len(means) == 3
    assert best["best_value"] == pytest.approx(min(means.values()))
    assert min(means, key=means.get) == f"wls power={best['best_params']['solver.power']}"
    assert printed.endswith(f"with solver.power={best['best_params']['solver.power']}\n")


def test_the_documented_plug_in_example_runs(tmp_path):
    page = (ROOT / "docs/guide/extending.md").read_text()
    files = dict(re.findall(r"```\w+\n# (mine/\S+)\n(.*?)```", page, re.DOTALL))
    assert sum(bool(line.strip()) for text in files.values() for line in text.splitlines()) < 20
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    arguments = re.search(r"^rephase (run .*)$", page, re.MULTILINE)[1].replace("'", "").split()
    rephase_cli(*arguments, "logger=none", cwd=tmp_path)
    rows = rows_of(next(tmp_path.rglob("summary.csv")))
    assert {(row["solver"], row["metric"]) for row in rows} >= {
        ("jitter", "peak_error"),
        ("pghi", "peak_error"),
    }
    with (tmp_path / "mine/my_parts.py").open("a") as file:
        file.write("# edited\n")
    assert "supersedes" in rephase_cli(*arguments, "logger=none", "report=false", cwd=tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rnu"], "Did you mean 'run'"),
        (["run", "solver=pgih"], "Did you mean 'pghi'"),
        (["run", "solver=gla", "solver.niter=3"], "Did you mean solver.n_iter"),
        (["run", "solver=gla", "+solver.niter=3"], "Did you mean 'n_iter'"),
        (["run", "stft.hop=64"], "Did you mean stft.hop_length?"),
        (["run", "dataset.root=."], "comes with dataset=folder"),
        (["run", "-m", "solver=gla,pghi", "solver.niter=3,4"], "Did you mean solver.n_iter"),
        (["run", "solver=gla,pghi"], "--multirun"),
        (["run", "solver"], "KEY=VALUE"),
        (["run", "-m", "metrics=[psq]"], "Did you mean 'pesq'"),
        (["run", "dataset=timit"], "LDC"),
        (["run", "solver=mlc", "model=gated_mlp"], "model.path=FILE"),
        (["train", "trainer.accelerator=abacus"], "trainer config"),
        (["run", "-m", "hydra/launcher=submitit_slurm"], "no srun here"),
        (["run", "hydra/launcher=joblib", "dataset=timit"], "applies only with -m"),
        (["reproduce", "thien2023", "hydra/sweeper=basic"], "would have no effect"),
        (["reproduce", "thien2023", "hydra/launcher=slurm"], "submitit_slurm"),
        (["train", "model=conv", "trainer.precision=bf16-true", "logger=none"], "bf16-mixed"),
        (["report", "."], "no finished job"),
        (["reproduce", "thein2023"], "Did you mean 'thien2023'"),
        (["reproduce", "thien2023", "corpora.timit=nowhere"], "LDC"),
    ],
)
def test_a_mistake_gets_a_short_message(tmp_path, arguments, message):
    if message == "no srun here" and shutil.which("srun"):
        pytest.skip("would submit a real job")
    printed = rephase_cli(*arguments, cwd=tmp_path, fails=True)
    assert message in printed
    assert len(printed) < 700


@pytest.mark.parametrize(
    "name",
    [
        "run",
        "train",
        "invert",
        "reproduce",
        "report",
        "workspace",
        "listen",
        "listen build",
        "listen analyze",
    ],
)
def test_every_command_has_help(name):
    assert f"usage: rephase {name}" in rephase_cli(*name.split(), "--help")


def test_the_workspace_shows_this_sweeps_metrics(sweep):
    pytest.importorskip("wandb_workspaces", reason="needs the workspaces extra")
    view = build_workspace(find_jobs(sweep)[0], "team", "rephase", "out")
    spec = view._to_model().spec.model_dump_json()  # what saving would send
    assert all(
        name in spec for name in ('"stoi"', "spectral_convergence", "seconds_per_second", "paired_tests", '"out"')
    )
    assert "Quality: 2 panels" in rephase_cli("workspace", sweep, "--dry-run")
