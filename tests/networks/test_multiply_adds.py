"""A network's multiply-adds, against torch's count of the same network, or against arithmetic."""

import numpy as np
import pytest
import torch
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

import rephase
from rephase.networks.conv.features import N_CONDITIONS, N_INPUTS
from rephase.networks.conv.network import ConvNet
from rephase.networks.mlp.band import BandMLP
from rephase.networks.mlp.network import GatedMLP
from rephase.networks.model_file import OWN_KIND, ModelFile
from rephase.networks.own.predictor import OwnPredictor
from rephase.networks.predictors import load_predictor

STFT, N_BINS, N_FRAMES = rephase.STFT(64, 16), 33, 50
SAVED_STFT = {"n_fft": 64, "hop_length": 16, "win_length": 64, "window": "hann", "center": True}
PROBLEM = rephase.Problem(np.ones((N_BINS, N_FRAMES), np.float32), STFT, 16000)


def counted(run):
    with torch.no_grad(), FlopCounterMode(display=False) as counter:
        run()
    return counter.get_total_flops() / 2


def predictor_of(network, path):
    ModelFile(network.kind, network.architecture, network.weights(), SAVED_STFT, 16000).save(path)
    return load_predictor(path)


def test_a_convolutional_networks(tmp_path):
    network = ConvNet(channels=8)
    inputs = torch.ones(N_FRAMES, N_BINS, N_INPUTS), torch.ones(N_CONDITIONS)
    found = predictor_of(network, tmp_path / "model").multiply_adds(PROBLEM)
    assert found == pytest.approx(counted(lambda: network(*inputs)), rel=0.02)  # torch blends the weights too


@pytest.mark.parametrize("kind", [GatedMLP, BandMLP])
def test_an_mlps(tmp_path, kind):
    network = kind(STFT, units=8, whiten=False)  # a model file has the whitening folded in
    found = predictor_of(network, tmp_path / "model").multiply_adds(PROBLEM)
    assert found == counted(lambda: network.predict(PROBLEM))


class Sequence(nn.Module):
    def __init__(self, layer):
        super().__init__()
        self.layer = layer

    def forward(self, log_magnitude):
        found = self.layer(log_magnitude[:, 0].mT)
        return (found[0] if isinstance(found, tuple) else found).mT[:, None]


@pytest.mark.parametrize(
    ("layer", "per_frame"),
    [
        (nn.Linear(N_BINS, N_BINS), N_BINS**2),
        (nn.GRU(N_BINS, N_BINS, batch_first=True), 6 * N_BINS**2),
        (nn.LSTM(N_BINS, N_BINS, batch_first=True), 8 * N_BINS**2),
        (nn.TransformerEncoderLayer(N_BINS, 3, 10, batch_first=True), N_BINS * (4 * N_BINS + 20 + 2 * N_FRAMES)),
    ],
)
def test_a_users_network_even_where_torch_fuses_its_layers(layer, per_frame):
    weights = {name: values.numpy() for name, values in Sequence(layer).state_dict().items()}
    model = ModelFile(OWN_KIND, {"output": "phase"}, weights, SAVED_STFT, 16000)
    assert OwnPredictor(Sequence(layer), model).multiply_adds(PROBLEM, None) == per_frame * N_FRAMES
    assert torch.backends.mkldnn.enabled and torch.backends.mha.get_fastpath_enabled()
