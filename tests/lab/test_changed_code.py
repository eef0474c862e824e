"""A training and its model notice when the user's code, or the input that it learnt from, is another."""

import re
import sys

import pytest
from helpers import rephase_cli, rows_of

from rephase import InputError
from rephase.lab.running import own_code
from rephase.lab.running.sources import changed_code, user_code

NETWORK = '''
import torch
from torch import nn
from edited_helper import squash
from rephase.torch import anti_wrapping_loss

WEIGHT = 1

class Net(nn.Module):
    """A docstring."""
    def __init__(self):
        super().__init__()
        self.layer = nn.Conv2d(1, 1, 1)
    def forward(self, log):
        return squash(self.layer(log))

class FromMels(Net):
    def forward(self, log, mel=None):
        return self.layer(log)

def loss(output, target):
    return WEIGHT * anti_wrapping_loss(output, target)
'''
HELPER = """
import lightning
from rephase.data.generated import synthetic

def squash(x):
    return x.tanh()

def sounds(split, count, seconds, **rest):
    return synthetic(split, count, seconds + 0.0)

class Watcher(lightning.Callback):
    every = 1
"""
OWN = ["model=shipped", "+model.network._target_=edited.Net"]
TRAIN = [*OWN, "model.output=phase", "+model.loss._target_=edited.loss"]
MELS = ["model=shipped", "+model.network._target_=edited.FromMels"]


