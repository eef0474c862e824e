"""Channels keep their image, and unrelated items stay as they are alone."""

import itertools
import logging

import numpy as np
import pytest
import soundfile
import torch
from helpers import convergence, rephase_cli

import rephase
from rephase import STFT, InputError, metrics
from rephase.data.audio import read_channels, resample
from rephase.data.degrade import blurred, blurred_mel, white_noise
from rephase.solvers import segments
from rephase.solvers.guide import Guide

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "error::RuntimeWarning")
MUSIC, SPEECH = STFT(2048), STFT(512)


@pytest.fixture(scope="module")
def music(audio):
    return read_channels(audio / "stereo/val/lets_go_fishin_100s.flac", 3)[0]


@pytest.fixture(scope="module")
def pair(voice):
    """A voice a little to the left, with an echo on the right."""
    return np.stack([voice, 0.6 * voice + 0.25 * np.roll(voice, 777)])


def errors(x, y, stft):
    """Of the correlation, the mono sum and the channels."""
    image = metrics.stereo_image(x, y, stft=stft)
    return *image.values(), np.mean([convergence(*each, stft) for each in zip(x, y, strict=True)])


def test_an_exact_magnitude_keeps_its_image_and_the_plan_says_so(music, caplog):
    with caplog.at_level(logging.INFO, "rephase.auto"):
        found = rephase.reconstruct(S := abs(MUSIC.forward(music)), length=music.shape[1])
    assert np.all(np.array(errors(music, found, MUSIC)) < (0.06, -19, -33))
    assert [("together as one of 2 channels (likeness" in each, each[:6]) for each in caplog.messages] == [
        (True, "item 0"),
        (True, "item 1"),
    ]
    assert errors(music, rephase.reconstruct(S, length=music.shape[1], stereo=False), MUSIC)[1] > -16


@pytest.mark.parametrize("exact", [True, False])
def test_a_mel_keeps_its_image(music, exact):
    x = resample(music.T, 44100, 22050).T
    M = rephase.spectrogram(x, "librosa_mel")
    found = rephase.invert(M, "librosa_mel", length=x.shape[1], exact=exact)
    assert np.all(np.array(errors(x, found, MUSIC)) < ((0.1, -13.5, -14.5) if exact else (0.13, -12, -12)))
    assert errors(x, rephase.mel_to_audio(M, length=x.shape[1], exact=exact), MUSIC)[0] < 0.13


def test_an_inexact_magnitude_keeps_its_image(music):
    S = np.stack([blurred(each, 1, 0.7) for each in abs(MUSIC.forward(music))])
    assert np.all(np.array(errors(music, rephase.reconstruct(S, length=music.shape[1]), MUSIC)) < (0.15, -12, -12))


@pytest.mark.parametrize("fields", [{"n_fft": 512}, {"n_fft": 512, "n_mels": 64, "sr": 16000}])
def test_two_independent_noises_stay_wide_when_they_are_solved_together(fields):
    x = np.random.default_rng(0).standard_normal((2, 32000), np.float32) / 10
    assert np.corrcoef(rephase.invert(rephase.spectrogram(x, fields), fields, stereo=True, exact=False))[0, 1] < 0.4


@pytest.mark.parametrize("preset", ["librosa", "hifigan"])
def test_unrelated_items_give_what_they_give_alone(speakers, preset):
    batch = rephase.spectrogram(np.stack([each[:24000] for each in speakers[:2]]), preset)
    np.testing.assert_array_equal(rephase.invert(batch, preset), [rephase.invert(each, preset) for each in batch])


@pytest.mark.parametrize("blur", [0, 1])
@pytest.mark.parametrize("fields", [{"n_fft": 512}, {"n_fft": 400, "hop_length": 160, "n_mels": 80, "sr": 16000}])
def test_a_source_beside_its_mixture_or_its_own_low_band_gives_what_it_gives_alone(speakers, fields, blur):
    x, other = (signal[:24000] for signal in speakers[:2])
    noise = white_noise(x, 15, np.random.default_rng(0))
    for partner in (x + other, x + noise, resample(resample(x, 16000, 4000), 4000, 16000)):
        batch = np.stack([blurred(item, blur, blur / 2) for item in rephase.spectrogram([x, partner], fields)])
        np.testing.assert_array_equal(rephase.invert(batch, fields), rephase.invert(batch, fields, stereo=False))


@pytest.mark.parametrize("fields", [{"n_fft": 512}, {"n_fft": 1024, "n_mels": 80, "sr": 16000}])
def test_an_item_that_is_joined_with_a_mixture_all_the_same_is_hardly_harmed(speakers, fields):
    losses = []
    for x, other in itertools.pairwise(signal[:24000] for signal in speakers[:4]):
        batch = np.stack([blurred(item, 1, 0.5) for item in rephase.spectrogram([x, 2 * (x + other)], fields)])
        sounds = (rephase.invert(batch, fields, length=len(x), stereo=stereo)[0] for stereo in (False, True))
        losses.append(np.subtract(*(metrics.pesq(x, sound, 16000) for sound in sounds)))
    assert np.mean(losses) < 0.1


def test_an_exact_mel_is_not_joined_with_its_prediction(voice):
    mel = rephase.spectrogram(voice, "hifigan")
    batch = np.stack([mel, np.log(blurred_mel(np.exp(mel), 1))])
    np.testing.assert_allclose(*(rephase.invert(batch, "hifigan", stereo=way) for way in (None, False)), atol=1e-6)


