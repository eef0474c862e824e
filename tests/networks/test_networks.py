import json
import pickle
from functools import partial
from multiprocessing.reduction import ForkingPickler

import numpy as np
import pytest
import safetensors.numpy
import torch
from torch.utils._pytree import tree_leaves

import rephase
from rephase.data.degrade import blurred
from rephase.data.generated import synthetic
from rephase.dsp.differences import bin_advance, window_delay
from rephase.lab.training.batches import Batches
from rephase.networks.baselines import RULES
from rephase.networks.conv import features
from rephase.networks.conv.block import block
from rephase.networks.conv.damage import draw_magnitude
from rephase.networks.conv.network import ConvNet
from rephase.networks.conv.pair import ConvPair
from rephase.networks.corpus import Corpus
from rephase.networks.mel.network import MelNet
from rephase.networks.mlp.band import BandMLP
from rephase.networks.mlp.features import band_inputs, log_input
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


@pytest.fixture(scope="module")
def shipped():
    network = ConvPair()
    network.start_from(ModelFile.load(SHIPPED))
    return network


def saved(network, path, **fields):
    ModelFile(network.kind, network.architecture, network.weights(), **fields).save(path)
    return path


def test_the_corpus_is_mapped_and_never_copied(corpus):
    np.testing.assert_array_equal(
        corpus.excerpt(1, -3, 10), np.pad(synthetic("train", 2, 1.0)[1].load()[0][:7], (3, 0))
    )
    assert isinstance(corpus._samples.base, np.memmap)
    assert len(pickle.dumps(corpus)) < 2000


@pytest.mark.parametrize("build", [lambda: GatedMLP(STFT, units=4), ConvNet, ConvPair, MelNet])
def test_a_spawned_loader_worker_draws_the_same_batch(corpus, build):
    batches = Batches(partial(build().draw_batch, corpus), 1, (0,))
    sent = pickle.loads(ForkingPickler.dumps(pickle.loads(ForkingPickler.dumps(batches))[0]))
    found, expected = ([each for each in tree_leaves(batch) if not callable(each)] for batch in (sent, batches[0]))
    np.testing.assert_equal(found, expected)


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
        corpus.spectra(STFT, np.random.default_rng(0), 5, 5),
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


@pytest.mark.parametrize("n_fft", [16, 63, 128])
def test_a_band_is_relative_to_its_centre_and_mirrors_at_the_ends(voice, n_fft):
    stft, frames = rephase.STFT(n_fft), voice[5000 : 5000 + 5 * n_fft].reshape(5, n_fft)
    whole = np.log(abs(np.fft.fft(frames)) + 1e-6)
    found = band_inputs(whole[None, :, : stft.n_bins], stft, 12)
    for k in (0, 3, stft.n_bins - 1):
        expected = whole[:, np.arange(k - 12, k + 13) % n_fft] - whole[2, k]
        expected[2, 12] = whole[2, k]
        np.testing.assert_allclose(found[k], expected, atol=1e-3)


def test_the_band_networks_targets_follow_equations_9_and_16(corpus):
    network, rng = BandMLP(STFT, batch_size=3, bins_per_frame=50), np.random.default_rng(0)
    found = network.draw_batch(corpus, np.random.default_rng(0))["target"]
    half = corpus.spectra(STFT, rng, 3, 5).repeat(50, axis=0)
    phase, k, each = np.angle(np.fft.fft(np.fft.irfft(half))), rng.integers(65, size=150), np.arange(150)
    centred = phase[:, 2] + 2 * np.pi * np.arange(128) / 128 * 127 / 2
    expected = [phase[each, 3, k] - phase[each, 2, k] - 2 * np.pi * k * 16 / 128]
    expected += [centred[each, k] - centred[each, k + hop] for hop in range(1, 7)]
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * np.transpose(expected)), atol=1e-2)


