"""The tail network: its kernels against their equations, NumPy against torch, and its training."""

import numpy as np
import pytest
import torch
from helpers import convergence, unit
from torch.utils.data import default_convert

import rephase
from rephase import STFT, InputError
from rephase.data.generated import synthetic
from rephase.dsp.half_overlap import window_power
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED_TAIL, load_predictor
from rephase.networks.tail import kernels
from rephase.networks.tail.examples import N_FFT, draw_excerpt
from rephase.networks.tail.features import OpenFrame, Windows
from rephase.networks.tail.losses import sound_loss
from rephase.networks.tail.network import TailNet, least_squares

rng = np.random.default_rng(0)


def real(*shape):
    return rng.standard_normal(shape).astype("f4")


def noise(*shape):
    return real(*shape) + 1j * real(*shape)


@pytest.fixture(scope="module")
def corpus(tmp_path_factory):
    Corpus.write(path := tmp_path_factory.mktemp("corpus") / "audio.f32", synthetic(count=4, seconds=1.0), None, None)
    return Corpus(path)


@pytest.fixture(scope="module")
def shipped():
    model = ModelFile.load(SHIPPED_TAIL)
    network = TailNet(**model.architecture, n_frames=12, batch_size=2)
    network.start_from(model)
    return network.eval()


def open_frame(spectra, power, sees_ahead):
    """The third of four true frames (time, frequency), in torch."""
    spectra, size = torch.tensor(spectra[None], dtype=torch.cfloat), 2 * spectra.shape[1] - 2
    windows = Windows(size, torch.tensor([float(power)]))
    return OpenFrame(spectra.abs(), spectra[:, :2], windows, torch.tensor([float(sees_ahead)]))


@pytest.mark.parametrize("n_starts", [1, 24])
def test_a_dense_layer_adds_a_product(n_starts):
    values, weights, start, out = real(24, 22), real(22, 32), real(n_starts, 32), real(24, 32)
    kernels.dense(values, weights, start, out)
    np.testing.assert_allclose(out, start + values @ weights, atol=1e-4)


@pytest.mark.parametrize("dilation", [1, 5, 19])
def test_a_block_filters_along_frequency_and_ignores_the_spare_rows(dilation):
    state, taps, hidden, bias, mix = real(24, 32), real(3, 32), real(32, 32), real(32), real(32, 32)
    padded = np.pad(state[:19], [(dilation, dilation), (0, 0)])
    spread = sum(padded[i * dilation :][:19] * taps[i] for i in range(3))
    expected = state[:19] + np.maximum(spread @ hidden + bias, 0) @ mix
    kernels.block(state, 19, taps, hidden, bias, mix, dilation)
    np.testing.assert_allclose(state[:19], expected, atol=1e-3)


def plain_fit(edges):
    """The fit for one stream's edges (frequency, 1 + hops), by torch's own solver."""
    eye, roots, directions = torch.eye(len(edges)), edges.abs().sqrt()[..., None], torch.sgn(edges)[..., None]
    rows = [roots[:-hop, hop] * (eye[:-hop] - directions[:-hop, hop] * eye[hop:]) for hop in range(1, edges.shape[1])]
    matrix = torch.cat(rows).mH @ torch.cat(rows) + torch.diag(edges[:, 0].abs())
    return torch.linalg.solve(matrix, edges[:, 0])


def test_integration_and_its_gradient_are_those_of_least_squares():
    edges, toward = torch.tensor(noise(2, 12, 4), requires_grad=True), torch.tensor(noise(2, 12))
    inside = edges * (torch.arange(12)[:, None] + torch.arange(4) < 12)
    fits = least_squares(inside), torch.stack([plain_fit(stream) for stream in edges])
    torch.testing.assert_close(*fits, atol=1e-4, rtol=1e-4)
    torch.testing.assert_close(
        *(torch.autograd.grad((fit * toward).real.sum(), edges) for fit in fits), atol=1e-4, rtol=1e-3
    )


