"""A key that has no effect is refused or pointed out."""

import itertools
import shutil
import warnings

import hydra
import numpy as np
import pytest
from helpers import ROOT, SMALL_TRAINING, rephase_cli

import rephase
from rephase.lab import sweep, unused_keys
from rephase.lab.papers import catalogue
from rephase.lab.papers.options import Options
from rephase.lab.papers.reproduce import Reproduction
from rephase.lab.reporting.results import find_jobs

TRAIN = ["train", *SMALL_TRAINING, "trainer=debug", "logger=none"]
RUN = ["dataset.count=1", "dataset.seconds=0.5", "metrics=[ser]", "logger=none", "workers=1"]


@pytest.fixture
def pointed_out(configure, monkeypatch):
    def check(line):
        (command, *overrides), keys = line.split(), []
        monkeypatch.setattr(unused_keys, "point_out", lambda key, reason: keys.append(key))
        cfg = hydra.compose(command, overrides, return_hydra_config=True)
        unused_keys.check_keys(command, cfg, cfg.hydra, overrides, is_sweep=False)
        return sorted(keys)

    return check


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        (
            "run +worker=1 +stft.hop=64 +logger.name=a report=false objective=pesq first_stage_cache_mb=1",
            "worker stft.hop logger.name report objective first_stage_cache_mb",
        ),
        ("run stft=thien stft.overlap=0.5 stft.win_ms=20 stft.win_length=300", "stft.overlap stft.win_ms"),
        ("run stft=thien stft.hop_ms=null stft.overlap=0.5 split=train logger.project=a", ""),
        ("run dataset=ptdb split=train dataset.seed=1 logger=none logger.group=a", "split dataset.seed logger.group"),
        ("run model=conv model.network.channels=8 model.fit.lr=1 model.path=a", "model.network.channels model.fit.lr"),
        ("run model=conv model.network.channels=8 model.path='a${.network.channels}' model.network._target_=a.B", ""),
        ("run +n=3 solver=gla solver.n_iter=${n} +tag=a hydra.sweep.subdir=${tag}", ""),
        (
            "run model=oracle model.path=a solver=mln solver.init=pghi solver.n_recursive=1",
            "model.path solver.n_recursive",
        ),
        ("run task=bandwidth_extension task.snr=10 task.cutoff=2000", "task.snr"),
        ("run task=bandwidth_extension task.snr=10 task.magnitude=degraded dataset=timit dataset.seed=1", ""),
        (
            "train +model.lr=1 validation.count=2 +solver.n_iter=3 model.path=a +trainer.logger=false",
            "model.lr validation.count solver model.path trainer.logger",
        ),
        ("train model=conv stft=thien stft.n_fft=64 model.epochs=1 model.gradient_clip=2", "stft stft.n_fft"),
        ("train trainer=debug model.epochs=3 validation.root=a validation.share=0.2", "model.epochs validation.share"),
        ("train dataset=timit dataset.per_sex=3 stft.center=false stft.n_fft=64", "dataset.per_sex stft.center"),
    ],
)
def test_the_keys_without_an_effect_are_named(pointed_out, line, keys):
    assert pointed_out(line) == sorted(keys.split())


def test_no_packaged_model_has_an_unknown_key(pointed_out):
    assert [key for path in ROOT.glob("conf/model/*") for key in pointed_out(f"train model={path.stem}")] == []


def test_a_training_refuses_code_that_would_not_run_and_names_other_keys(tmp_path):
    arguments = [*TRAIN, f"output_dir={tmp_path}"]
    assert "no.such would never run" in rephase_cli(*arguments, "+model.more._target_=no.such", fails=True)
    assert "has its own losses" in rephase_cli(*arguments, "+model.loss._target_=no.such", fails=True)
    assert "Did you mean 'schedule'" in rephase_cli(*arguments, "+model.fit.shedule=constant", fails=True)
    assert not list(tmp_path.glob("*.yaml"))
    printed = rephase_cli(*arguments, "+model.frames=4", "+model.lr=1")
    assert "model.frames has no effect" in printed
    assert "model.lr has no effect" in printed
    stored = tmp_path / "config.yaml"  # a release let such a key in
    older = stored.read_text().replace("format_version: 2", "format_version: 1")
    stored.write_text(older.replace("  output: null\n  loss: null\n", "  loss: {_target_: no.such}\n"))
    assert "no.such" in stored.read_text()
    assert "Resuming" in rephase_cli(*arguments, "+model.frames=4")


