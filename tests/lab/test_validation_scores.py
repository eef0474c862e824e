"""Scoring validation recordings as sound, and picking the saved model by a score."""

import sys

import numpy as np
import pytest
import soundfile
from helpers import assert_same_weights, rephase_cli, rows_of, wandb_runs

from rephase import InputError
from rephase.data.generated import synthetic
from rephase.networks.model_file import ModelFile

CODE = """
import numpy, torch
from torch import nn
from rephase import InputError

class Gain(nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(1))
    def forward(self, log, observed):
        return self.gain * torch.polar(log.exp(), observed)

class Rising(nn.Module):
    def forward(self, output, target):
        return -(output[:, 0] * target.conj()).real.sum() / target.abs().square().sum()

def gain(reference, estimate, sr):
    return float(estimate @ reference / (reference @ reference))

def distance(reference, estimate, sr):
    return abs(gain(reference, estimate, sr) - 0.62)

def both(reference, estimate, sr):
    return {"gain": gain(reference, estimate, sr), "distance": distance(reference, estimate, sr)}

def fragile(reference, estimate, sr):
    if (found := gain(reference, estimate, sr)) > 0.7 and len(reference) > 4000:
        raise InputError("It is too loud.")
    return found
"""
# The gain rises by 0.1 at each step, and an epoch has three.
GAIN = [
    *("model=shipped", "model.output=spectrum", "+model.network._target_=scored.Gain", "model.gradient_clip=null"),
    *("+model.loss._target_=scored.Rising", "+model.optimizer={_target_:torch.optim.SGD,lr:0.1}"),
    *("task=denoising", "task.snr=100", "model.fit.batches_per_epoch=3", "trainer.max_epochs=4"),
]


def scored_by(name, better="lower", best=None):
    metric = f"+validation.metric.{name}={{_target_:scored.{name},better:{better}}}"
    return [f"validation.metrics=[{name}]", metric, f"validation.best={best or name}"]


@pytest.fixture(autouse=True)
def code(write_module, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_module("scored", CODE)


@pytest.fixture
def held_out(tmp_path):
    (folder := tmp_path / "held_out").mkdir()
    for number, seconds in enumerate((0.2, 0.4)):
        soundfile.write(folder / f"{number}.wav", *synthetic("test", 2, seconds=seconds)[number].load())
    return folder


def gain_in(folder):
    return ModelFile.load(folder / "model.safetensors").weights["module.gain"].item()


@pytest.mark.parametrize(
    ("options", "gain"),
    [
        ([], 1.2),
        (scored_by("distance"), 0.6),
        (scored_by("gain", "higher"), 1.2),
        (scored_by("gain", "lower"), 0.3),
        (scored_by("both", best="both/distance"), 0.6),
        ([*scored_by("gain", "lower"), "+trainer.val_check_interval=1"], 0.1),
        (["validation.best=loss"], 1.2),
    ],
)
def test_the_best_model_is_the_saved_one(trained, options, gain):
    assert gain_in(trained(*GAIN, *options)) == pytest.approx(gain, abs=1e-3)


def test_the_best_model_outlasts_a_resume_and_the_training_goes_on_from_the_last(trained):
    trained(*GAIN, *scored_by("distance"), "trainer.max_steps=9")
    folder = trained(*GAIN, *scored_by("distance"))
    facts = ModelFile.load(folder / "model.safetensors").training
    assert (facts["step"], facts["picked_by"], gain_in(folder)) == (6, "val/distance", pytest.approx(0.6, abs=1e-3))
    distances = [float(row["val/distance"]) for row in rows_of(folder / "history.csv")]
    assert distances == pytest.approx([0.32, 0.02, 0.28, 0.58], abs=1e-3)
    assert gain_in(trained(*GAIN, *scored_by("distance"), "trainer.max_steps=3", "overwrite=true")) < 0.31
    with pytest.raises(InputError, match=r"validation\.best=distance, not null"):
        trained(*GAIN, *scored_by("distance")[:2])


def test_a_score_over_fewer_files_does_not_win(trained, held_out, caplog):
    folder = trained(*GAIN, *scored_by("fragile", "higher"), f"validation.root={held_out}")
    assert gain_in(folder) == pytest.approx(0.6, abs=1e-3)
    assert caplog.text.count("val/fragile leaves out a file: It is too loud.") == 1


@pytest.mark.parametrize(
    ("model", "solver"),
    [
        (["model.network.units=4"], "mlc"),
        (["model=degli", "model.network.channels=2", "model.network.layers=1"], "network"),
    ],
)
def test_a_score_is_that_of_a_run_and_changes_no_weight(trained, run, held_out, model, solver):
    model, scores = [*model, f"validation.root={held_out}"], "validation.metrics=[spectral_convergence]"
    model += ["trainer.max_epochs=2", "model.fit.batches_per_epoch=3"]
    folder = trained(*model, scores)
    assert_same_weights(folder, trained(*model, folder="unscored"))
    job = run("dataset=folder", f"dataset.root={held_out}", "stft.n_fft=64", f"solver={solver}", f"model.path={folder}")
    logged = float(rows_of(folder / "history.csv")[-1]["val/spectral_convergence"])
    assert logged == pytest.approx(np.mean(list(job.scores("spectral_convergence").values())), abs=1e-4)
    assert (
        "val/spectral_convergence"
        in rows_of(trained(*model, scores, "trainer.max_epochs=3", folder="unscored") / "history.csv")[-1]
    )


def test_the_scores_and_the_sound_go_to_wandb(tmp_path, held_out):
    quick = ["dataset.count=2", "dataset.seconds=0.3", "stft.n_fft=64", "model.fit.validation_batches=1"]
    options = [*GAIN, *scored_by("distance"), f"validation.root={held_out}", "trainer.max_steps=6"]
    rephase_cli("train", *quick, *options, "trainer.log_every_n_steps=3", "output_dir=out", cwd=tmp_path)
    (run,) = wandb_runs(tmp_path / "out")
    assert [row["val/distance"] for row in run["history"]] == pytest.approx([0.32, 0.02], abs=1e-3)
    assert [row["train/lr"] for row in run["history"]] == pytest.approx([0.1, 0.1])
    assert ["val/reference" in str(row) for row in run["history"]] == [True, False]
    peaks = sorted(np.abs(soundfile.read(path)[0]).max() for path in run["files"].rglob("*.wav"))
    true = [np.abs(soundfile.read(path)[0]).max() for path in held_out.iterdir()]
    assert peaks == pytest.approx(sorted(gain * peak for gain in (0.3, 0.6, 1) for peak in true), abs=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["validation.best=pesq"], r"not among validation\.metrics=\[\]"),
        (["validation.metrics=[pesk]"], "Did you mean 'pesq'"),
        (["validation.metrics=[stoi]", "validation.solver=gla"], "does not use the network"),
        (["validation.metrics=[stoi]", "validation.count=0"], r"validation\.count"),
        ([*GAIN, *scored_by("both")], "none of the scores both/distance, both/gain"),
        (["model=mel_small", "model.network.autoencoder_steps=1", "validation.metrics=[stoi]"], "task=mel"),
    ],
)
def test_a_mistake_is_refused_before_the_first_step(trained, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        trained(*options)
    assert not (tmp_path / "model/history.csv").exists()
