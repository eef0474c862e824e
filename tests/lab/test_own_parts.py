"""A user's networks and solvers."""

import numpy as np
import pytest

import rephase
from rephase.lab.running.models import Model
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import load_predictor

NETWORKS = """
import torch
from torch import nn
from rephase.networks.conv.network import ConvNet
from rephase.networks.mlp.network import GatedMLP

class Plain(nn.Module):
    def __init__(self, outputs=3, angle=0.0):
        super().__init__()
        self.layer, self.norm, self.angle = nn.Conv2d(1, outputs, 3, padding=1), nn.BatchNorm2d(1), angle
    def forward(self, log):
        return self.angle + 0 * self.layer(self.norm(log))

class Causal(nn.Module):
    def __init__(self, ahead=0):
        super().__init__()
        self.layer, self.ahead = nn.Conv2d(1, 2, 3, padding=(1, 0)), ahead
    def forward(self, log):
        return self.layer(nn.functional.pad(log, (2 - self.ahead, self.ahead)))

class SteadyMLP(GatedMLP):
    def forward(self, log):
        return [0.5 + 0 * each for each in super().forward(log)]

class SteadyConv(ConvNet):
    def forward(self, inputs, conditions):
        return 0 * super().forward(inputs, conditions) + torch.tensor([0.8776, 0.4794])[:, None, None, None]

class OtherLoss(GatedMLP):
    def losses(self, batch):
        return {name: 2 * value for name, value in super().losses(batch).items()}
"""
PLAIN = ["model=shipped", "+model.network._target_=own_networks.Plain"]


@pytest.fixture(autouse=True)
def networks(write_module):
    write_module("own_networks", NETWORKS)


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        (PLAIN, ["+model.network.angle=0.5"]),
        (["model=gated_mlp_cpu", "model.network._target_=own_networks.SteadyMLP"], ["model.network.units=4"]),
        (["model=conv", "model.network._target_=own_networks.SteadyConv"], ["model.network.batch_size=1"]),
    ],
)
def test_a_network_runs_with_its_own_forward_and_the_options_it_was_trained_with(
    trained, configure, voice, overrides, options
):
    folder, stft = trained(*overrides, *options), rephase.STFT(64)
    model = Model.of(configure(*overrides, f"model.path={folder}")["model"])
    found = model.predictor()(rephase.Problem(abs(stft.forward(voice[:800])), stft, 16000))
    advance = 2 * np.pi * np.arange(33)[:, None] * 16 / 64
    np.testing.assert_allclose(np.exp(1j * (found.time - advance)), np.exp(0.5j), atol=1e-3)
    np.testing.assert_allclose(np.exp(1j * found.frequency[2]), np.exp(0.5j), atol=0.1)


def test_a_plain_module_feeds_every_second_stage(trained, run):
    common = [*PLAIN, f"model.path={trained(*PLAIN)}", "dataset.count=1"]
    for solver in ("ls", "wls", "avg", "mln", "mlc", "ml_ifpd", "ml_confidence", "auto"):
        job = run(*common, "stft.n_fft=64", f"solver={solver}")
        assert (len(job.scores("spectral_convergence")), job.record["model"]["kind"]) == (1, "own_networks.Plain")
    with pytest.raises(rephase.InputError, match="trained for n_fft=64"):
        run(*common, "solver=ls")
    with pytest.raises(rephase.InputError, match="runs no code by itself"):
        run(*common, "model.network._target_=own_networks.SteadyConv", "solver=ls")


@pytest.mark.parametrize("ahead", [0, 1])
def test_only_a_causal_network_drives_a_stream(trained, run, ahead):
    model = ["model=shipped", "+model.network._target_=own_networks.Causal", f"+model.network.ahead={ahead}"]
    job = [*model, f"model.path={trained(*model)}", "dataset.count=1", "stft.n_fft=64", "solver=stream"]
    if ahead:
        with pytest.raises(rephase.InputError, match="looks at later frames"):
            run(*job)
    else:
        assert run(*job, "solver.exact=true").record["model"]["kind"] == "own_networks.Causal"