@pytest.mark.parametrize("is_default", [False, True])
def test_the_saved_band_network_predicts_what_torch_does(tmp_path, corpus, voice, is_default):
    network = BandMLP(STFT, units=8, shared_trunk=is_default, whiten=is_default)
    network.fit_statistics(corpus)
    magnitude = abs(STFT.forward(voice[:4000]))
    found = load_predictor(saved(network, tmp_path / "m", stft=SAVED_STFT, sr=16000))(rephase.Problem(magnitude, STFT))
    outputs = network(torch.from_numpy(band_inputs(log_input(magnitude.T[None, 98:103]), STFT, 12))).detach().numpy()
    expected = outputs[:, 0] + bin_advance(STFT), outputs[:-6, 6] + 6 * np.pi * 127 / 128
    for angles, wanted in zip((found.time, found.frequency[6]), expected, strict=True):
        np.testing.assert_allclose(np.exp(1j * angles[:, 100]), np.exp(1j * wanted), atol=1e-4)


def test_the_rules_are_exact_where_their_assumptions_hold():
    def errors(rule, signal, stft):
        spectrum = stft.forward(signal)
        true, found = rephase.phase_differences(spectrum, [1, 3]), RULES[rule](rephase.Problem(abs(spectrum), stft))
        pairs = [(true.time, found.time), *((true.frequency[hop], found.frequency[hop]) for hop in (1, 3))]
        return [np.average(1 - np.cos(a - b), weights=abs(spectrum)[: len(a), : a.shape[1]] ** 4) for a, b in pairs]

    time, gaussian = np.arange(4000.0), rephase.STFT(256, 16, window=("gaussian", 30))
    chirp = np.cos(0.5 * time + 2e-4 * time**2) * np.exp(-(((time - 2000) / 400) ** 2))
    assert max(errors("pghi_formula", chirp, gaussian)) < 1e-3 < 0.01 < max(errors("constant", chirp, gaussian))
    assert max(errors("constant", (time == 2048) * 1.0, rephase.STFT(256, 128))[1:]) < 1e-3


