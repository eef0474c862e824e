"""What a release stored must open in every later one.

Each folder was made by the release that it is named after, and so were the expected values. Never regenerate a
sample: add new ones.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT, rephase_cli, rows_of

import rephase
from rephase import migrations
from rephase.data.generated import synthetic
from rephase.dsp.mel import filter_bank
from rephase.lab.config import target_of
from rephase.lab.reporting.results import Job
from rephase.lab.running.sources import user_code
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import load_predictor
from rephase.solvers.problem import Mel

SAMPLES = Path(__file__).parent
LINEAR = rephase.Problem(np.arange(1, 46.0).reshape(9, 5) % 7 + 1, rephase.STFT(16))
OWN = "--config-dir 0.2.0/mine model=tiny stft.n_fft=16"
TUNED = "--config-dir 0.3.0/mine model=tuned stft.n_fft=16 task=mel task.n_mels=3"
SCALED = "--config-dir 0.4.0/mine model=scaled stft.n_fft=16"
TRAININGS = {
    "0.1.0/training": "model=gated_mlp_cpu stft.n_fft=16 model.network.units=2 model.network.layers=1 "
    "model.network.whiten=false dataset.seconds=0.2",
    "0.2.0/band": "model=gated_mlp_band stft.n_fft=16 model.network.units=2 model.network.layers=1 "
    "model.network.band=1 model.network.context=1 model.fit.lr=0.1 dataset.seconds=1",
    "0.2.0/pair": "model=conv_pair model.network.channels=4 model.network.dilations=[[1,2]] model.network.n_hops=2 "
    "model.network.more_dilations=[[2,1]] model.network.autoencoder_steps=1 model.fit.lr=0.1 dataset.seconds=1",
    "0.2.0/own": f"{OWN} model.fit.lr=0.1 dataset.seconds=1",
    "0.3.0/degli": "model=degli stft.n_fft=16 model.network.channels=2 model.network.layers=1 model.fit.lr=0.1 "
    "dataset.seconds=1",
    "0.4.0/scaled": f"{SCALED} dataset.seconds=1 validation.metrics=[ser] validation.best=ser",
    "0.4.0/vocos": "model=vocos task=mel task.n_mels=3 stft.n_fft=16 model.network.channels=2 model.network.hidden=2 "
    "model.network.blocks=1 model.network.discriminator_channels=1 model.network.periods=[2] "
    "model.network.resolutions=[16] model.network.mel_only=0 model.network.lr=0.1 dataset.seconds=1",
}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "stored")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("0.1.0/training", 3.0128), ("0.1.0/conv.safetensors", 2.9106), ("0.2.0/band", 2.6274), ("0.2.0/pair", 2.9473)],
)
def test_models_predict_what_they_did(name, expected):
    assert load_predictor(SAMPLES / name)(LINEAR).frequency[1][3, 2] == pytest.approx(expected, abs=1e-3)


def test_a_restorer_predicts_what_it_did():
    found = load_predictor(SAMPLES / "0.2.0/pair").restore(LINEAR, None)
    assert (found.differences.frequency[1][3, 2], found.gain[3, 2]) == pytest.approx((3.0288, 0.9885), abs=1e-3)


def test_a_tail_model_decides_what_it_did():
    model = load_predictor(SAMPLES / "0.4.0/tail.safetensors").tail_model(rephase.STFT(128, 64))
    magnitudes = np.arange(260.0).reshape(4, 65) % 7 / 7 + 0.1
    found = model(magnitudes, magnitudes[:2] * np.exp(1j * np.arange(65) ** 2))[3]
    assert found == pytest.approx(0.0545 + 0.0718j, abs=1e-3)


def test_a_mel_model_predicts_what_it_did():
    bank = filter_bank(16000, 512, 40, 0, None, False).astype(np.float32)
    mel = Mel(np.arange(800, dtype=np.float32).reshape(40, 20) % 7 + 1, bank, 1)
    problem = rephase.Problem(mel.first_guess(), rephase.STFT(512), 16000, mel=mel)
    differences, magnitude, logit = load_predictor(SAMPLES / "0.2.0/mel.safetensors").restore_mel(problem)
    found = [each[3, 2] for each in (differences.frequency[1], magnitude, logit)]
    assert found == pytest.approx([2.9212, 0.3901, 0.0542], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (f"{OWN} model.path=0.2.0/own solver=ls metrics=[first_stage_error]", [0.6837, 0.9364, 0.5143, 0.5378]),
        (
            "stft.n_fft=16 model.path=0.3.0/degli solver=network solver.n_iter=2 metrics=[spectral_convergence]",
            [-8.2340, -8.1800],
        ),
        (f"{TUNED} model.path=0.3.0/tuned solver=network metrics=[spectral_convergence]", [-2.5571, -3.6816]),
        (f"{SCALED} model.path=0.4.0/scaled solver=network metrics=[spectral_convergence]", [-2.7588, -1.0055]),
        (
            "stft.n_fft=16 task=mel task.n_mels=3 model.path=0.4.0/vocos solver=network metrics=[spectral_convergence]",
            [-0.7065, -2.4106],
        ),
    ],
    ids=["differences", "spectrum", "from mels", "with its code", "without its discriminators"],
)
def test_plain_modules_score_what_they_did(stored, options, expected):
    rest = "dataset.count=2 dataset.seconds=0.3 logger=none workers=1 output_dir=out"
    printed = rephase_cli("run", *options.split(), *rest.split(), cwd=stored)
    assert ("has no record of the code" in printed) == ("--config-dir" in options and "0.4.0" not in options)
    assert [float(row["value"]) for row in rows_of(stored / "out/scores.csv")] == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("name", TRAININGS)
def test_a_training_resumes(stored, name):
    (first,) = rows_of(stored / name / "history.csv")
    rest = f"dataset.count=2 logger=none trainer=debug trainer.max_epochs=2 output_dir={name}"
    rephase_cli("train", *TRAININGS[name].split(), *rest.split(), cwd=stored)
    kept, added = rows_of(stored / name / "history.csv")
    assert first.items() <= kept.items()
    assert int(added["step"]) == 2 * int(first["step"])


def test_a_training_whose_own_optimiser_and_loss_weights_were_ignored_goes_on_as_it_began(stored):
    rest = "dataset.seconds=1 dataset.count=2 logger=none trainer=debug output_dir=0.3.0/tuned"
    for epochs in (2, 3):
        printed = rephase_cli("train", *TUNED.split(), *rest.split(), f"trainer.max_epochs={epochs}", cwd=stored)
        assert "ignored configure_optimizers, the loss's weights" in printed
    model = ModelFile.load(stored / "0.3.0/tuned/model.safetensors")
    assert model.weights["module.weight"][0, 0, 0] == pytest.approx([-0.4917, -0.3414, -0.7827], abs=1e-3)
    assert (model.mel_bank.shape, list(model.code)) == ((3, 9), ["tuned.Tuned"])


def test_the_hash_of_a_users_code_stays_the_same(monkeypatch):
    """Another hash would stop every training of a user's network."""
    monkeypatch.syspath_prepend(SAMPLES / "0.3.0/mine")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    expected = {"tuned.Tuned": "ef7e4db7ab99", "tuned.torch": "3083df142081"}
    assert user_code({"_target_": "tuned.Tuned"}) == {"tuned.Tuned": expected}


