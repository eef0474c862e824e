"""What is done again, what is kept, and what leaves the tables."""

import shutil
from pathlib import Path

import pytest
from helpers import ROOT, rows_of

from rephase.lab import sweep
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.results import find_jobs
from rephase.lab.running import own_code, sources
from rephase.solvers.one_pass.pghi import PGHI


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], PGHI.solve
    monkeypatch.setattr(PGHI, "solve", lambda self, problem: calls.append(problem.length) or solve(self, problem))
    return lambda: calls.count(8000)


def names(root):
    return [name for comparison in compare(find_jobs(root)[0]) for name in comparison.jobs]


def test_another_metric_adds_a_column_from_the_saved_sound(run, solves, tmp_path):
    first = run("solver=pghi", "task=denoising")
    second = run("solver=pghi", "task=denoising", "metrics=[ser,runtime]")
    assert (second.folder, solves(), names(tmp_path)) == (first.folder, 2, ["pghi (oracle Wiener magnitude)"])
    assert [metric.name for metric in second.metrics] == ["spectral_convergence", "ser", "runtime"]
    assert len(rows_of(second.folder / "scores.csv")) == 6
    assert run("solver=pghi", "task=denoising").record == second.record
    anew = run("solver=pghi", "task=denoising", "metrics=[ser]", "overwrite=true")
    assert (anew.scores("ser"), len(anew.metrics)) == (second.scores("ser"), 1)


def test_a_metric_solves_again_only_what_the_saved_sound_cannot_tell(run, solves):
    first = run("solver=pghi", "save_audio=1")
    run("solver=pghi", "save_audio=1", "metrics=[ser]")
    assert solves() == 3
    last = run("solver=pghi", "save_audio=1", "metrics=[consistency]")
    assert (solves(), len(last.scores("consistency")), last.real_time_factor) == (5, 2, first.real_time_factor)


def test_a_metric_with_other_options_loses_no_scores(run, tmp_path):
    low, high = (run("solver=spsi", "metrics=[lsd]", f"+metric.lsd.fmin={hz}") for hz in (100, 4000))
    assert low.scores("lsd") != high.scores("lsd")
    assert run("solver=spsi", "metrics=[lsd]", "+metric.lsd.fmin=4000").folder == high.folder
    assert names(tmp_path) == ["spsi metric.lsd.fmin=100", "spsi metric.lsd.fmin=4000"]


def test_every_module_that_a_target_imports_counts(tmp_path, monkeypatch):
    files = {
        "entry.py": "import numpy\nfrom kit import near\ndef solve(problem):\n    import late\n",
        "kit/__init__.py": "",
        "kit/near.py": "from .deep.far import VALUE\nimport importlib\nimportlib.import_module('named')\n",
        "kit/deep/far.py": "VALUE = 1\n",
        **dict.fromkeys(("late.py", "named.py", "weights.bin", "kit/unused.py"), ""),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    config = {"solver": {"_target_": "entry.solve", "weights": str(tmp_path / "weights.bin")}}
    for name, text in files.items():
        before = sources.code_digests(config)
        (tmp_path / name).write_text(f"{text}# edited\n")
        assert (sources.code_digests(config) != before) == (name != "kit/unused.py"), name


def test_an_edit_supersedes_a_job_and_undoing_it_brings_that_back(run, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "stale_solver.py").write_text(
        "import stale_helper\ndef solve(problem):\n    return problem.magnitude\n"
    )
    other, folders = run("solver=pghi"), []
    for text in ("A = 1", "A = 2", "A = 3", "A = 1"):
        (tmp_path / "stale_helper.py").write_text(text)
        folders.append(run("solver=spsi", "solver._target_=stale_solver.solve").folder)
        assert {job.folder for job in find_jobs(tmp_path)[0]} == {other.folder, folders[-1]}
    assert len(set(folders)) == 3
    assert all((folder / "scores.csv").exists() for folder in folders)
    assert folders[1].name in find_jobs(tmp_path)[1][0]


GLA = {"_target_": "rephase.solvers.projection.griffin_lim.GLA"}
CONFIGS = {
    "gla": GLA,
    "from pghi": GLA | {"init": "pghi"},
    "auto": {"_target_": "rephase.solvers.auto.Auto"},
    "a user's": {"_target_": "calls_rephase.solve"},
}


def test_only_the_code_of_rephase_that_a_job_runs_counts(tmp_path, monkeypatch):
    (tmp_path / "calls_rephase.py").write_text("import rephase\ndef solve(problem): ...\n")
    monkeypatch.syspath_prepend(tmp_path)
    edited, digest = [None], own_code._file_digest
    monkeypatch.setattr(own_code, "_file_digest", lambda file: digest(file) + "edited" * (file == edited[0]))

    def digests():
        return {name: sources.code_digests(node, with_trial=True) for name, node in CONFIGS.items()}

    before = digests()
    for edited[0], repeated in {
        "lab/reporting/report.py": [],
        "lab/reporting/results.py": [],
        "lab/papers/claims.py": [],
        "cli/invert.py": [],
        "solvers/observed/harmonic.py": ["a user's"],
        "conventions/presets/kaldi.yaml": ["a user's"],
        "networks/shipped_mel.safetensors": ["auto", "a user's"],
        "networks/conv/streaming.py": ["auto", "a user's"],
        "solvers/one_pass/pghi.py": ["from pghi", "auto", "a user's"],
        "dsp/stft.py": list(CONFIGS),
        "lab/running/solving.py": list(CONFIGS),
    }.items():
        assert (ROOT / "src/rephase" / edited[0]).is_file()
        assert [name for name, found in digests().items() if found != before[name]] == repeated, edited


def test_an_edit_to_a_metric_scores_again_but_does_not_solve_again(run, solves, monkeypatch):
    first, digest = run("solver=pghi"), own_code._file_digest
    monkeypatch.setattr(own_code, "_file_digest", lambda file: digest(file) + "edited" * file.startswith("metrics/"))
    second = run("solver=pghi")
    assert (second.folder, solves()) == (first.folder, 2)
    assert second.record["metric_digests"] != first.record["metric_digests"]


def test_a_released_job_sits_beside_new_ones_until_it_is_repeated(run, tmp_path):
    root = shutil.copytree(Path(ROOT, "tests/stored/0.1.0/job"), tmp_path / "out")
    run("solver=gla", "dataset.seconds=0.06", "metrics=[ser]")
    sweep.report(root)
    assert [row["solver"] for row in rows_of(root / "summary.csv")] == ["gla", "pghi"]
    assert "source not recorded. For pghi" in (root / "report.html").read_text()
    new = run("solver=pghi", "dataset.seconds=0.06", "metrics=[ser]")
    assert [job.folder for job in find_jobs(root)[0]][1:] == [new.folder]
    assert (root / "scores.csv").exists()


def test_the_shared_predictions_are_bounded(run, tmp_path):
    bounded = run("solver=mlc", "dataset.count=4", "first_stage_cache_mb=2.5")
    sizes = [path.stat().st_size for path in tmp_path.glob("out/.first_stage/*.npz")]
    assert (len(sizes), sum(sizes) <= 2.5e6) == (2, True)
    alone = run("solver=mlc", "dataset.count=4", "seed=1", is_sweep=False)
    assert alone.scores("spectral_convergence") == bounded.scores("spectral_convergence")
