"""The tutorials, as a reader follows them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT, rephase_cli, rows_of

import rephase
from rephase.data.audio import resample
from rephase.data.generated import synthetic
from rephase.networks.model_file import ModelFile

pytestmark = pytest.mark.exhaustive


def follow(page, folder):
    page = (ROOT / "docs/guide" / page).read_text()
    for name, text in re.findall(r"```\w+\n# (mine/\S+)\n(.*?)```", page, re.DOTALL):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    for split, count in (("train", 6), ("test", 3)):
        (folder / split).mkdir()
        for number, recording in enumerate(synthetic(split, count, seconds=1.0, kinds=("speech",))):
            soundfile.write(folder / split / f"{number}.flac", *recording.load())
    env = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "WANDB_MODE": "disabled"}
    env = {**os.environ, **env, "TRAIN": "train", "TEST": "test", "OMP_NUM_THREADS": "1"}
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stderr


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    return follow("tutorial.md", tmp_path_factory.mktemp("tutorial"))


def test_the_second_tutorial_trains_a_vocoder_and_inverts_a_mel_with_it(tmp_path):
    follow("tutorial-vocoder.md", tmp_path)
    training = tmp_path / "outputs/vocoder/0"
    model, history = ModelFile.load(training / "model.safetensors"), rows_of(training / "history.csv")
    assert model.training["recordings"] == 4
    assert {name.split(".")[1] for name in model.weights} == {"body"}
    assert model.training["val/stoi"] == max(float(row["val/stoi"]) for row in history)
    assert {"train/sound", "train/critic", "train/lr", "train/lr_2"} <= history[0].keys()
    assert float(history[-1]["val/loss"]) < float(history[0]["val/loss"])
    page = (tmp_path / "outputs/vocoder/report.html").read_text()
    assert "val/stoi: learning curves" in page
    assert f"at step {model.training['step']}" in page

    table = (tmp_path / "table.tex").read_text()
    auto, network = table.split("\\midrule\n")[1].splitlines()[:-3]
    assert auto.startswith("auto & ")
    assert re.match(
        r"network model=vocoder \(2 seeds\) & 0\.\d{3} \$\\pm\$ 0\.\d{3} \{\[}sd .* 51,810 & 0\.0044 & \d+ s", network
    )
    assert "\\label{tab:paper}" in table
    assert table == (tmp_path / "outputs/paper/report.tex").read_text()

    sound, sr = soundfile.read(tmp_path / "vocoded.wav")
    original = resample(soundfile.read(tmp_path / "test/0.flac")[0], 16000, sr)[: len(sound)]
    assert (sr, len(sound)) == (22050, 22016)
    found, true = (rephase.spectrogram(signal, "hifigan").ravel() for signal in (sound, original))
    assert np.corrcoef(found, true)[0, 1] > 0.5


def test_the_tutorial_trains_sweeps_and_reports(followed):
    folder, printed = followed
    assert len((folder / "mine/my_net.py").read_text().splitlines()) <= 15
    assert "vocoder has no solver.n_iter, so it runs once" in printed
    assert printed.count("Done: vocoder") == 2  # once in each of the two sweeps
    assert len(list(folder.glob("outputs/tutorial/*/job.json"))) == 5
    rows = {row["solver"]: row for row in rows_of(folder / "outputs/tutorial/summary.csv") if row["metric"] != "stoi"}
    assert {name: row["solver.n_iter"] for name, row in rows.items()} == {
        **{f"{solver} n_iter={n}": n for solver in ("gla", "mlc") for n in ("5", "20")},
        "vocoder": "",
    }
    assert float(rows["mlc n_iter=20"]["mean"]) < float(rows["gla n_iter=5"]["mean"]) - 4  # so the network has learnt
    page = (folder / "outputs/tutorial/report.html").read_text()
    assert page.count("Line chart of") == 2
    assert "outputs/tiny (my_net.Tiny), trained for 300 steps" in page


def test_a_model_file_alone_runs_none_of_the_users_code(followed, voice):
    folder, _ = followed
    printed = rephase_cli("run", "solver=mlc", "model=outputs/tiny/", "--config-dir", "mine", cwd=folder, fails=True)
    assert re.search("my_net.Tiny.*--config-dir DIR model=tiny", printed)
    with pytest.raises(rephase.InputError, match="network of your own"):
        rephase.reconstruct(abs(rephase.STFT(512).forward(voice)), "mlc", model=folder / "outputs/tiny")
