"""Calls that would give noise or a wrong length are pointed out, and right calls are not."""

import librosa
import numpy as np
import pytest

import rephase
from rephase import STFT, InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning")
MEL = {"sr": 16000, "n_fft": 1024, "hop_length": 256}


@pytest.fixture(scope="module")
def x(voice):
    return np.tile(voice, 3)


def linear(x, *sizes, **settings):
    return abs(STFT(*sizes, **settings).forward(x))


def mel(x, n_mels=80):
    return librosa.feature.melspectrogram(y=x, n_mels=n_mels, **MEL)


def both_sides(x):
    return linear(x, 512)[np.r_[0:257, 255:0:-1]]


def quickly(function, array, **options):
    return getattr(rephase, function)(array, n_iter=0, **options, **{"method": "gla"} if "struct" in function else {})


@pytest.mark.parametrize("function", ["reconstruct", "griffinlim"])
@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda x: linear(x, 512, 160), {"length": 48000}, "hop_length.*160 would fit"),
        (lambda x: linear(x, 512, 120), {"length": 48000}, "hop_length.*120 would fit"),
        (lambda x: linear(x, 512, 256), {"length": 48000, "hop_length": 128}, "256 would fit"),
        (lambda x: linear(x, 512, center=False), {"length": 48000}, "center=False"),
        (lambda x: linear(x, 512, 160, 400).T, {"length": 48000, "win_length": 400, "hop_length": 160}, "transpose"),
        (lambda x: linear(x, 512).T, {}, "transpose"),
        (lambda x: linear(x, 512)[..., None], {"length": 48000}, "holds channels"),
        (lambda x: np.stack([linear(x, 512)] * 2, -1), {}, "holds channels"),
        (mel, {}, "mel bands.*mel_to_audio"),
        (lambda x: mel(x).T, {}, "mel bands"),
        (both_sides, {}, r"two-sided.*n_fft=512.*:257"),
        (lambda x: np.fft.fftshift(both_sides(x), 0), {}, "two-sided.*matlab"),
    ],
)
def test_a_likely_misread_warns_at_the_callers_line(x, function, make, options, message):
    with pytest.warns(InputWarning, match=message) as caught:
        quickly(function, make(x), **options)
    assert [each.filename for each in caught] == [__file__]


def test_mel_to_audio_warns_too(x):
    with pytest.warns(InputWarning, match="188 bands and 80 frames"):
        quickly("mel_to_audio", mel(x).T, **MEL)
    with pytest.warns(InputWarning, match="160 bands and 80 frames"):
        quickly("mel_to_audio", mel(x)[:, :160].T, **MEL)
    with pytest.warns(InputWarning, match="256 would fit"):
        quickly("mel_to_audio", mel(x), sr=16000, length=48000)


@pytest.mark.parametrize(
    ("function", "make", "options", "message"),
    [
        ("reconstruct", lambda x: linear(x, 512)[..., None], {}, "holds channels"),
        ("reconstruct", lambda x: linear(x, 512)[..., None], {"n_fft": 512}, "channels seem to come last"),
        ("reconstruct", both_sides, {"n_fft": 512}, r"two-sided.*:257"),
        ("reconstruct", lambda x: linear(x, 1103), {"n_fft": 1024}, "1102 or 1103 would fit"),
        ("reconstruct", lambda x: np.linalg.pinv(librosa.filters.mel(sr=16000, n_fft=1024)) @ mel(x, 128), {}, "Clip"),
        ("reconstruct", lambda x: 20 * np.log10(linear(x, 512) + 1e-9), {}, r"10 \*\* \(S / 20\)"),
        ("reconstruct", lambda x: 20 * np.log10(32768 * linear(x, 512) + 0.5), {}, r"10 \*\* \(S / 20\)"),
        ("mel_to_audio", lambda x: mel(x)[..., None], MEL, "holds channels"),
        ("mel_to_audio", lambda x: librosa.power_to_db(mel(x)), MEL, r"10 \*\* \(S / 10\)"),
        ("mel_to_audio", lambda x: librosa.power_to_db(mel(x)), MEL | {"power": 1}, r"10 \*\* \(S / 20\)"),
    ],
)
def test_refusals_give_advice_that_works(x, function, make, options, message):
    with pytest.raises(InputError, match=message):
        quickly(function, make(x), **options)


@pytest.mark.parametrize("options", [{"win_length": 1103}, {"window": np.hanning(1103)}])
def test_an_odd_fft_size_follows_from_the_window(x, options):
    magnitude = linear(x, 1103, 275, **options)
    expected = quickly("reconstruct", magnitude, n_fft=1103, hop_length=275, **options)
    np.testing.assert_array_equal(quickly("reconstruct", magnitude, hop_length=275, **options), expected)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda x: linear(x, 512), {"length": 48000}),
        (lambda x: linear(x, 512)[:, :-1], {"length": 48000}),
        (lambda x: linear(x, 512, 160), {"hop_length": 160, "length": 20000}),
        (lambda x: linear(x, 512, center=False), {"center": False, "length": 48000}),
        (lambda x: linear(x, 400)[:, :257], {}),
        (lambda x: linear(x, 512)[:, :80], {}),
        (lambda x: linear(x, 510), {}),
        (lambda x: linear(x, 158), {"n_fft": 158}),
        (lambda x: linear(x.reshape(40, -1), 512)[..., :2], {}),
        (lambda x: linear(x.reshape(2, -1), 320), {}),
        (lambda x: linear(np.sin(np.pi / 2 * np.arange(9000)), 600), {}),
        (lambda x: np.ones((300, 20)), {}),
        (lambda x: np.zeros((300, 20)), {}),
    ],
)
def test_right_calls_stay_quiet(x, make, options):
    assert quickly("reconstruct", make(x), **options).size


@pytest.mark.parametrize(("n_mels", "n_frames"), [(80, 128), (128, 80), (60, 100), (80, 80), (229, 150)])
def test_right_mels_stay_quiet(x, n_mels, n_frames):
    assert quickly("mel_to_audio", mel(x, n_mels)[:, :n_frames], **MEL).size
