import os
import re
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import torch
from helpers import SMALL_TRAINING, assert_same_weights, command, convergence, rephase_cli, rows_of, wandb_runs

import rephase
from rephase.data.generated import synthetic
from rephase.networks.baselines import RULES
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED, SHIPPED_MEL, SHIPPED_TAIL, load_predictor


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("train") / "model"
    rephase_cli("train", *SMALL_TRAINING, "model.epochs=12", f"output_dir={folder}")
    return folder


def test_training_learns_logs_its_curves_and_feeds_a_run(trained, tmp_path):
    history, model = rows_of(trained / "history.csv"), ModelFile.load(trained / "model.safetensors")
    assert float(history[-1]["train/loss"]) < float(history[0]["train/loss"]) - 0.03
    assert (model.sr, model.stft["n_fft"], model.training["step"]) == (16000, 128, 360)
    assert model.weights["std"].min() > 0.1
    (run,) = wandb_runs(trained)
    assert sum("val/loss" in row for row in run["history"]) == 12
    common = [
        "run",
        "solver=mlc",
        "dataset.count=2",
        f"model={trained}/",
        "metrics=[first_stage_error]",
        "logger=none",
        "workers=1",
    ]
    rephase_cli(*common, "stft.n_fft=128", f"output_dir={tmp_path}/right")
    assert {row["metric"] for row in rows_of(tmp_path / "right/scores.csv")} >= {
        "first_stage_error/if",
        "first_stage_error/ifpd6",
    }
    assert "was trained for n_fft=128" in rephase_cli(*common, f"output_dir={tmp_path}/wrong", fails=True)


def test_a_short_training_of_the_default_beats_the_constant_on_unseen_signals(trained):
    model = ModelFile.load(trained / "model.safetensors")
    stft, errors = rephase.STFT(**model.stft), []
    for recording in synthetic("test", 4, 1.0):
        spectrum = stft.forward(recording.load()[0])
        true, problem = rephase.phase_differences(spectrum, [1, 2]), rephase.Problem(abs(spectrum), stft)
        stages = load_predictor(trained), RULES["constant"]
        errors.append([list(rephase.metrics.first_stage_error(true, each(problem)).values()) for each in stages])
    learnt, constant = np.mean(errors, axis=0)
    assert model.kind == "gated_mlp_band"
    assert (learnt < 0.85 * constant).all()


def test_a_piped_training_prints_its_progress_and_its_threads_do_not_spin(tmp_path, monkeypatch):
    monkeypatch.delenv("OMP_WAIT_POLICY", raising=False)
    arguments = ["train", *SMALL_TRAINING, "trainer=debug", "trainer.max_epochs=2", "trainer.max_steps=10"]
    printed = rephase_cli(*arguments, "logger=none", f"output_dir={tmp_path}", env={"OMP_DISPLAY_ENV": "verbose"})
    loss = float(rows_of(tmp_path / "history.csv")[0]["val/loss"])
    assert re.search(rf"(?s)Epoch 1/2, batch 1/5, .*Epoch 1/2, batch 5/5, .*val/loss {loss:.4f}\nEpoch 2/2", printed)
    assert "Epoch 2/2, batch 5/5" in printed
    assert set(re.findall(r"GOMP_SPINCOUNT = '(\d+)'", printed)) == {"0"}


def test_a_checkpoint_that_cannot_be_resumed_exactly_gives_no_traceback(trained, tmp_path):
    folder = shutil.copytree(trained, tmp_path / "out")
    arguments = ["train", *SMALL_TRAINING, "model.epochs=13", "logger=none", f"output_dir={folder}"]
    checkpoint = torch.load(trained / "last.ckpt", weights_only=True)
    loop = checkpoint["loops"]["fit_loop"]
    loop["epoch_progress"]["total"]["added_by_a_later_version"] = 0
    torch.save(checkpoint, folder / "last.ckpt")
    assert "resumes it in its own way" in rephase_cli(*arguments)
    assert rows_of(folder / "history.csv")[-1]["step"] == "390"
    loop["epoch_loop.batch_progress"] = {"renamed": 0}
    torch.save(checkpoint, folder / "last.ckpt")
    assert "Use the version of Lightning that wrote it" in rephase_cli(*arguments, fails=True)
    (folder / "last.ckpt").write_bytes(b"cut short")
    assert "last.ckpt is damaged" in rephase_cli(*arguments, fails=True)