@pytest.fixture(autouse=True)
def edit(write_module, monkeypatch):
    """Write the user's modules with one text replaced, as a new process would find them."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(old="", new=""):
        assert old in NETWORK + HELPER
        write_module("edited", NETWORK.replace(old, new))
        write_module("edited_helper", HELPER.replace(old, new))

    write()
    return write


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("squash(self.layer(log))", "-squash(self.layer(log))", "edited.Net"),
        ("x.tanh()", "x.sin()", "edited_helper.squash"),
        ("from edited_helper import squash", "from torch import sin as squash", "edited.squash"),
        ("WEIGHT = 1", "WEIGHT = 1\ntorch.set_printoptions(3)", "edited"),
        ("WEIGHT = 1", "WEIGHT = 2", ""),
        ("WEIGHT * anti", "2 * anti", ""),
        ("WEIGHT = 1", "import math\ndef unrelated(): ...\nWEIGHT = 1", ""),
        ('"""A docstring."""', "# a comment\n", ""),
        ("\n", "\r\n", ""),
    ],
)
def test_only_what_a_target_can_run_counts(edit, old, new, changed):
    before = user_code({"_target_": "edited.Net"})
    edit(old, new)
    assert changed_code(before, user_code({"_target_": "edited.Net"})) == changed


def test_a_definition_that_is_found_by_reflection_counts(write_module):
    found = []
    for value in (1, 2):
        write_module("reflective", f"def build(kind):\n    return globals()[kind + 'Block']\nResBlock = {value}")
        found.append(user_code({"_target_": "reflective.build", "kind": "Res"}))
    assert changed_code(*found) == "reflective.ResBlock"


def test_an_edited_loss_stops_the_command_and_says_how_to_go_on(edit, tmp_path):
    quick = ["trainer=debug", "dataset.count=2", "dataset.seconds=0.3", "stft.n_fft=32", "logger=none"]
    arguments = ["train", *TRAIN, *quick, "output_dir=out"]
    rephase_cli(*arguments, cwd=tmp_path)
    saved = {path: path.read_bytes() for path in tmp_path.glob("out/*")}
    edit("WEIGHT = 1", "WEIGHT = 100")
    printed = rephase_cli(*arguments, cwd=tmp_path, fails=True)
    assert re.search(r"changed.*: edited\.WEIGHT\..*overwrite=true.*allow_changed_code=true", printed)
    assert saved == {path: path.read_bytes() for path in tmp_path.glob("out/*")}
    printed = rephase_cli(*arguments, "trainer.max_epochs=2", "allow_changed_code=true", cwd=tmp_path)
    assert "goes on under changed code: edited.WEIGHT" in printed
    first, second = (float(row["val/loss"]) for row in rows_of(tmp_path / "out/history.csv"))
    assert second == pytest.approx(100 * first, rel=0.1)
    assert "Resuming" in rephase_cli(*arguments, "trainer.max_epochs=2", cwd=tmp_path)  # that is its code now


def test_a_dataset_and_a_callback_count_too_but_not_rephase(edit, trained, monkeypatch):
    parts = [*TRAIN, "dataset._target_=edited_helper.sounds"]
    callback = "+trainer.callbacks=[{_target_:edited_helper.Watcher}]"
    folder = trained(*parts, callback)
    for old, new, name in (("+ 0.0", "+ 0.1", "sounds"), ("every = 1", "every = 2", "Watcher")):
        edit(old, new)
        with pytest.raises(InputError, match=rf"saved: edited_helper\.{name}\. To start anew"):
            trained(*parts, callback)
    monkeypatch.setattr(own_code, "_file_digest", lambda file: "a later release's")
    trained(*parts, "trainer.max_epochs=2")  # without the edited callback
    assert len(rows_of(folder / "history.csv")) == 2


def test_weights_that_no_longer_fit_are_kept(edit, trained):
    before = (trained(*TRAIN) / "last.ckpt").read_bytes()
    edit("Conv2d(1, 1, 1)", "Conv2d(1, 1, 3, padding=1)")
    with pytest.raises(InputError, match=r"no longer fit the network: .*layer\.weight"):
        trained(*TRAIN, "trainer.max_epochs=2", "allow_changed_code=true")
    assert (trained(*TRAIN, "overwrite=true") / "last.ckpt").read_bytes() != before


def test_old_weights_are_scored_under_a_new_forward_only_knowingly(edit, trained, run, caplog):
    job = [*OWN, f"model.path={trained(*TRAIN)}", "stft.n_fft=64", "solver=network"]
    scores = run(*job).scores("spectral_convergence")
    edit("WEIGHT = 1", "WEIGHT = 2")  # which only the loss reads
    assert run(*job).scores("spectral_convergence") == scores
    edit("x.tanh()", "9 * x")
    with pytest.raises(InputError, match=r"trained: edited_helper\.squash\..*allow_changed_code=true"):
        run(*job)
    assert run(*job, "allow_changed_code=true").scores("spectral_convergence") != scores
    assert "runs under other code than it was trained with" in caplog.text


def test_a_model_of_mels_refuses_any_others(trained, run, tmp_path):
    preset = tmp_path / "tool.yaml"
    preset.write_text(fields := "sr: 16000\nn_fft: 64\nn_mels: 8\n")
    task = ["task=mel", f"task.preset={preset}"]
    folder = trained(*MELS, "model.output=phase", *task)
    job = [*MELS, f"model.path={folder}", "solver=network"]
    assert len(run(*job, *task).scores("spectral_convergence")) == 2
    assert len(run(*job, *task, "task.blur=1").scores("spectral_convergence")) == 2
    with pytest.raises(InputError, match="trained with mel, which comes only with task=mel"):
        run(*job, "stft.n_fft=64", "stft.center=false")
    for field, message in {
        "fmax: 4000": r"another mel filter bank, with bands at 3\d\d, \d+ and 5\d{3} Hz .* and 3\d{3} Hz",
        "fmin: 20": "another mel filter bank",
        "htk: true": "another mel filter bank",
        "norm: null": "another mel filter bank",
        "power: 2": "power=1, not 2",
        "preemphasis: 0.97": "preemphasis=0.0, not 0.97",
        "full_scale: 32768": "full_scale=1.0, not 32768",
    }.items():
        preset.write_text(fields + field)
        with pytest.raises(InputError, match=message):
            run(*job, *task)
        with pytest.raises(InputError, match=message):
            trained(*MELS, "model.output=phase", *task, "trainer.max_epochs=2")