@pytest.mark.parametrize(
    ("release", "cell", "n_players"),
    [
        ("0.1.0", "14.20 ± 42.32", 4),
        ("0.2.0", "-22.03 ± 66.12", 4),
        ("0.3.0", "2 taken as not exact", 0),
        ("0.4.0", "Faster   0.833 ± 1.492", 0),
    ],
)
def test_a_job_opens(stored, release, cell, n_players):
    assert cell in rephase_cli("report", stored / release / "job")
    assert (stored / release / "job/report.html").read_text().count("<audio") == n_players


def test_a_training_of_the_former_default_says_which_model_to_name(stored):
    same_data = "dataset.count=2", "dataset.seconds=0.2", "stft.n_fft=16"
    printed = rephase_cli("train", *same_data, "logger=none", "output_dir=0.1.0/training", cwd=stored, fails=True)
    assert "holds a training with model=gated_mlp_cpu" in printed


@pytest.mark.parametrize(("before", "now"), migrations.MOVED_TARGETS.items())
def test_a_moved_class_is_found_by_its_former_name(before, now):
    moved = migrations.with_moved_targets({"init": [{"_target_": before}]})["init"][0]
    assert f"{target_of(moved).__module__}.{target_of(moved).__name__}" == now


def test_a_job_and_a_command_may_name_a_class_that_has_moved(stored):
    former = "rephase.solvers.mel.MelInversion"
    assert former in (stored / "0.3.0/mel_job/config.yaml").read_text()
    assert Job.load(stored / "0.3.0/mel_job").config["solver"]["_target_"] == migrations.MOVED_TARGETS[former]
    rest = "task=mel dataset.count=1 dataset.seconds=0.3 metrics=[ser] logger=none workers=1 output_dir=out"
    rephase_cli("run", "solver=mel", f"solver._target_={former}", *rest.split(), cwd=stored)
    assert Job.load(stored / "out").config["solver"]["_target_"] == migrations.MOVED_TARGETS[former]