def test_a_guide_gives_its_phase_only_where_the_magnitudes_vary_alike():
    rng = np.random.default_rng(0)
    estimate = rng.standard_normal((120, 60)) + 1j * rng.standard_normal((120, 60))
    magnitude = np.where(np.arange(60) < 30, abs(estimate) / 7, rng.rayleigh(size=(120, 60)))
    guide = Guide.of(iter(np.split(estimate, 4)), 120)
    for frames in (np.s_[:50], np.s_[40:120:2]):
        found = guide._replace(frames=guide.frames[frames]).phasors_for(magnitude[frames])
        np.testing.assert_allclose(found[:, :20], (estimate / abs(estimate))[frames, :20])
        assert not found[:, 40:].any()


def test_a_batch_holds_pairs_of_both_kinds(pair):
    batch = abs(SPEECH.forward(np.stack([pair, [pair[0], pair[0, ::-1]]])))
    found = rephase.reconstruct(batch)
    np.testing.assert_array_equal(found[0], rephase.reconstruct(batch[0], stereo=True))
    np.testing.assert_array_equal(found[1], rephase.reconstruct(batch[1], stereo=False))


@pytest.mark.parametrize("preset", ["librosa", "hifigan", "kaldi"])
@pytest.mark.parametrize("exact", [True, False])
def test_five_channels_of_one_source_keep_their_levels(voice, preset, exact):
    gains = np.float32([1, 0.5, 0, 0.8, 0.1])
    found = rephase.invert(rephase.spectrogram(gains[:, None] * voice, preset), preset, stereo=True, exact=exact)
    np.testing.assert_allclose(found @ found[0] / (found[0] @ found[0]), gains, atol=0.03)


@pytest.mark.parametrize("fields", [{"n_fft": 512}, {"n_fft": 512, "n_mels": 80, "sr": 16000}])
@pytest.mark.parametrize("exact", [True, False])
def test_long_input_is_as_good_in_pieces(monkeypatch, pair, fields, exact):
    x = np.tile(pair, 6)
    arguments = rephase.spectrogram(x, fields), fields
    whole = errors(x, rephase.invert(*arguments, length=x.shape[1], exact=exact, quality="fast"), SPEECH)
    monkeypatch.setattr(segments, "_SEGMENT_BINS", 2**15)
    monkeypatch.setattr(segments, "_LONG_BINS", 2**16)
    pieces = errors(x, rephase.invert(*arguments, length=x.shape[1], exact=exact, quality="fast"), SPEECH)
    assert np.all(np.array(pieces) < np.add(whole, (0.05, 1.5, 1.5)))


@pytest.mark.parametrize("method", ["fgla", "pghi", "ml_confidence"])
def test_another_method_is_apart_unless_it_is_told(pair, method):
    S = abs(SPEECH.forward(pair))
    np.testing.assert_array_equal(rephase.reconstruct(S, method), [rephase.reconstruct(each, method) for each in S])
    assert errors(pair, rephase.reconstruct(S, method, stereo=True), SPEECH)[0] < 0.15


def test_the_phase_and_the_torch_modules(pair):
    S = abs(SPEECH.forward(pair))
    by_phase = SPEECH.inverse(S * np.exp(1j * rephase.estimate_phase(S)))
    by_module = rephase.torch.Reconstruct(512, hop_length=128, power=1, pad_mode="constant", stereo=True)(
        torch.tensor(S)
    )
    by_preset = rephase.torch.Invert("librosa", stereo=True)(torch.tensor(S))
    for found in (by_phase, by_module.numpy(), by_preset.numpy()):
        assert np.all(np.array(errors(pair, found, SPEECH)) < (0.1, -20, -25))


def test_an_observed_phase_keeps_even_opposite_channels(pair):
    X = SPEECH.forward(x := pair * [[1], [-1]])
    np.testing.assert_allclose(rephase.reconstruct(abs(X), observed=np.angle(X), stereo=True), x, atol=1e-3)


def test_a_files_channels_are_solved_together(tmp_path, pair):
    soundfile.write(tmp_path / "a.wav", np.stack([*pair, pair[0] / 2]).T, 16000)
    printed = rephase_cli("invert", tmp_path / "a.wav", tmp_path / "b.wav")
    assert printed.count("together as one of 3 channels") == 3
    assert float(printed.split("correlation: ")[1].split()[0]) < 0.1
    assert "together" not in rephase_cli("invert", tmp_path / "a.wav", tmp_path / "c.wav", "--no-stereo")


def test_riffusions_stereo_picture(pair):
    found = rephase.invert(rephase.spectrogram(pair, "riffusion"), "riffusion", length=pair.shape[1])
    assert errors(pair, found, SPEECH)[0] < 0.15


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((257, 30), {"stereo": True}, "channels, frequency, time"),
        ((2, 257, 30), {"stereo": "yes"}, "True or False"),
        ((2, 257, 30), {"stereo": True, "length": [3000, 3800]}, "one length"),
        ((2, 257, 30), {"stereo": True, "init": "pghi"}, "would ignore init"),
    ],
)
def test_mistakes(shape, options, message):
    with pytest.raises(InputError, match=message):
        rephase.reconstruct(np.random.default_rng(0).random(shape), **options)


def test_the_metric(pair):
    assert metrics.stereo_image(pair, -pair) == {"correlation": 0, "mono_sum": -300}
    turned = metrics.stereo_image(pair, pair * [[1], [-1]])
    assert turned["correlation"] == pytest.approx(2 * np.corrcoef(pair)[0, 1], abs=0.01)
    assert turned["mono_sum"] > -6
    for signal, message in (
        (pair[0], "channels, samples"),
        (pair.T, "channels, samples"),
        (pair * [[1], [0]], "fewer"),
    ):
        with pytest.raises(InputError, match=message):
            metrics.stereo_image(signal, signal)
