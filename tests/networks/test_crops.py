"""What the convolutional networks start from, and the ends of their training crops."""

import numpy as np
import pytest
import torch

import rephase
from rephase.data.generated import synthetic
from rephase.data.recording import Recording
from rephase.lab.tasks import Retrieval
from rephase.lab.training.own_network import Crops
from rephase.networks.conv import examples
from rephase.networks.conv.network import ConvNet
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile


@pytest.mark.parametrize(("channels", "dilations"), [(16, [[1, 1], [2, 3]]), (16, [[1, 2], [1, 1], [3, 1], [2, 3]])])
def test_a_grown_network_computes_the_same_and_all_of_it_learns(channels, dilations):
    torch.manual_seed(0)
    small, large = ConvNet(8, [[1, 1], [2, 3]]), ConvNet(channels, dilations)
    large.start_from(ModelFile(small.kind, small.architecture, small.weights()))
    given = torch.randn(9, 16, small.n_inputs), torch.rand(small.n_conditions)
    torch.testing.assert_close(large(*given), small(*given), atol=1e-4, rtol=1e-4)
    optimiser = torch.optim.SGD(large.parameters(), 1e-3)
    for _ in range(3):
        optimiser.zero_grad()
        large(*given).square().mean().backward()
        optimiser.step()
    assert large.layers["depthwise"].grad[0].flatten(2).any(2).float().mean() > 0.9


def test_pruning_drops_the_blocks_not_named_and_the_channels_that_do_nothing():
    torch.manual_seed(0)
    large, small = ConvNet(12, [[1, 1], [1, 2], [2, 3]]), ConvNet(8, [[1, 1], [2, 3]])
    with torch.no_grad():
        layers, idle = large.layers, [1, 4, 5, 10]
        layers["mix"][:, 1] = layers["depthwise"][:, :, idle] = layers["output"][..., idle] = 0
        layers["mix"][:, 0, :, :4] = layers["mix"][:, 2, :, 3:7] = 0
    small.start_from(ModelFile(large.kind, large.architecture, large.weights()))
    inputs, conditions = torch.randn(9, 20, large.n_inputs), torch.rand(large.n_conditions)
    torch.testing.assert_close(small(inputs, conditions), large(inputs, conditions))
    with pytest.raises(rephase.InputError, match="does not fit"):
        ConvNet(8, [[1, 1], [1, 7]]).start_from(ModelFile(large.kind, large.architecture, large.weights()))


def test_some_crops_start_as_a_reflected_signal_does(tmp_path):
    """A frame that is centred on a reflection is symmetric, and so its spectrum is real."""
    Corpus.write(tmp_path / "training.f32", synthetic("train", 1, 4.0), None, None)
    corpus, stft, rng = Corpus(tmp_path / "training.f32"), rephase.STFT(64, center=False), np.random.default_rng(0)
    frames = np.array([examples.draw_spectrum(corpus, np.ones(1), 0, stft, rng)[0] for _ in range(400)])
    is_real = abs(frames.imag).max(axis=1) < 1e-4 * abs(frames).max(axis=1)
    assert 0.02 < is_real.mean() < 0.12


def test_a_plain_modules_crop_stays_inside_its_recording(tmp_path):
    Corpus.write(tmp_path / "training.f32", [Recording("level", lambda: (np.full(600, 0.5), 16000))], None, None)
    corpus, rng, stft = Corpus(tmp_path / "training.f32"), np.random.default_rng(0), rephase.STFT(64)
    for _ in range(10):
        crop = Crops(Retrieval(), stft, 16000, frames=32, margin=0).draw(corpus, rng)
        np.testing.assert_allclose(stft.inverse(crop["target"]), 0.5, atol=1e-5)
    assert corpus.excerpt(*corpus.place_inside(rng, 602), 602)[-3:].tolist() == [0.5, 0, 0]