@pytest.mark.exhaustive
def test_a_killed_training_resumes_to_the_same_weights(trained, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    arguments = ["train", *SMALL_TRAINING, "model.epochs=12", f"output_dir={tmp_path}"]
    with subprocess.Popen(command(*arguments), stdout=subprocess.DEVNULL, start_new_session=True) as process:
        while process.poll() is None and not (tmp_path / "history.csv").exists():
            time.sleep(0.01)
        os.killpg(process.pid, signal.SIGKILL)
    assert ModelFile.load(tmp_path / "model.safetensors").training["epoch"] < 12
    assert torch.load(tmp_path / "last.ckpt", weights_only=True)["global_step"] >= 30
    assert "Resuming" in rephase_cli(*arguments)
    (run,), (uninterrupted,) = wandb_runs(tmp_path), wandb_runs(trained)
    assert run["run_group"] == tmp_path.name
    assert [row["_step"] for row in run["history"]] == [row["_step"] for row in uninterrupted["history"]]
    assert_same_weights(tmp_path, trained)


@pytest.mark.parametrize(
    ("model", "precision"),
    [
        *((model, "bf16-mixed") for model in ("gated_mlp_band", "conv", "conv_pair", "mel")),
        *(("gated_mlp_band", "bf16-true"), ("conv", "64-true")),
    ],
)
def test_networks_train_in_other_precisions_with_clipping(tmp_path, model, precision):
    quick = ["dataset.seconds=0.5", "dataset.count=2", "stft.n_fft=32", "trainer=debug", "trainer.max_steps=1"]
    quick += ["trainer.limit_val_batches=1", "model.gradient_clip=1", "logger=none"]
    quick += ["model.network.autoencoder_steps=1"] * (model in ("conv_pair", "mel"))
    quick += ["model.network.batch_size=1"] * (model != "conv_pair")
    rephase_cli("train", f"model={model}", f"trainer.precision={precision}", *quick, f"output_dir={tmp_path}")
    stored = ModelFile.load(tmp_path / "model.safetensors")
    assert np.isfinite(stored.training["val/loss"])
    assert {values.dtype.name for values in stored.weights.values()} == {"float32"}
    load_predictor(tmp_path)


def test_the_convolutional_network_trains_for_any_stft(tmp_path):
    rephase_cli("train", "model=conv", "trainer=debug", "dataset.seconds=1", "logger=none", f"output_dir={tmp_path}")
    model = ModelFile.load(tmp_path / "model.safetensors")
    assert (model.kind, model.stft, model.sr) == ("conv", None, None)
    assert np.isfinite(model.training["val/loss"])


@pytest.mark.parametrize(("config", "same_size"), [("conv_pair_small", ""), ("conv_pair", "exact.")])
def test_the_pair_trains_on_from_the_shipped_model_and_restores(tmp_path, voice, config, same_size):
    quick = ["trainer=debug", "dataset.seconds=1", "model.network.autoencoder_steps=4", "logger=none"]
    rephase_cli("train", f"model={config}", f"start_from={SHIPPED}", *quick, f"output_dir={tmp_path}")
    model, parent = ModelFile.load(tmp_path / "model.safetensors"), ModelFile.load(SHIPPED)
    assert model.training["started_from"] == parent.training
    kept = [name for name in parent.weights if name.startswith(same_size)]
    assert 0 < max(abs(model.weights[name] - parent.weights[name]).max() for name in kept) < 0.01
    magnitude = abs(rephase.STFT(512).forward(voice))
    own, shipped = (rephase.reconstruct(magnitude, exact=False, model=path) for path in (tmp_path, None))
    assert not np.array_equal(own, shipped)
    assert convergence(voice, own, rephase.STFT(512)) < -20


def test_the_tail_model_trains_on_from_the_shipped_one_resumes_and_streams(tmp_path, voice):
    arguments = ["train", "model=tail", f"start_from={SHIPPED_TAIL}", "trainer=debug", "dataset.seconds=1"]
    arguments += ["model.network.n_frames=4", "model.fit.schedule=constant", "model.fit.lr=1e-5", "logger=none"]
    rephase_cli(*arguments, f"output_dir={tmp_path}/resumed")
    for name in ("resumed", "whole"):
        rephase_cli(*arguments, "trainer.max_epochs=2", f"output_dir={tmp_path}/{name}")
    assert_same_weights(tmp_path / "resumed", tmp_path / "whole")
    stft = rephase.STFT(512, 256, window="sqrt_hann")
    own, shipped = (
        rephase.Stream(stft, model=path).push(abs(stft.forward(voice))) for path in (tmp_path / "whole", None)
    )
    assert not np.array_equal(own, shipped)
    assert convergence(voice[: len(own)], own, stft) < -15


def test_the_mel_model_trains_resumes_and_inverts(tmp_path, voice):
    quick = ["trainer=debug", "dataset.seconds=1", "model.network.autoencoder_steps=4", "model.network.batch_size=1"]
    arguments = ["train", "model=mel", f"start_from={SHIPPED_MEL}", *quick, "logger=none", f"output_dir={tmp_path}"]
    rephase_cli(*arguments)
    rephase_cli(*arguments, "trainer.max_epochs=2")
    assert ModelFile.load(tmp_path / "model.safetensors").training["step"] == 10
    mel = rephase.spectrogram(voice, "whisper")
    own, shipped = (rephase.invert(mel, "whisper", model=path, length=len(voice)) for path in (tmp_path, None))
    assert not np.array_equal(own, shipped)
    assert convergence(voice, own, rephase.STFT(400)) < -15
