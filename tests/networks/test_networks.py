import json
import pickle

import numpy as np
import pytest
import safetensors.numpy
import torch

import rephase
from rephase.data.generated import synthetic
from rephase.dsp.differences import bin_advance, window_delay
from rephase.networks.conv import features
from rephase.networks.conv.depthwise import depthwise
from rephase.networks.conv.network import ConvNet
from rephase.networks.corpus import Corpus
from rephase.networks.mlp.features import log_input
from rephase.networks.mlp.network import GatedMLP
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED, load_predictor

STFT = rephase.STFT(128, 16, window="hamming")
SAVED_STFT = {"n_fft": 128, "hop_length": 16, "win_length": 128, "window": "hamming"}


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    path = tmp_path_factory.mktemp("corpus") / "training.f32"
    Corpus.write(path, synthetic("train", 2, 1.0), None, None)
    return Corpus(path)


def saved(network, path, **fields):
    ModelFile(network.kind, network.architecture, network.weights(), **fields).save(path)
    return path


def test_the_corpus_is_mapped_and_never_copied(corpus):
    np.testing.assert_array_equal(
        corpus.excerpt(1, -3, 10), np.pad(synthetic("train", 2, 1.0)[1].load()[0][:7], (3, 0))
    )
    assert isinstance(corpus._samples.base, np.memmap)
    assert len(pickle.dumps(corpus)) < 2000


def test_the_papers_network_has_seven_trunks_of_four_gated_layers():
    with torch.device("meta"):
        network = GatedMLP(rephase.STFT(512, 64))
    shapes = [[tuple(layer.weight.shape) for layer in trunk] for trunk in network.trunks]
    assert shapes == [[(2048, 5 * 257), *[(2048, 1024)] * 3]] * 7
    assert [head.out_features for head in network.heads] == list(range(257, 250, -1))


def test_the_targets_follow_equations_9_and_16(corpus):
    network = GatedMLP(STFT, units=4, batch_size=5)
    batch, spectra = (
        network.draw_batch(corpus, np.random.default_rng(0)),
        network._spectra(corpus, np.random.default_rng(0), 5, 2),
    )
    k = np.arange(65)
    centred = np.angle(spectra[:, 2]) + 2 * np.pi * k / 128 * 127 / 2
    expected = {
        "if": np.angle(spectra[:, 3] / spectra[:, 2]) - 2 * np.pi * k * 16 / 128,
        "ifpd3": centred[:, :-3] - centred[:, 3:],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(np.exp(1j * batch[name]), np.exp(1j * values), atol=1e-4)


@pytest.mark.parametrize("is_cpu_preset", [False, True])
def test_the_saved_mlp_predicts_what_torch_does(tmp_path, corpus, voice, is_cpu_preset):
    network = GatedMLP(STFT, units=8, shared_trunk=is_cpu_preset, whiten=is_cpu_preset)
    network.fit_statistics(corpus)
    magnitude = abs(STFT.forward(voice))
    found = load_predictor(saved(network, tmp_path / "m", stft=SAVED_STFT, sr=16000))(rephase.Problem(magnitude, STFT))
    outputs = [each[0].detach().numpy() for each in network(torch.from_numpy(log_input(magnitude.T[None, 98:103])))]
    np.testing.assert_allclose(
        np.exp(1j * found.time[:, 100]), np.exp(1j * (outputs[0] + bin_advance(STFT))), atol=1e-4
    )
    np.testing.assert_allclose(
        np.exp(1j * found.frequency[6][:, 100]), np.exp(1j * (outputs[6] + 6 * np.pi * 127 / 128)), atol=1e-4
    )


@pytest.mark.parametrize(("n_fft", "n_frames"), [(512, 150), (30, 40), (255, 1), (8192, 70)])
def test_the_streaming_kernel_predicts_what_torch_does(voice, n_fft, n_frames):
    network, stft = ConvNet(), rephase.STFT(n_fft, 100 if n_fft > 200 else 8)
    network.load_state_dict({name: torch.tensor(values) for name, values in ModelFile.load(SHIPPED).weights.items()})
    problem = rephase.Problem(abs(stft.forward(voice))[:, 5 : 5 + n_frames], stft)
    inputs = torch.from_numpy(features.inputs(problem.frames, stft)).permute(1, 2, 0)
    x, y = network(inputs, torch.from_numpy(features.conditions(stft))).detach().numpy()
    expected, found = (x + 1j * y).swapaxes(1, 2), load_predictor()(problem)
    vectors = found.time_confidence * np.exp(1j * (found.time - bin_advance(stft)[:, None]))
    np.testing.assert_allclose(vectors, expected[0, :, :-1], rtol=2e-3, atol=2e-3)
    for hop, angle in found.frequency.items():
        vectors = found.frequency_confidence[hop] * np.exp(1j * (angle - hop * window_delay(stft)))
        np.testing.assert_allclose(vectors, expected[hop, :-hop], rtol=2e-3, atol=2e-3)


def test_the_depthwise_kernel_has_torchs_values_and_gradients():
    torch.manual_seed(0)
    state, weight, probe = torch.randn(7, 11, 16), torch.randn(16, 3, 3), torch.randn(7, 11, 16)
    results = []
    for dtype in (torch.float32, torch.float64):  # float64 goes to torch's own
        inputs = [tensor.to(dtype).clone().requires_grad_() for tensor in (state, weight)]
        output = depthwise(*inputs, (2, 3))
        results.append([output, *torch.autograd.grad((output * probe).sum(), inputs)])
    torch.testing.assert_close(*results, check_dtype=False, atol=1e-4, rtol=1e-4)


def test_a_model_refuses_a_spectrogram_it_was_not_made_for(tmp_path):
    path, magnitude = (
        saved(GatedMLP(STFT, units=4), tmp_path / "m", stft=SAVED_STFT, sr=16000),
        np.ones((65, 9)),
    )
    right = {"hop_length": 16, "window": "hamming", "sr": 16000}
    assert rephase.reconstruct(magnitude, "mlc", model=path, **right).shape == (128,)
    for change, message in (
        ({"hop_length": 32}, "hop_length=16.*hop_length=32"),
        ({"window": "hann"}, "'hamming'.*'hann'"),
        ({"sr": 8000}, "16000 Hz"),
    ):
        with pytest.raises(rephase.InputError, match=message):
            rephase.reconstruct(magnitude, "mlc", model=path, **right | change)


def test_damaged_and_foreign_model_files_are_refused(tmp_path):
    model = ModelFile.load(SHIPPED)
    ModelFile(**vars(model) | {"architecture": model.architecture | {"channels": 64}}).save(tmp_path / "misfit")
    torch.save({"a": torch.ones(1)}, tmp_path / "pickle")
    (tmp_path / "cut").write_bytes(SHIPPED.read_bytes()[:-100])
    safetensors.numpy.save_file({"a": np.ones(1)}, tmp_path / "foreign")
    safetensors.numpy.save_file({"a": np.ones(1)}, tmp_path / "newer", {"rephase": json.dumps({"format_version": 2})})
    for name, message in {
        "misfit": "do not fit",
        "pickle": "not a rephase model",
        "cut": "damaged",
        "foreign": "not written by",
        "newer": "Upgrade",
    }.items():
        with pytest.raises(rephase.InputError, match=message):
            load_predictor(tmp_path / name)