@pytest.mark.parametrize(("n_fft", "n_frames"), [(512, 150), (30, 40), (255, 1), (8192, 70)])
def test_the_streaming_kernel_predicts_what_torch_does(shipped, voice, n_fft, n_frames):
    network, stft = shipped.exact, rephase.STFT(n_fft, 100 if n_fft > 200 else 8)
    problem = rephase.Problem(abs(stft.forward(voice))[:, 5 : 5 + n_frames], stft)
    inputs = torch.from_numpy(features.inputs(problem.frames, stft)).permute(1, 2, 0)
    x, y = network(inputs, torch.from_numpy(features.conditions(stft))).detach().numpy()
    expected, found = (x + 1j * y).swapaxes(1, 2), load_predictor()(problem)
    vectors = found.time_confidence * np.exp(1j * (found.time - bin_advance(stft)[:, None]))
    np.testing.assert_allclose(vectors, expected[0, :, :-1], rtol=2e-3, atol=2e-3)
    for hop, angle in found.frequency.items():
        vectors = found.frequency_confidence[hop] * np.exp(1j * (angle - hop * window_delay(stft)))
        np.testing.assert_allclose(vectors, expected[hop, :-hop], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("is_observed", [False, True])
@pytest.mark.usefixtures("no_skipping")
def test_the_restorer_finds_what_torch_does(shipped, voice, is_observed):
    stft = rephase.STFT(400, 100)
    problem = rephase.Problem(blurred(abs(stft.forward(voice.astype(float))), 1, 0.7), stft)
    observed, seen = None, np.zeros((features.N_OBSERVED_INPUTS, *problem.frames.shape), np.float32)
    if is_observed:
        observed = problem.phasors_of(np.angle(stft.forward(voice + voice[::-1])))
        consistent = stft.forward(stft.inverse((problem.frames * observed).T)).T
        seen = features.observed_inputs(problem.frames, observed, consistent, stft)
    inputs = torch.from_numpy(np.concatenate([features.inputs(problem.frames, stft), seen])).permute(1, 2, 0)
    conditions = torch.from_numpy(features.restorer_conditions(stft, False, is_observed))
    vectors, log_gain, error, (x, y) = (
        each.detach().numpy() for each in shipped.restorer.all_outputs(inputs, conditions)
    )
    differences, gain, prior = load_predictor().restore(problem, observed)
    np.testing.assert_allclose(differences.time_confidence.T, np.hypot(*vectors[:, 0, :-1]), rtol=5e-3, atol=5e-3)
    np.testing.assert_allclose(np.log(gain), log_gain, atol=5e-3)
    if is_observed:
        np.testing.assert_allclose(prior, observed * (x + 1j * y), rtol=5e-3, atol=5e-3)
    else:
        np.testing.assert_allclose(load_predictor().expected_error(problem.frames, stft, 0), error, rtol=2e-3)


def test_the_restorer_skips_what_is_inaudible_but_not_a_tools_floor():
    magnitude = np.random.default_rng(0).rayleigh(size=(STFT.n_bins, 40)).astype("f4")
    magnitude[32:48], magnitude[48:] = 1e-4 * magnitude.max(), 1e-5 * magnitude[48:]  # the first is librosa's top_db
    gain = load_predictor().restore(rephase.Problem(magnitude, STFT), None).gain
    assert (gain[:, :48] != 1).mean() > 0.99
    assert (gain[:, 48:] == 1).all()


@pytest.mark.usefixtures("no_skipping")
def test_a_pair_that_starts_from_a_conv_model_first_predicts_what_that_did(tmp_path, voice):
    pair, problem = ConvPair(), rephase.Problem(abs(STFT.forward(voice[:2000])), STFT)
    pair.start_from(ModelFile.load(saved(ConvNet(), tmp_path / "conv")))
    expected, restorer = load_predictor(tmp_path / "conv")(problem), load_predictor(saved(pair, tmp_path / "pair"))
    differences, gain, _ = restorer.restore(problem, None)
    np.testing.assert_allclose(differences.time_confidence, expected.time_confidence, rtol=1e-4)
    assert (gain == 1).all()
    with pytest.raises(rephase.InputError, match="does not fit"):
        ConvPair(n_hops=4).start_from(ModelFile.load(tmp_path / "conv"))
    with pytest.raises(rephase.InputError, match="input statistics"):
        GatedMLP(STFT, units=4).start_from(ModelFile.load(saved(GatedMLP(STFT, units=4), tmp_path / "mlp")))


def test_an_autoencoder_learns_and_every_damaged_example_is_usable(corpus):
    network, rng = ConvPair(damaged_crops=60, autoencoder_steps=60), np.random.default_rng(1)
    magnitude = draw_magnitude(corpus, network.exact.odds(corpus), rng)

    def errors():
        return np.array([abs(np.log((each(magnitude, rng) + 1e-4) / (magnitude + 1e-4))).mean() for each in coders])

    coders = network._autoencoders
    before = errors()
    network.fit_statistics(corpus)
    assert (errors() < before).all()
    examples = network.draw_batch(corpus, rng)["restorer"]
    assert all(np.isfinite(array).all() and array.dtype == np.float32 for each in examples for array in each.values())
    assert 0 < sum(np.array_equal(each["given"], each["wanted"]) for each in examples) < 20
    assert 5 < sum(each["phase_error"].any() for each in examples) < 30


def test_the_block_kernel_has_torchs_values_and_gradients():
    torch.manual_seed(0)
    probe, *tensors = map(torch.randn, [(7, 12, 32), (7, 12, 32), (32, 3, 3), (32, 32), (32,), (32, 32)])
    results = []
    for dtype in (torch.float32, torch.float64):  # float64 goes to torch's own
        inputs = [tensor.to(dtype).clone().requires_grad_() for tensor in tensors]
        output = block(*inputs, (2, 3))
        results.append([output, *torch.autograd.grad((output * probe).sum(), inputs)])
    torch.testing.assert_close(*results, check_dtype=False, atol=1e-3, rtol=1e-4)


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
    ModelFile(**vars(model) | {"architecture": model.architecture | {"restorer": model.architecture["exact"]}}).save(
        tmp_path / "misfit"
    )
    torch.save({"a": torch.ones(1)}, tmp_path / "pickle")
    (tmp_path / "cut").write_bytes(SHIPPED.read_bytes()[:-100])
    safetensors.numpy.save_file({"a": np.ones(1)}, tmp_path / "foreign")
    safetensors.numpy.save_file({"a": np.ones(1)}, tmp_path / "newer", {"rephase": json.dumps({"format_version": 3})})
    for name, message in {
        "misfit": "do not fit",
        "pickle": "not a rephase model",
        "cut": "damaged",
        "foreign": "not written by",
        "newer": "Upgrade",
    }.items():
        with pytest.raises(rephase.InputError, match=message):
            load_predictor(tmp_path / name)
