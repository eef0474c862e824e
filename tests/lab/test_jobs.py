import dataclasses
import os
import shutil

import numpy as np
import pytest
import scipy.ndimage
import soundfile
import yaml
from helpers import rows_of

import rephase
from rephase.files import write_json
from rephase.lab.config import build_stft, packaged_folder
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.results import Job, find_jobs
from rephase.lab.reporting.summary import summarise
from rephase.lab.tasks import BandwidthExtension, Degraded, Denoising
from rephase.networks.conv.inference import ConvPredictor
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED
from rephase.solvers import registry


@pytest.mark.parametrize("name", rephase.methods())
def test_each_solvers_config_has_its_defaults(name):
    node, solver = (
        yaml.safe_load((packaged_folder("conf") / f"solver/{name}.yaml").read_text()),
        registry.solver_class(name),
    )
    assert node.pop("_target_") == f"{solver.__module__}.{solver.__name__}"
    defaults = {field.name: field.default for field in dataclasses.fields(solver) if field.name != "callback"}
    assert {key: tuple(value) if isinstance(value, list) else value for key, value in node.items()} == defaults


@pytest.mark.parametrize(
    ("overrides", "sr", "expected"),
    [
        ([], 44100, (512, 512, 128)),
        (["stft=thien"], 16000, (512, 512, 64)),
        (["stft=abdelmalek"], 44100, (1411, 1411, 706)),
        (["stft=abdelmalek", "stft.hop_length=100"], 48000, (1536, 1536, 100)),
        (
            ["stft.win_ms=25", "stft.hop_ms=10", "stft.n_fft=512", "stft.window=[kaiser,8]"],
            16000,
            (512, 400, 160),
        ),
    ],
)
def test_sizes_in_milliseconds_or_as_an_overlap(configure, overrides, sr, expected):
    stft = build_stft(configure(*overrides)["stft"], sr)
    assert (stft.n_fft, stft.win_length, stft.hop_length) == expected