def test_a_sweep_over_a_trained_networks_size_is_one_job(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/0.1.0/training", tmp_path / "model")
    model = ["model=gated_mlp_cpu", f"model.path={folder}", "model.network.units=4,64", "stft.n_fft=16"]
    printed = rephase_cli("run", "-m", "solver=avg,spsi", *model, *RUN, "report=false", f"output_dir={tmp_path}/out")
    assert printed.count("model.network.units has no effect") == 1
    assert "model.path has no effect: spsi uses no model" in printed
    assert [job.record["solver"] for job in find_jobs(tmp_path)[0]] == ["avg", "spsi"]
    assert "units" not in next(tmp_path.glob("out/avg-*/config.yaml")).read_text()


def test_jobs_with_equal_scores_are_pointed_out(run, tmp_path, caplog, monkeypatch):
    for solver, seed in itertools.product(("spsi", "gla"), (0, 1)):
        run(f"solver={solver}", f"seed={seed}", "metrics=[ser,runtime]")
    monkeypatch.setattr(sweep.Report, "write", lambda *_: None)
    sweep.report(tmp_path / "out")
    (message,) = (each for each in caplog.messages if "the same score on every file" in each)
    assert "spsi seed=0 and spsi seed=1 have" in message


def test_a_key_is_pointed_out_before_the_jobs_go_to_a_cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")  # without srun, no job starts
    launcher = ["-m", "hydra/launcher=submitit_slurm", "solver=gla,spsi", "solver.n_iter=range(1,3)", "+sead=1,2"]
    assert "sead has no effect" in rephase_cli("run", *launcher, cwd=tmp_path, fails=True)


@pytest.mark.parametrize(
    ("name", "arguments", "keys"),
    [
        (
            "hosoda2021",
            "trainer=gpu model.path=m corpora.timit=t train_root=r",
            "trainer model.path corpora.timit train_root",
        ),
        ("thien2023", "trainer=gpu train_root=r dataset.root=d dataset.manifest=m.csv seed=1", ""),
        (
            "thien2023",
            "corpora.timit=t train_root=r folders.timit=f dataset.manifest=m",
            "train_root folders.timit dataset.manifest",
        ),
        (
            "thien2023",
            "model.path=m model.epochs=2 folders.timit=f dataset.root=d report=false",
            "model.epochs dataset.root report",
        ),
    ],
)
def test_reproduce_names_the_keys_that_its_experiments_do_not_use(name, arguments, keys):
    assert dict(Options(arguments.split()).unused_keys(catalogue.select(name))).keys() == set(keys.split())


def test_reproduce_warns_of_its_own_keys_and_its_jobs_keys(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(Reproduction, "_run_here", lambda *_: None)
    options = Options(["scale=smoke", "trainer=gpu", "stft.overlap=0.5", f"output_dir={tmp_path}"])
    Reproduction(options).run(catalogue.select("hosoda2021_table1"))
    assert [each.split()[1] for each in caplog.messages if "has no effect" in each] == ["trainer", "stft.overlap"]


@pytest.mark.parametrize(
    ("hops", "options", "message"),
    [([1], {}, "no frequency hop above 1"), ([1, 2], {"init": "zero"}, "init replaces"), ([1, 2], {}, None)],
)
def test_ml_ifpd_says_when_it_is_mlc(voice, hops, options, message):
    spectrum = rephase.STFT(512).forward(voice[:4000])
    differences = rephase.phase_differences(spectrum, hops)
    differences.frequency[hops[-1]][:] += 0.1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wide, narrow = (
            rephase.estimate_phase(abs(spectrum), name, differences=differences, **options)
            for name in ("ml_ifpd", "mlc")
        )
    assert np.array_equal(wide, narrow) == bool(message)
    assert [message in str(each.message) for each in caught] == [True] * bool(message)
