"""overwrite=true replaces nothing until its successor is saved, and two jobs never work in one folder."""

import errno
from pathlib import Path

import pytest
from filelock import FileLock
from helpers import SMALL_TRAINING, rephase_cli, rows_of, wandb_runs

import rephase
from rephase import files
from rephase.lab.reporting.results import Job, find_jobs
from rephase.solvers.one_pass.spsi import SPSI

TRAIN = ["train", *SMALL_TRAINING, "trainer=debug"]


def contents(folder):
    """The bytes of each file that is not hidden, by its path."""
    paths = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path: (folder / path).read_bytes() for path in paths if not path.parts[0].startswith(".")}


@pytest.fixture
def unreadable(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("a.wav", "b.wav"):
        (tmp_path / "data" / name).write_bytes(b"nonsense")
    return ["dataset=folder", f"dataset.root={tmp_path}/data", "dataset.sr=16000"]


def test_a_training_is_replaced_only_by_a_saved_one(unreadable, tmp_path):
    folder = tmp_path / "out"
    rephase_cli(*TRAIN, f"output_dir={folder}")
    before = contents(folder)
    for arguments, message in (
        (["train", *unreadable, "overwrite=true"], "None of the training recordings"),
        ([*TRAIN, "overwrite=true", "trainer.max_steps=0"], "no step"),
    ):
        assert message in rephase_cli(*arguments, f"output_dir={folder}", fails=True)
        assert contents(folder) == before
    rephase_cli(*TRAIN, "overwrite=true", "seed=1", "trainer.max_steps=2", f"output_dir={folder}")
    assert [row["step"] for row in rows_of(folder / "history.csv")] == ["2"]
    assert "seed: 1" in (folder / "config.yaml").read_text()
    (run,) = wandb_runs(folder)
    assert (run["config"]["seed"], sum("val/loss" in row for row in run["history"])) == (1, 1)


def test_a_job_is_replaced_only_by_one_with_scores(run, unreadable, tmp_path):
    old = run("solver=pghi", is_sweep=False)
    before = contents(old.folder)
    with pytest.raises(rephase.InputError, match="Nothing could be scored"):
        run(*unreadable, "overwrite=true", is_sweep=False)
    assert contents(old.folder) == before
    new = run("solver=spsi", "dataset.count=1", "overwrite=true", is_sweep=False)
    assert [job.record for job in find_jobs(tmp_path)[0]] == [new.record]
    assert (new.folder, len(list(new.folder.glob("audio/*.wav")))) == (old.folder, 1)
    assert new.has_audio("synthetic/speech-000")


@pytest.fixture
def solved(monkeypatch):
    """The files that SPSI has begun. It is interrupted in the fourth."""
    calls, solve = [], SPSI.solve

    def counting(self, problem):
        calls.extend([problem] * (problem.length == 8000))
        if problem.length == 8000 and len(calls) == 4:
            raise KeyboardInterrupt
        return solve(self, problem)

    monkeypatch.setattr(SPSI, "solve", counting)
    return calls


@pytest.mark.parametrize("is_requeued", [False, True])
def test_an_interrupted_overwrite_keeps_the_old_job_and_continues(run, solved, monkeypatch, is_requeued):
    monkeypatch.setenv("SLURM_JOB_ID", "4711")
    old = run("solver=spsi", "metrics=[ser]")
    with pytest.raises(KeyboardInterrupt):
        run("solver=spsi", "overwrite=true")
    assert Job.load(old.folder).record == run("solver=spsi", "metrics=[ser]").record == old.record
    monkeypatch.setenv("SLURM_RESTART_COUNT", str(int(is_requeued)))
    new = run("solver=spsi", f"overwrite={is_requeued}")
    assert (new.folder, new.config["metrics"], len(solved)) == (old.folder, ["spectral_convergence"], 5)
    assert all(map(new.has_audio, new.items))


def test_a_replacement_that_was_cut_short_is_completed(run, monkeypatch):
    old, replace, moved = run("solver=pghi", is_sweep=False), Path.replace, []

    def stop_at_the_third(path, target):
        moved.append(path)
        return 1 / 0 if len(moved) == 3 else replace(path, target)

    monkeypatch.setattr(Path, "replace", stop_at_the_third)
    with pytest.raises(ZeroDivisionError):
        run("solver=spsi", "overwrite=true", is_sweep=False)
    assert files.is_being_replaced(old.folder)
    new = run("solver=spsi", is_sweep=False)
    assert (new.folder, rows_of(new.folder / "scores.csv")[0]["solver"]) == (old.folder, "spsi")
    assert not files.is_being_replaced(old.folder)


def test_a_job_says_that_it_waits_for_another_in_its_folder(run, monkeypatch):
    folder, said = run("solver=spsi").folder, []
    lock = FileLock(folder / ".lock", thread_local=False)
    lock.acquire()
    monkeypatch.setattr("rephase.lab.running.folders.log.warning", lambda *_: said.append(lock.release()))
    assert run("solver=spsi", "overwrite=true").folder == folder
    assert len(said) == 1


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_job_runs_on_a_file_system_without_flock(run, monkeypatch):
    refused = []

    def refuse(*arguments):
        refused.append(arguments)
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert rows_of(run("solver=spsi").folder / "scores.csv")[0]["value"]
    assert refused


def test_a_training_stays_out_of_a_running_jobs_folder(tmp_path):
    (tmp_path / "job.json").write_text('{"format_version": 1, "status": "running"}')
    assert "holds the results of `rephase run`" in rephase_cli(*TRAIN, f"output_dir={tmp_path}", fails=True)