def test_a_job_of_a_later_release_is_refused_by_name(stored):
    record = stored / "0.3.0/job/job.json"
    record.write_text(record.read_text().replace('"format_version": 1', '"format_version": 99'))
    assert "format version 99" in rephase_cli("report", record.parent, fails=True)


@pytest.mark.parametrize(
    ("release", "means", "seconds"), [("0.1.0", ["5.0", "3.0"], {""}), ("0.4.0", ["2.0", "4.0"], {"0.7", "0.8"})]
)
def test_listening_results_open(stored, release, means, seconds):
    rephase_cli("listen", "analyze", "test.key.json", "answers.json", cwd=stored / release)
    assert [row["mean"] for row in rows_of(stored / release / "test-results/means.csv")] == means
    assert {row["seconds"] for row in rows_of(stored / release / "test-results/ratings.csv")} == seconds


def test_a_preset_file_means_what_it_did():
    array = rephase.spectrogram(np.sin(np.arange(1600) ** 2 / 4000), SAMPLES / "0.2.0/preset.yaml")
    assert array.shape == (8, 23)
    assert (array.mean(), array[3, 9]) == pytest.approx((0.57334, 0.99390), abs=1e-4)


def test_a_detected_preset_file_reads_its_picture(tmp_path):
    arguments = (ROOT / "docs/images/picture.png", tmp_path / "out.wav", "--preset", SAMPLES / "0.3.0/picture.yaml")
    assert "3.00 s" in rephase_cli("invert", *arguments)
    drawn, sound = synthetic(count=1, seconds=3.0)[0].load()[0], soundfile.read(tmp_path / "out.wav")[0]
    assert rephase.metrics.pesq(drawn, sound, 16000) > 4.0


def test_a_preset_file_of_standardised_bands_means_what_it_did():
    array = rephase.spectrogram(np.sin(np.arange(1600) ** 2 / 4000), SAMPLES / "0.4.0/bands.yaml")
    assert array.shape == (8, 5)
    assert (array[3, 2], array[5, 1]) == pytest.approx((0.53651, -1.22205), abs=1e-4)


@pytest.mark.parametrize("axis", ["log", "mel"])
def test_a_detected_preset_file_reads_its_figure_with_its_axis_and_colours(axis):
    sound = rephase.invert(SAMPLES / f"0.4.0/{axis}.png", SAMPLES / f"0.4.0/{axis}.yaml")
    drawn = synthetic(count=1, seconds=1.0)[0].load()[0]
    assert rephase.metrics.stoi(drawn[:15800], sound[:15800], 16000) > 0.95