def test_a_subclass_that_only_trains_differently_needs_no_code_to_run(trained):
    folder = trained("model=gated_mlp_cpu", "model.network._target_=own_networks.OtherLoss", "model.network.units=4")
    assert ModelFile.load(folder / "model.safetensors").kind == "gated_mlp"
    assert load_predictor(folder)(rephase.Problem(np.ones((33, 5)), rephase.STFT(64))).time.shape == (33, 4)


def test_a_module_that_breaks_the_contract_is_told_how(trained):
    with pytest.raises(rephase.InputError, match=r"Plain must return a tensor \(8, 2 to 9 channels, 33, 32\)"):
        trained(*PLAIN, "+model.network.outputs=1")


SOLVERS = """
import time
import numpy as np
import rephase
from rephase.data.audio import resample

def waveform(problem):
    return rephase.reconstruct(problem.magnitude, "pghi", hop_length=128, length=problem.length)

def at_another_rate(problem):
    return resample(waveform(problem), problem.sr, 48000)[None, :-300], 48000

def doubled(problem):
    return 2 * problem.stft.forward(waveform(problem))

def half(problem):
    return waveform(problem)[::2]

def in_the_tools_frames(problem):
    return problem.stft.inverse(problem.magnitude * np.exp(1j * rephase.estimate_phase(
        problem.magnitude, "pghi", hop_length=256, center=False)), problem.length)

CLOCK = [0.0]

class Lazy:
    def __call__(self, problem):
        CLOCK[0] += 1 if hasattr(self, "model") else 100
        self.model, problem.magnitude[:] = True, 0
        return np.zeros(problem.magnitude.shape)
"""


def test_a_solver_may_return_a_waveform(run, write_module):
    write_module("own_solvers", SOLVERS)
    metrics = "metrics=[spectral_convergence,consistency]"
    expected = run("solver=pghi").scores("spectral_convergence")
    same, resampled = (
        run("solver=spsi", f"solver._target_=own_solvers.{f}", metrics) for f in ("waveform", "at_another_rate")
    )
    assert same.scores("spectral_convergence") == pytest.approx(expected)
    assert all("gives a waveform" in note for _, _, note in same.notes()) and len(same.notes()) == 2
    assert same.record["model"] is None
    assert max(resampled.scores("spectral_convergence").values()) < -12
    assert resampled.record["items"][0]["changes"] == ["resampled from 48000 Hz", "padded at the end"]
    with pytest.raises(rephase.InputError, match=r"lasts 0\.25 s, but its reference 0\.50 s"):
        run("solver=spsi", "solver._target_=own_solvers.half")


def test_a_solver_may_return_a_complex_spectrogram(run, write_module):
    write_module("own_solvers", SOLVERS)
    job = run("solver=spsi", "solver._target_=own_solvers.doubled", "metrics=[consistency]")
    assert max(job.scores("consistency").values()) < -60
    item = next(iter(job.items))
    np.testing.assert_allclose(job.audio(item)[0], 2 * run("solver=pghi").audio(item)[0], atol=1e-4)


def test_a_waveform_in_a_presets_frames_is_put_in_time(run, write_module):
    write_module("own_solvers", SOLVERS)
    own, ours = (
        run("task=mel", "task.preset=hifigan", *more).scores("spectral_convergence")
        for more in (["solver=spsi", "solver._target_=own_solvers.in_the_tools_frames"], ["solver=pghi"])
    )
    assert own == pytest.approx(ours, abs=1)


def test_a_users_solver_is_timed_without_its_warm_up(run, write_module, monkeypatch):
    write_module("own_solvers", SOLVERS)
    monkeypatch.setattr("time.perf_counter", lambda: __import__("own_solvers").CLOCK[0])
    job = run("solver=spsi", "solver._target_=own_solvers.Lazy")
    assert [item["seconds"] for item in job.items.values()] == [1, 1]
    assert job.audio("synthetic/speech-000")[0].any()