def test_a_changed_setting_model_or_file_is_another_job(run, tmp_path, voice):
    soundfile.write(tmp_path / "a.wav", voice, 16000)
    shutil.copy(SHIPPED, tmp_path / "m")
    base = ["dataset=folder", f"dataset.root={tmp_path}/a.wav", "solver=avg", f"model.path={tmp_path}/m"]
    folders = [run(*base).folder, run(*base, "stft.hop_length=100").folder]
    assert run(*base, "workers=2", "logger.project=other").folder == folders[0]
    stamp = (tmp_path / "a.wav").stat()
    soundfile.write(tmp_path / "a.wav", voice[::-1], 16000)
    os.utime(tmp_path / "a.wav", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    folders.append(run(*base).folder)
    model = ModelFile.load(SHIPPED)
    model.weights["exact.layers.output_bias"] += 0.1
    model.save(tmp_path / "m")
    folders.append(run(*base).folder)
    assert len({(folder / "scores.csv").read_text() for folder in folders}) == 4
    assert {job.folder for job in find_jobs(tmp_path)[0]} == {folders[1], folders[3]}  # the others are superseded
    assert run("solver=pghi").folder == run("solver=pghi", "model=oracle").folder


def test_another_save_audio_supersedes_a_job_only_if_no_score_is_lost(run, tmp_path):
    scored = run("solver=pghi", "metrics=[ser]").folder
    timed = run("solver=pghi", "metrics=[real_time_factor]", "save_audio=0").folder
    assert {job.folder for job in find_jobs(tmp_path)[0]} == {scored, timed}
    again = run("solver=pghi", "metrics=[ser]", "save_audio=1").folder
    assert {job.folder for job in find_jobs(tmp_path)[0]} == {again, timed}


def test_results_inside_the_dataset_never_join_it(run, tmp_path, voice):
    soundfile.write(tmp_path / "a.wav", voice, 16000)
    for solver in ("pghi", "spsi"):
        job = run("dataset=folder", f"dataset.root={tmp_path}", f"solver={solver}", "logger.mode=offline")
        assert list(job.items) == ["a.wav"]


def test_a_lone_job_overwrites_only_when_asked(run, tmp_path):
    first, second = (run(f"solver={name}", is_sweep=False) for name in ("pghi", "spsi"))
    assert first.folder == second.folder.parent == tmp_path / "out"
    assert rows_of(first.folder / "scores.csv")[0]["solver"] == "pghi"
    assert rows_of(run("solver=ls", "overwrite=true", is_sweep=False).folder / "scores.csv")[0]["solver"] == "ls"


def test_solvers_share_one_prediction_and_each_is_charged_for_it(run, monkeypatch):
    calls, predict = [], ConvPredictor._predict
    monkeypatch.setattr(
        ConvPredictor,
        "_predict",
        lambda self, problem, *savings: calls.append(problem.length) or predict(self, problem, *savings),
    )
    jobs = [run(f"solver={name}") for name in ("wls", "ml_confidence", "mlc")]
    assert calls.count(8000) == 2  # the shorter ones only load the kernels
    run("solver=auto")  # whose prediction leaves out quiet bins, and so serves no other solver
    assert calls.count(8000) == 4
    alone = run("solver=ml_confidence", "seed=1", is_sweep=False)
    assert alone.scores("spectral_convergence") == jobs[1].scores("spectral_convergence")


def test_every_denoising_job_names_its_oracle_magnitude_and_one_is_still_best(run):
    task = ["task=denoising", "task.snr=20", "dataset.count=8"]  # enough for a lead to be significant
    jobs = [run(*task, phase, "solver=observed") for phase in ("task.phase=noisy", "task.phase=oracle")]
    jobs.append(run(*task, "solver=spsi"))
    assert rows_of(jobs[0].folder / "scores.csv")[0]["oracle"] == "oracle Wiener magnitude"
    write_json(jobs[2].folder / "job.json", jobs[2].record | {"oracle": "", "format_version": 1})  # as 0.1.0 did
    jobs[2] = Job.load(jobs[2].folder)
    table = summarise(compare(jobs)[0])
    assert [row[0] for row in table.rows] == [
        "observed (oracle Wiener magnitude)",
        "observed (oracle Wiener magnitude, oracle phase)",
        "spsi (oracle Wiener magnitude)",
    ]
    assert table.best == {(0, 1)}


def test_a_first_stage_without_weights_is_a_model_like_any_other(run):
    constant, formula = (run("solver=mlc", f"model={name}") for name in ("constant", "pghi_formula"))
    assert list(compare([constant, formula])[0].jobs) == ["mlc model=constant", "mlc model=pghi_formula"]
    worse, better = (np.mean(list(job.scores("spectral_convergence").values())) for job in (constant, formula))
    assert better < min(worse - 5, -20)
    with pytest.raises(rephase.InputError, match="has no weights"):
        run("solver=mlc", "model=constant", "model.path=some/model")


def test_an_oracle_is_named_and_never_counts_as_best(run, tmp_path):
    oracle = run("solver=mlc", "model=oracle", "dataset.count=8")
    run("solver=mlc", "dataset.count=8"), run("solver=spsi", "dataset.count=8")
    assert max(oracle.scores("spectral_convergence").values()) < -50
    assert rows_of(oracle.folder / "scores.csv")[0]["oracle"] == "oracle differences"
    table = summarise(compare(find_jobs(tmp_path)[0])[0])
    assert [row[0] for row in table.rows] == ["mlc", "mlc (oracle differences)", "spsi"]
    assert table.best == {(0, 1)}


def test_the_mel_task_and_the_time_metrics(run):
    free, fixed = (
        run("task=mel", f"solver={name}", "metrics=[spectral_convergence,runtime]") for name in ("mel", "pghi")
    )
    assert sum(free.scores("spectral_convergence").values()) < sum(fixed.scores("spectral_convergence").values())
    assert list(free.scores("runtime").values()) == [item["seconds"] for item in free.items.values()]


def test_selection_by_label(run):
    assert list(run("solver=spsi", "dataset.count=8", "dataset.where={sex:M}").items) == [
        "synthetic/speech-002",
        "synthetic/speech-006",
    ]
    with pytest.raises(rephase.InputError, match="Did you mean 'speech'"):
        run("dataset.where={kind:speach}")


@pytest.mark.parametrize("broken", ["init", "Table"])
def test_a_wandb_failure_costs_nothing(run, monkeypatch, caplog, broken):
    def fail(*args, **kwargs):
        raise RuntimeError("wandb is down")

    monkeypatch.setattr(f"wandb.{broken}", fail)
    job = run("solver=spsi", "logger.mode=offline")
    assert len(rows_of(job.folder / "scores.csv")) == 2
    assert "wandb is down" in caplog.text
    assert not (job.folder / "wandb/logged").exists()  # so the next run tries again


def test_a_full_disk_keeps_the_finished_files(run, monkeypatch, tmp_path):
    def fsync(descriptor):
        if list(tmp_path.glob("out/*/.partial/0.json")):
            raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", fsync)
        run("solver=spsi")
    (first,) = tmp_path.glob("out/*/audio/*.wav")
    stamp = first.stat().st_mtime_ns
    assert len(run("solver=spsi").scores("spectral_convergence")) == 2
    assert first.stat().st_mtime_ns == stamp


def test_tasks_show_a_solver_nothing_of_the_clean_phase(voice):
    stft, rng = rephase.STFT(512, 128), np.random.default_rng(0)
    problem, noise, _ = Denoising(snr=-10)(voice, 16000, stft, rng)
    clean, interference = stft.forward(voice), stft.forward(noise)
    assert 20 * np.log10(np.linalg.norm(voice) / np.linalg.norm(noise)) == pytest.approx(-10, abs=1e-3)
    wiener = abs(clean) ** 2 / (abs(clean) ** 2 + abs(interference) ** 2) * (clean + interference)
    np.testing.assert_allclose(problem.magnitude * np.exp(1j * problem.observed), wiener, atol=1e-4)
    problem = BandwidthExtension(magnitude="degraded")(voice, 16000, stft, rng).problem
    assert problem.known[:129].all()
    assert not problem.known[129:].any()
    assert not problem.observed[129:].any()
    np.testing.assert_array_equal(problem.magnitude[:129], abs(clean[:129]))
    assert not np.allclose(problem.magnitude[129:], abs(clean[129:]), rtol=0.1)


def test_the_degraded_task_follows_its_definitions(voice):
    stft = rephase.STFT(512, 128)
    exact = abs(stft.forward(voice))

    def posed(kind, strength=1.0):
        return Degraded(kind, strength)(voice, 16000, stft, np.random.default_rng(0)).problem.magnitude

    np.testing.assert_allclose(posed("blur", 2) ** 0.3, scipy.ndimage.gaussian_filter(exact**0.3, (1.4, 2)), rtol=1e-4)
    assert np.std(20 * np.log10(posed("noise") / exact)) == pytest.approx(3, rel=0.02)
    values = np.linalg.svd(posed("low_rank", 2) ** 0.3, compute_uv=False)
    assert values[16] < values[15] / 5
    np.testing.assert_array_equal(posed("low_rank", 0), exact)


def test_solvers_are_compared_on_a_degraded_magnitude(run):
    forced, restored = (
        run("task=degraded", "dataset.kinds=[speech]", f"solver.exact={exact}") for exact in ("true", "null")
    )
    for name, score in restored.scores("spectral_convergence").items():
        assert score < forced.scores("spectral_convergence")[name] - 1


@pytest.mark.parametrize("preset", ["hifigan", "kaldi"])
def test_the_mel_task_takes_a_preset_and_scores_at_the_references_rate(run, preset):
    job = run("task=mel", f"task.preset={preset}", "solver=mel", "metrics=[spectral_convergence,consistency]")
    assert job.scores("spectral_convergence")["synthetic/speech-000"] < -15
    assert len(job.scores("consistency")) == 2


@pytest.mark.parametrize("preset", ["null", "hifigan"])
def test_the_mel_task_can_blur_and_its_solver_notices(run, preset):
    common = ["task=mel", f"task.preset={preset}", "solver=mel", "dataset.count=1", "dataset.seconds=1"]
    sharp, noticed, forced = (
        run(*common, *more).scores("spectral_convergence")["synthetic/speech-000"]
        for more in ([], ["task.blur=1"], ["task.blur=1", "solver.exact=true"])
    )
    assert sharp < noticed < forced - 1


def test_the_mel_task_notices_an_edited_preset_and_refuses_what_contradicts_one(run, tmp_path):
    folders = set()
    for bands in (40, 64):
        (tmp_path / "own.yaml").write_text(f"base: whisper\nn_mels: {bands}")
        folders.add(run("task=mel", f"task.preset={tmp_path}/own.yaml", "solver=pghi").folder)
    assert len(folders) == 2
    for overrides, message in (
        (["task.preset=librosa"], "linear"),
        (["task.preset=whisper", "stft.hop_length=64"], "sets the STFT"),
    ):
        with pytest.raises(rephase.InputError, match=message):
            run("task=mel", "solver=pghi", *overrides)
