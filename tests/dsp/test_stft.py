import librosa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rephase import STFT, InputError
from rephase.dsp.mel import filter_bank
from rephase.dsp.tiles import Tiling

SETTINGS = [
    {"n_fft": 512, "hop_length": 128},
    {"n_fft": 2048},
    {"n_fft": 511, "hop_length": 100, "window": "hamming"},
    {"n_fft": 1024, "hop_length": 160, "win_length": 800},
    {"n_fft": 2048, "hop_length": 256, "win_length": 1100, "window": "blackman"},
    {"n_fft": 400, "hop_length": 160, "center": False, "window": "hamming"},
    {"n_fft": 257, "hop_length": 64, "win_length": 200, "window": ("kaiser", 6.0)},
    {"n_fft": 96, "hop_length": 2, "window": np.hanning},
    {"n_fft": 64, "hop_length": 64, "window": np.ones(64)},
    {"n_fft": 256, "hop_length": 64, "pad_mode": "reflect"},
]


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-4), (np.float64, 1e-10)])
def test_equals_librosa(settings, dtype, tolerance):
    rng, stft = np.random.default_rng(0), STFT(**settings)
    signal = rng.standard_normal((2, 3, 5001)).astype(dtype)
    expected, found = librosa.stft(signal, **settings), stft.forward(signal)
    assert found.dtype == expected.dtype
    np.testing.assert_allclose(found, expected, atol=tolerance)
    inconsistent = expected * rng.random(expected.shape).astype(dtype)
    inverse = {key: value for key, value in settings.items() if key != "pad_mode"}
    for length in (None, 5001, 3000):
        restored = stft.inverse(inconsistent, length)
        assert restored.dtype == dtype
        np.testing.assert_allclose(restored, librosa.istft(inconsistent, length=length, **inverse), atol=tolerance)


@given(
    st.integers(8, 300),
    st.floats(0.5, 1),
    st.floats(0.05, 0.5),
    st.integers(1, 2000),
    st.sampled_from(["hann", "hamming"]),
)
def test_round_trip(n_fft, window_share, hop_share, length, window):
    win_length = round(n_fft * window_share)
    stft = STFT(n_fft, max(1, int(win_length * hop_share) - 1), win_length, window)
    signal = np.random.default_rng(length).standard_normal(length)
    np.testing.assert_allclose(stft.inverse(stft.forward(signal), length), signal, atol=1e-7)


@pytest.mark.parametrize(
    "settings",
    [*SETTINGS, {"n_fft": 2, "window": "boxcar"}, *({"n_fft": n} for n in (67, 1103, 1411, 61 * 59, 4096, 4099))],
)
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_the_vectorised_transform_equals_the_plain_one(settings, dtype, tolerance):
    stft, rng = STFT(**settings), np.random.default_rng(0)
    length = stft.n_fft + 70 * stft.hop_length + 1
    spectrum = stft.forward(rng.standard_normal(length).astype(dtype))
    spectrum *= rng.random(spectrum.shape)
    expected = stft.forward(stft.inverse(spectrum, length))
    found = Tiling(stft, length, np.ascontiguousarray(abs(spectrum.T))).nearest_consistent(spectrum.T).T
    np.testing.assert_allclose(found, expected, atol=tolerance * abs(expected).max())


@pytest.mark.parametrize(("window", "constant"), [("hann", 0.25645), ("hamming", 0.29794), ("blackman", 0.17954)])
def test_the_fitted_gaussian_has_the_published_width(window, constant):
    assert STFT(2048, win_length=1000, window=window).spread / 1000**2 == pytest.approx(constant, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"htk": True, "fmin": 80, "fmax": 7600}, {"norm": None}, {"norm": 1}])
def test_mel_filters_equal_librosas(options):
    expected = librosa.filters.mel(sr=22050, n_fft=1024, n_mels=80, **options)
    np.testing.assert_allclose(filter_bank(22050, 1024, 80, **options), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_fft": 512, "win_length": 600}, "must not exceed n_fft"),
        ({"n_fft": 512.0}, "whole number"),
        ({"hop_length": 0}, "hop_length"),
        ({"n_fft": 10**12}, "262,144"),
        ({"window": "hahn"}, "Cannot make the window"),
        ({"n_fft": 8, "window": np.ones(5)}, "win_length is 8"),
        ({"pad_mode": "reflcet"}, "Did you mean 'reflect'"),
    ],
)
def test_refuses_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        STFT(**settings)
