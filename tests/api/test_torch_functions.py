"""The differentiable transforms and the losses, against NumPy."""

import librosa
import numpy as np
import pytest
import scipy.stats
import torch

import rephase.torch as rt
from rephase import STFT, InputError

rng = np.random.default_rng(0)
STFTS = [STFT(64), STFT(63, 20, 50, "hamming", center=False), STFT(64, 24, pad_mode="reflect")]


@pytest.mark.parametrize("stft", STFTS)
def test_the_pair_and_the_projections_are_the_librarys(stft):
    x = rng.standard_normal((2, 3, 407))
    X = stft.forward(x)
    np.testing.assert_allclose(rt.stft(torch.tensor(x), stft), X, atol=1e-10)
    Y = X * np.exp(1j * rng.random(X.shape))
    np.testing.assert_allclose(rt.istft(torch.tensor(Y), stft, 400), stft.inverse(Y, 400), atol=1e-10)
    np.testing.assert_allclose(rt.project_consistent(torch.tensor(Y), stft), stft.forward(stft.inverse(Y)), atol=1e-10)
    np.testing.assert_allclose(rt.project_magnitude(torch.tensor(3 * X), torch.tensor(abs(X))), X, atol=1e-10)


def test_gradients_pass_through_an_iteration_even_in_silence():
    stft = STFT(8)

    def iteration(x):
        spectrum = rt.project_magnitude(rt.stft(x, stft), torch.ones(5, 7, dtype=x.dtype))
        return rt.istft(rt.project_consistent(spectrum, stft), stft)

    assert torch.autograd.gradcheck(iteration, torch.tensor(rng.standard_normal(12), requires_grad=True))
    silence = torch.zeros(12, requires_grad=True)
    (iteration(silence).sum() + rt.multi_resolution_stft_loss(silence, torch.zeros(12))).backward()
    assert silence.grad.isfinite().all()


def test_the_phase_losses_are_their_equations():
    phase, true, kappa = rng.uniform(-9, 9, (2, 1, 5, 4)), rng.uniform(-3, 3, (2, 5, 4)), 900 * rng.random((2, 5, 4))
    errors, given = phase[:, 0] - true, (torch.tensor(phase), torch.tensor(2 * np.exp(1j * true)))
    assert rt.von_mises_loss(*given) == pytest.approx(np.mean(1 - np.cos(errors)))
    likelihood = scipy.stats.vonmises.logpdf(errors, kappa).mean()
    assert rt.von_mises_loss(*given, torch.tensor(kappa)) == pytest.approx(-likelihood - np.log(2 * np.pi))
    terms = [abs(np.angle(np.exp(1j * x))).mean() for x in (errors, np.diff(errors, axis=1), np.diff(errors))]
    assert rt.anti_wrapping_loss(*given, weights=(1, 2, 3)) == pytest.approx(np.dot(terms, (1, 2, 3)))
    parts = torch.tensor(np.concatenate([np.cos(phase), np.sin(phase)], axis=1))
    assert rt.anti_wrapping_loss(parts, given[1]) == pytest.approx(sum(terms))


def test_the_stft_loss_is_its_equation_for_every_kind_of_output():
    stft, (x, y) = STFT(64), rng.standard_normal((2, 2, 320))
    terms = []
    for size in (32, 128):
        true, found = (np.maximum(abs(STFT(size).forward(each)), 1e-7**0.5) for each in (x, y))
        terms.append(np.linalg.norm(true - found) / np.linalg.norm(true) + abs(np.log(true / found)).mean())
    X, Y = (torch.tensor(stft.forward(each)) for each in (x, y))
    for pair in ((torch.tensor(y), torch.tensor(x)), (torch.tensor(y), X), (Y[:, None], X)):
        assert rt.multi_resolution_stft_loss(*pair, stft, (32, 128)) == pytest.approx(np.mean(terms))
    assert rt.multi_resolution_stft_loss(X.angle()[:, None], X, stft) < 1e-8


def test_the_stft_loss_takes_the_sizes_of_its_paper():
    (x, y), sizes, terms = rng.standard_normal((2, 2, 4000)), [(1024, 120, 600), (2048, 240, 1200), (512, 50, 240)], []
    for n_fft, hop, window in sizes:
        true, found = (abs(librosa.stft(each, n_fft=n_fft, hop_length=hop, win_length=window)) for each in (x, y))
        terms.append(np.linalg.norm(true - found) / np.linalg.norm(true) + abs(np.log(true / found)).mean())
    loss = rt.multi_resolution_stft_loss(torch.tensor(y), torch.tensor(x), sizes=sizes)
    assert loss == pytest.approx(np.mean(terms), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rt.von_mises_loss(torch.ones(2, 3, 5, 4), torch.ones(2, 5, 4)), "shape"),
        (lambda: rt.istft(torch.ones(33, 4), STFT(64)), "complex tensor"),
        (lambda: rt.istft(torch.ones(4, 33) + 0j, STFT(64)), "transposed"),
        (lambda: rt.stft(torch.ones(99), 64), "rephase.STFT"),
        (lambda: rt.project_magnitude(torch.ones(2, 1, 3, 3) + 0j, torch.ones(2, 3, 3)), "one shape"),
        (lambda: rt.multi_resolution_stft_loss(torch.ones(1, 9), torch.ones(1, 3, 3) + 0j), "needs stft="),
        (lambda: rt.multi_resolution_stft_loss(*torch.ones(2, 1, 99), sizes=[(64, 32, 8)]), "hop_length, win_length"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
