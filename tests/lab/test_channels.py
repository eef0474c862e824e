"""Jobs on stereo, on music and on mixtures, as a user runs them."""

import json

import numpy as np
import pytest
import soundfile
from helpers import rephase_cli, rows_of

from rephase import InputError, metrics
from rephase.data.generated import synthetic

QUICK = ["logger=none", "workers=1", "report=false"]


@pytest.fixture(scope="module")
def music(tmp_path_factory):
    root = tmp_path_factory.mktemp("music")
    for index in range(2):
        time = np.arange(24000) / 16000
        x = sum(np.sin(k * (1000 + 300 * index) * time + k * np.sin(30 * time)) / k for k in range(1, 9)) / 5
        soundfile.write(root / f"{index}.wav", np.stack([x, 0.6 * x + 0.2 * np.roll(x, 500)], axis=1), 16000)
    return root


def means(folder):
    rows = rows_of(folder / "scores.csv")
    return {
        name: np.mean([float(row["value"]) for row in rows if row["metric"] == name])
        for name in {row["metric"] for row in rows}
    }


def test_a_run_on_stereo_music_says_what_it_did_and_what_would_suit(tmp_path, music):
    printed = rephase_cli("run", "dataset=folder", f"dataset.root={music}", *QUICK, f"output_dir={tmp_path}")
    assert "2 of 2 recordings were mixed down" in printed
    assert "2 of 2 recordings do not sound like speech, which PESQ and STOI are made for" in printed
    assert printed.index("Spectral convergence") < printed.index("PESQ")


def test_kept_channels_are_solved_together_saved_and_scored(tmp_path, music):
    run = ["run", "dataset=folder", f"dataset.root={music}", "channels=keep", *QUICK]
    scored = "metrics=[stereo_image,spectral_convergence]"
    assert "mixed down" not in rephase_cli(*run, scored, f"output_dir={tmp_path / 'a'}")
    rephase_cli(*run, scored, "stereo=false", f"output_dir={tmp_path / 'b'}")
    together, apart = means(tmp_path / "a"), means(tmp_path / "b")
    assert together["stereo_image/correlation"] < 0.1
    assert together["stereo_image/mono_sum"] < apart["stereo_image/mono_sum"] - 5
    assert together["spectral_convergence"] < -25
    assert all(item["plan"]["together"] for item in json.loads((tmp_path / "a/job.json").read_text())["items"])

    (outside := tmp_path / "outside").mkdir()
    for index, path in enumerate(sorted((tmp_path / "a/audio").glob("*.wav"))):
        (outside / f"{index}.wav").write_bytes(path.read_bytes())
    rephase_cli(*run, scored, "solver=files", f"solver.root={outside}", f"output_dir={tmp_path / 'c'}")
    assert means(tmp_path / "c") == pytest.approx(together)


def test_separation_uses_the_mixture(tmp_path):
    data = "dataset.count=2", "dataset.seconds=1", "dataset.kinds=[speech]", "task=separation", "metrics=[sdr]"
    rephase_cli("run", "-m", "solver=observed,misi,auto", *data, *QUICK, f"output_dir={tmp_path}")
    sdr = {name: means(next(tmp_path.glob(f"{name}-*")))["sdr"] for name in ("observed", "misi", "auto")}
    assert sdr["observed"] + 10 < sdr["misi"] < sdr["auto"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["stereo=true"], "channels=keep"),
        (["channels=both"], "Choices: keep, mix"),
        (["metrics=[stereo_image]"], "channels=keep"),
        (["solver=misi"], "task=separation"),
        (["task=separation", "dataset.count=1"], "only one"),
    ],
)
def test_mistakes(tmp_path, overrides, message):
    assert message in rephase_cli("run", "dataset.count=2", *overrides, *QUICK, f"output_dir={tmp_path}", fails=True)


def test_zimtohrli_hears_what_pesq_cannot():
    pytest.importorskip("zimtohrli")
    x, sr = synthetic(count=2, seconds=1.0, rate=48000)[1].load()
    whistle = x + np.sin(2 * np.pi * 11000 * np.arange(len(x)) / sr) / 10
    assert metrics.pesq(x, whistle, sr) > 4.3
    assert metrics.zimtohrli(x, whistle, sr) < metrics.zimtohrli(x, x, sr) - 0.3
    with pytest.raises(InputError, match="silent"):
        metrics.zimtohrli(0 * x, x, sr)
