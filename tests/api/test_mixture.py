"""Sources that use the sound that they add up to."""

import numpy as np
import pytest
import torch

import rephase
from rephase import STFT, InputError, InputWarning, metrics
from rephase.lab.tasks import Separation

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "error::RuntimeWarning")
SPEECH = STFT(512)


@pytest.fixture(scope="module")
def sources(voice):
    return np.stack([voice, np.roll(voice[::-1], 3000), np.sin(np.arange(len(voice), dtype=np.float32) / 3) / 20])


def snr(x, y):
    return 10 * np.log10(np.sum(x**2) / np.sum((x - y) ** 2))


def test_misi_is_its_equations(sources):
    x, A = sources.sum(axis=0, dtype=float), abs(SPEECH.forward(sources.astype(float)))
    phase, seen = np.angle(SPEECH.forward(x)), []
    for _ in range(4):
        estimates = SPEECH.inverse(A * np.exp(1j * phase), len(x))
        phase = np.angle(SPEECH.forward(estimates + (x - estimates.sum(axis=0)) / len(A)))
    found = rephase.reconstruct(A, "misi", mixture=x, n_iter=4, callback=lambda i, _: seen.append(i))
    np.testing.assert_allclose(found, SPEECH.inverse(A * np.exp(1j * phase), len(x)), atol=1e-6)
    assert seen == np.repeat([1, 2, 3, 4], 3).tolist()


@pytest.mark.parametrize("kind", ["exact", "ratio_mask", "noisy"])
def test_auto_is_as_good_as_the_better_of_misi_and_the_observed_phase(speakers, kind):
    scores = []
    for x, other in zip(speakers[:2], speakers[5:7], strict=True):
        group = Separation(magnitude=kind)(x, 16000, SPEECH, np.random.default_rng(0), other).sources
        A = np.stack([each.magnitude for each in group.problems])
        found = [rephase.reconstruct(A, method, mixture=group.mixture)[0] for method in ("auto", "misi")]
        found += [rephase.reconstruct(A[0], observed=group.problems[0].observed, length=len(x))]
        scores.append([(snr(x, each), metrics.pesq(x, each, 16000)) for each in found])
    auto, *others = np.mean(scores, axis=0)
    assert np.all(auto > np.max(others, axis=0) - (0.3, 0.05))


def test_a_padded_batch_of_mixtures_with_a_silent_source(sources):
    short = sources * (np.arange(16000) < 9000) * [[1], [1], [0]]
    batch = np.stack([sources, short]).astype(np.float32)
    module = rephase.torch.Reconstruct(512, hop_length=128, power=1, pad_mode="constant", exact=True)
    found = module(
        torch.tensor(abs(SPEECH.forward(batch))), length=[16000, 9000], mixture=torch.tensor(batch.sum(axis=1))
    )
    assert min(snr(x, y) for x, y in zip(batch, found.numpy(), strict=True)) > 25
    assert not found[1, :, 9000:].any()


def test_the_phase_and_other_methods(sources):
    x, A = sources.sum(axis=0), abs(SPEECH.forward(sources))
    assert snr(sources, SPEECH.inverse(A * np.exp(1j * rephase.estimate_phase(A, mixture=x)))) > 25
    expected = rephase.reconstruct(A[1], "gla", observed=np.angle(SPEECH.forward(x)), n_iter=3)
    np.testing.assert_allclose(rephase.reconstruct(A, "gla", mixture=x, n_iter=3)[1], expected, atol=1e-5)


@pytest.mark.parametrize("change", [lambda A: A[1:], lambda A: A / 100, lambda A: A * [[[30]], [[1]], [[1]]]])
def test_sources_that_cannot_add_up_are_pointed_out_and_keep_their_level(sources, change):
    A = change(abs(SPEECH.forward(sources)))
    with pytest.warns(InputWarning, match="cannot add up"):
        found = rephase.reconstruct(A, mixture=sources.sum(axis=0))
    np.testing.assert_allclose(found.std(axis=1), SPEECH.inverse(SPEECH.forward(found)).std(axis=1), rtol=1e-3)
    np.testing.assert_allclose(
        np.linalg.norm(SPEECH.forward(found), axis=(1, 2)), np.linalg.norm(A, axis=(1, 2)), rtol=0.1
    )


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 257, 30), {"method": "misi"}, "pass mixture="),
        ((257, 30), {"mixture": np.ones(3800)}, "observed="),
        ((2, 257, 30), {"mixture": np.ones((2, 3800))}, "at least two sources"),
        ((2, 257, 30), {"mixture": np.ones(9000)}, "71 frames"),
        ((2, 257, 30), {"mixture": np.ones(3800), "length": 3000}, "not the mixture's"),
        ((2, 257, 30), {"mixture": np.ones(3800), "stereo": True}, "holds sources"),
        ((2, 257, 30), {"mixture": np.ones((257, 30), complex)}, "not its STFT"),
    ],
)
def test_mistakes(shape, options, message):
    with pytest.raises(InputError, match=message):
        rephase.reconstruct(np.random.default_rng(0).random(shape), **options)