@pytest.mark.parametrize(
    ("window", "n_fft", "n_seen", "before"), [("sqrt_hann", 512, 3, 1), ("hann", 270, 4, 1), ("hann", 128, 4, 1e-10)]
)
def test_the_kernels_decide_what_torch_does(shipped, voice, window, n_fft, n_seen, before):
    stft = STFT(n_fft, n_fft // 2, window=window)
    spectra = stft.forward(voice).T[20:24]
    spectra[:2] *= before
    spectra /= abs(spectra).max()
    frame = open_frame(spectra, window_power(stft), n_seen > 3)
    found = load_predictor(SHIPPED_TAIL).tail_model(stft)(abs(spectra[:n_seen]), spectra[:2])
    np.testing.assert_allclose(found, shipped(frame).spectrum.detach()[0], atol=1e-4)


@pytest.mark.parametrize("power", [1, 2])
def test_the_true_frame_has_no_misfit_with_the_true_tail(voice, power):
    spectra = STFT(512, 256, window=["sqrt_hann", "hann"][power - 1]).forward(voice).T[20:24]
    frame, phasors = open_frame(spectra, power, False), torch.tensor(unit(spectra[None, 2]), dtype=torch.cfloat)
    true, wrong = (abs(frame.look_at(sign * phasors)[1][..., 4:6]).mean() for sign in (1, -1))
    assert true < 0.01 * wrong


def test_the_sound_loss_minds_a_jump_of_phase_but_not_the_polarity(voice):
    truth = torch.tensor(STFT(N_FFT, N_FFT // 2, window="sqrt_hann").forward(voice).T[None, 90:94])
    turned, jumped = (
        float(sound_loss(truth * torch.tensor(turns)[:, None], truth, Windows(N_FFT, torch.ones(1))))
        for turns in ([-1, -1, -1, -1], [1, 1, 1, -1])
    )
    assert turned < 0.05 * jumped


def test_an_excerpt_has_the_frames_of_a_real_signal(corpus):
    for seed in range(8):
        excerpt = draw_excerpt(corpus, np.full(4, 0.25), 12, np.random.default_rng(seed))
        stft = STFT(N_FFT, N_FFT // 2, window="hann" if excerpt["power"] == 2 else "sqrt_hann")
        truth = excerpt["truth"][3:].T
        np.testing.assert_allclose(stft.forward(stft.synthesise(truth, None))[:, 1:-1], truth[:, 1:-1], atol=1e-4)


def test_training_goes_on_from_its_own_decisions(corpus, shipped):
    """A stream that runs through the training's steps has the losses of one that is validated from start to end."""
    network = TailNet(**shipped.architecture, n_frames=12, batch_size=2)
    network.load_state_dict(shipped.state_dict())
    batch = default_convert(network.draw_batch(corpus, np.random.default_rng(1)))
    with torch.no_grad():
        # After 12 steps with one batch, the running streams are each of its 12 frames.
        last = [network.losses(batch) for _ in range(13)][-2:]
        whole = shipped.losses(batch)
    for losses in last:
        torch.testing.assert_close(losses, whole, rtol=0.02, atol=1e-4)


def test_a_tail_model_serves_as_a_first_stage(voice):
    stft = STFT(512, 256)
    sound = rephase.reconstruct(abs(stft.forward(voice)), "mlc", model=SHIPPED_TAIL, hop_length=256, length=len(voice))
    assert convergence(voice, sound, stft) < -18


@pytest.mark.parametrize("stft", [STFT(512, 128), STFT(512, 256, window="hamming"), STFT(512, 256, 400), STFT(64, 32)])
def test_a_tail_model_refuses_other_stfts(stft):
    with pytest.raises(InputError, match="half overlap"):
        rephase.Stream(stft, model=SHIPPED_TAIL)


@pytest.mark.parametrize(
    "change", [{"channels": 64}, {"stages": [[1]]}, {"stages": [[1, 2, 4, -1], [1, 3, 8], [1, 2, 1]]}]
)
def test_a_damaged_file_does_not_reach_the_kernels(tmp_path, change):
    model = ModelFile.load(SHIPPED_TAIL)
    ModelFile("tail", model.architecture | change, model.weights).save(tmp_path / "model.safetensors")
    with pytest.raises(InputError, match="damaged"):
        load_predictor(tmp_path)
