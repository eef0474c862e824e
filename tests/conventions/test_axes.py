"""Arrays whose rows lie on an axis of their own."""

import librosa
import numpy as np
import pytest
import soundfile
from helpers import rephase_cli

import rephase
from rephase import InputError, metrics
from rephase.conventions.preset import load_preset
from rephase.conventions.regridding import regridded, sampled

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning")
CONSTANT_Q = {"sr": 16000, "hop_length": 128, "axis": "log", "fmin": 55, "fmax": 55 * 2 ** (167 / 24)}


def constant_q(x):
    return librosa.cqt(x, sr=16000, hop_length=128, fmin=55, n_bins=168, bins_per_octave=24)


def test_sampling_is_lanczos_interpolation():
    values, places = np.random.default_rng(0).standard_normal((2, 40, 5)), np.linspace(4, 35, 50)
    offsets = np.arange(40) - places[:, None]
    weights = np.sinc(offsets) * np.sinc(offsets / 3) * (abs(offsets) < 3)
    np.testing.assert_allclose(sampled(values, places, -2), weights @ values / weights.sum(1)[:, None], atol=1e-7)


@pytest.mark.parametrize(
    ("axis", "hertz"), [("linear", np.linspace(310, 3000, 77)), ("log", np.geomspace(310, 3000, 77))]
)
def test_each_bin_gets_the_value_at_its_frequency(axis, hertz):
    preset = load_preset({"sr": 16000, "n_fft": 512, "axis": axis, "fmin": 310, "fmax": 3000})
    values, is_outside, is_interpolated = regridded(np.tile(hertz[:, None], 3), preset)
    bins = np.fft.rfftfreq(512, 1 / 16000)
    np.testing.assert_allclose(values[(bins > 400) & (bins < 2700), 0], bins[(bins > 400) & (bins < 2700)], rtol=0.003)
    assert is_interpolated
    assert is_outside[(bins < 270) | (bins > 3100)].all()
    assert not is_outside[(bins >= 310) & (bins <= 3000)].any()


@pytest.mark.parametrize("rows", [np.s_[:129], np.s_[8:97]])
def test_bins_that_are_cut_short_give_what_zeros_in_their_place_give(voice, rows):
    whole, bins = rephase.spectrogram(voice, "librosa", n_fft=512), np.fft.rfftfreq(512, 1 / 16000)[rows]
    (padded := np.zeros_like(whole))[rows] = whole[rows]
    sound = rephase.invert(whole[rows], "librosa", sr=16000, axis="linear", fmin=bins[0], fmax=bins[-1])
    np.testing.assert_array_equal(sound, rephase.invert(padded, "librosa", sr=16000, n_fft=512))


def test_a_constant_q_magnitude_becomes_speech_at_its_level(speech):
    x = speech[:48000]
    sound = rephase.invert(abs(constant_q(x)), CONSTANT_Q, normalized="window", length=len(x))
    assert metrics.stoi(x, sound, 16000) > 0.88
    assert abs(20 * np.log10(sound.std() / x.std())) < 3


@pytest.mark.filterwarnings("ignore:These fields are a guess")
def test_auto_finds_its_scale_and_its_layout(speech):
    x, known = speech[:48000], {name: value for name, value in CONSTANT_Q.items() if name != "hop_length"}
    decibels = librosa.amplitude_to_db(abs(constant_q(x))).T
    assert metrics.stoi(x, rephase.invert(decibels, "auto", length=len(x), **known), 16000) > 0.85
    with pytest.raises(InputError, match="Pass hop_length, or the duration"):
        rephase.invert(decibels, "auto", **known)
    with pytest.raises(InputError, match="as fmin and fmax"):
        rephase.invert(decibels, "auto", sr=16000, hop_length=128, axis="log")


def test_a_batch_takes_a_length_for_each_item(voice):
    magnitude = abs(constant_q(voice))
    sounds = rephase.invert(np.stack([magnitude] * 2), CONSTANT_Q, length=[16000, 8000])
    assert sounds.shape == (2, 16000)
    assert sounds[1, :8000].any()
    assert not sounds[1, 8000:].any()


def test_the_command_takes_the_axis(tmp_path, voice):
    np.save(tmp_path / "a.npy", magnitude := abs(constant_q(voice)))
    flags = [part for name, value in CONSTANT_Q.items() for part in (f"--{name.replace('_', '-')}", value)]
    assert "a log axis from 55" in rephase_cli("invert", tmp_path / "a.npy", tmp_path / "a.wav", *flags)
    np.testing.assert_allclose(soundfile.read(tmp_path / "a.wav")[0], rephase.invert(magnitude, CONSTANT_Q), atol=1e-6)


def test_axis_mel_makes_bands(voice):
    mel = rephase.spectrogram(voice, "librosa", sr=16000, n_fft=512, n_mels=64)
    sizes = {"sr": 16000, "n_fft": 512}
    np.testing.assert_array_equal(*(rephase.invert(mel, sizes, **how) for how in ({"axis": "mel"}, {"n_mels": 64})))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"axis": "bark"}, "axis"),
        ({"sr": None}, "needs the sample rate"),
        ({"fmin": 7000}, "must be below fmax"),
        ({"fmin": 0}, "as fmin and fmax"),
        ({"n_mels": 80}, "either mel bands or on a log axis"),
        ({"hop_length": None}, "Pass hop_length"),
        ({"dropped_rows": "dc"}, "Leave out two_sided and dropped_rows"),
    ],
)
def test_a_wrong_axis_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        rephase.invert(np.ones((168, 30)), CONSTANT_Q | changes)


def test_what_an_axis_cannot_serve_is_refused(voice):
    with pytest.raises(InputError, match="icqt"):
        rephase.invert(constant_q(voice), CONSTANT_Q)
    with pytest.raises(InputError, match="rows that exist"):
        rephase.spectrogram(voice, CONSTANT_Q, n_fft=512)
    with pytest.raises(InputError, match="whole"):
        rephase.Stream({**CONSTANT_Q, "n_fft": 512})
