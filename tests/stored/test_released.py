"""What a release stored must open in every later one. Never regenerate these samples: add new ones."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import rephase_cli, rows_of

import rephase
from rephase.networks.predictors import load_predictor


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")


@pytest.mark.parametrize(("name", "expected"), [("training", 3.0128), ("conv.safetensors", 2.9106)])
def test_models_predict_what_they_did(stored, name, expected):
    problem = rephase.Problem(np.arange(1, 46.0).reshape(9, 5) % 7 + 1, rephase.STFT(16))
    assert load_predictor(stored / name)(problem).frequency[1][3, 2] == pytest.approx(expected, abs=1e-3)


def test_a_training_resumes(stored):
    sizes = ["stft.n_fft=16", "model.network.units=2", "model.network.layers=1", "model.network.whiten=false"]
    rest = ["dataset.count=2", "dataset.seconds=0.2", "logger=none", "trainer=debug", "trainer.max_epochs=2"]
    rephase_cli("train", *sizes, *rest, f"output_dir={stored}/training")
    assert [row["step"] for row in rows_of(stored / "training/history.csv")] == ["3", "6"]


def test_a_job_and_listening_results_open(stored):
    assert "14.20 ± 42.32" in rephase_cli("report", stored / "job")
    assert (stored / "job/report.html").read_text().count("<audio") == 4
    rephase_cli("listen", "analyze", stored / "test.key.json", stored / "answers.json")
    assert [row["mean"] for row in rows_of(stored / "test-results/means.csv")] == ["5.0", "3.0"]
