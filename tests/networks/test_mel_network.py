import numpy as np
import pytest
import torch
from torch.utils.data import default_convert

import rephase
from rephase.data.generated import synthetic
from rephase.dsp.differences import bin_advance
from rephase.dsp.mel import filter_bank
from rephase.networks.corpus import Corpus
from rephase.networks.mel import harmonics
from rephase.networks.mel.features import Layout
from rephase.networks.mel.network import MelNet
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED_MEL, load_models
from rephase.networks.soap import Soap
from rephase.solvers.problem import Mel

STFT = rephase.STFT(512, 128)


@pytest.fixture(scope="module")
def shipped():
    network = MelNet(batch_size=12, autoencoder_steps=4)
    network.start_from(ModelFile.load(SHIPPED_MEL))
    return network


@pytest.mark.usefixtures("no_skipping")
def test_the_kernel_finds_what_torch_does_in_both_bands(shipped, voice, monkeypatch):
    bank = filter_bank(16000, 512, 64, 50, 7000)
    mel = Mel(bank @ abs(STFT.forward(voice)) ** 2, bank, 2.0)
    problem, layout = rephase.Problem(mel.first_guess(), STFT, 16000, mel=mel), Layout(bank, 2.0, STFT, 16000)
    guess = layout.guess(problem.frames, mel.relative_to(problem.magnitude))

    def outputs(network, inputs):
        found = network.all_outputs(torch.from_numpy(inputs).permute(1, 2, 0), torch.from_numpy(layout.conditions))
        return [each.detach().numpy() for each in found]

    low = outputs(shipped.low, layout.low_inputs(guess))
    restored = guess.magnitude[:, : layout.n_low] * np.exp(low[1])
    pitch = harmonics.pitch(restored, harmonics.sure_steps(low[0][:, 0]), STFT, 16000)
    pitches, estimate_pitch = [], harmonics.pitch
    monkeypatch.setattr(harmonics, "pitch", lambda *given: pitches.append(estimate_pitch(*given)) or pitches[-1])
    found = load_models().mel_model(problem)
    np.testing.assert_allclose(pitches[-1], pitch, rtol=1e-3, atol=1e-3)
    # Both get one pitch, since rounding decides which harmonic a bin halfway between two belongs to.
    high = outputs(shipped.high, layout.high_inputs(guess, layout.high_band, pitches[-1]))
    vectors, log_gain, logit = (np.concatenate([a[..., :-4], b[..., 8:]], -1) for a, b in zip(low, high, strict=True))
    angle = found.differences.time.T - bin_advance(STFT)[: layout.n_bins]
    expected = vectors[0, 0, :-1] + 1j * vectors[1, 0, :-1]
    np.testing.assert_allclose(found.differences.time_confidence.T * np.exp(1j * angle), expected, rtol=0.02, atol=0.02)
    np.testing.assert_allclose(found.magnitude, guess.magnitude * np.exp(log_gain), rtol=0.01)
    np.testing.assert_allclose(found.logit, logit, atol=0.02)


@pytest.mark.parametrize("hz", [103.7, 212.3, 640.9])
def test_phase_steps_refine_the_pitch_enough_for_the_upper_harmonics(hz):
    n = np.arange(8000)
    spectrum = STFT.forward(sum(np.cos(2 * np.pi * h * hz / 16000 * n + h**2) for h in range(1, int(7000 / hz)))).T[
        4:-4
    ]
    steps = np.angle(spectrum[1:] / spectrum[:-1]) - bin_advance(STFT)
    pitch = harmonics.pitch(abs(spectrum[:-1, :48]), np.stack([np.cos(steps), np.sin(steps)])[..., :48], STFT, 16000)
    assert np.median(pitch.bins) * 16000 / 512 == pytest.approx(hz, rel=1e-3)
    assert pitch.voicing.min() > 0.7
    peak = round(int(4000 / hz) * hz / 16000 * 512)
    cos, sin = harmonics.comb(pitch, np.array([peak]), STFT)[0][..., 0]
    assert np.mean(cos * np.cos(steps[:, peak]) + sin * np.sin(steps[:, peak])) > 0.95


def test_the_shipped_weights_beat_fresh_ones_on_every_loss(shipped, tmp_path):
    Corpus.write(tmp_path / "training.f32", synthetic("train", 2, 1.0), None, None)
    batch = default_convert(shipped.draw_batch(Corpus(tmp_path / "training.f32"), np.random.default_rng(0)))
    assert {example["is_exact"] for example in batch} == {True, False}
    with torch.no_grad():
        trained, fresh = shipped.losses(batch), MelNet().losses(batch)
    assert [name for name in trained if not trained[name] < fresh[name]] == []


@pytest.mark.parametrize("stacked", [False, True])
def test_soap_solves_an_ill_conditioned_problem_sooner_than_adam(stacked):
    torch.manual_seed(0)
    scales = torch.linalg.qr(torch.randn(8, 8))[0] * torch.logspace(0, -1, 8)
    target, errors = torch.randn(3, 2, 8), []
    for kind in (Soap, torch.optim.Adam):
        weights = torch.zeros(3, 2, 8, requires_grad=True)
        optimiser = kind([{"params": [weights], "stacked": stacked}], 0.05)
        for _ in range(300):
            ((weights - target) @ scales @ torch.randn(8, 16)).square().mean().backward()
            optimiser.step()
            optimiser.zero_grad()
        errors.append(float((weights.detach() - target).norm()))
    assert errors[0] < errors[1] / 5
