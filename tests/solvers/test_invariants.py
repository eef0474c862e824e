"""What every method must do."""

import dataclasses

import numpy as np
import pytest
from helpers import NEEDS_BAND, ONE_SOURCE, convergence, given_phase, invert, keywords, quality
from hypothesis import given, settings
from hypothesis import strategies as st

import rephase
from rephase import STFT
from rephase.data.generated import scale
from rephase.solvers import registry

ITERATIVE = [
    name for name in ONE_SOURCE if "n_iter" in {f.name for f in dataclasses.fields(registry.solver_class(name))}
]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_method = pytest.mark.parametrize("method", ONE_SOURCE)
MODELS_A_STEADY_TONE = ("pu", "stftpi", "hosoda")


def by_chance(signal, stft, method):
    """The spectral convergence of a random phase, wherever this method is not told the true one."""
    spectrum = stft.forward(signal)
    guess = np.random.default_rng(1).uniform(-np.pi, np.pi, spectrum.shape)
    phase = np.where(given_phase(method, spectrum).get("known", False), np.angle(spectrum), guess)
    return convergence(signal, stft.inverse(abs(spectrum) * np.exp(1j * phase), len(signal)), stft)


def quality_beyond_chance(signal, stft, method, **options):
    """A bound relative to the method's own score means nothing if that is no better than a guess."""
    found = quality(signal, stft, method, **options)
    assert found < by_chance(signal, stft, method) - 1
    return found


def test_a_random_start_is_no_better_than_chance(voice):
    stft = STFT(512, 256)
    assert quality(voice, stft, "gla", n_iter=0) == pytest.approx(by_chance(voice, stft, "gla"), abs=0.5)


def brief(method, n_iter=3):
    return {"n_iter": n_iter} if method in ITERATIVE else {}


@every_method
@settings(max_examples=8)
@given(
    st.integers(64, 200),
    st.floats(0.1, 0.5),
    st.integers(1, 70),
    st.booleans(),
    st.sampled_from([np.float32, np.float64]),
)
def test_shape_finiteness_scale_determinism_and_untouched_input(method, n_fft, hop_share, n_frames, center, dtype):
    stft, rng = STFT(n_fft, int(hop_share * n_fft), center=center), np.random.default_rng(n_frames)
    magnitude = (rng.random((stft.n_bins, n_frames)) * (rng.random((stft.n_bins, n_frames)) > 0.1)).astype(dtype)
    options = {**given_phase(method, np.exp(7j * magnitude)), **keywords(stft), **brief(method)}
    arrays = [magnitude, *(value for value in options.values() if isinstance(value, np.ndarray))]
    copies = [array.copy() for array in arrays]
    signal, phase = (
        rephase.reconstruct(magnitude, method, **options),
        rephase.estimate_phase(magnitude, method, **options),
    )
    assert (signal.shape, signal.dtype) == ((stft.n_samples(n_frames),), dtype)
    assert (phase.shape, phase.dtype) == (magnitude.shape, dtype)
    assert np.isfinite(signal).all()
    assert np.isfinite(phase).all()
    np.testing.assert_array_equal(rephase.reconstruct(magnitude, method, **options), signal)
    np.testing.assert_allclose(rephase.reconstruct(1024 * magnitude, method, **options), 1024 * signal, atol=0.1)
    for array, copy in zip(arrays, copies, strict=True):
        np.testing.assert_array_equal(array, copy)


@every_method
@pytest.mark.parametrize(
    "stft",
    [
        STFT(1024, 160, 800),
        STFT(2048, 256, 1100),
        STFT(511, 128),
        STFT(512, 128, center=False),
        STFT(512, 256),
    ],
    ids=["800/160/1024", "1100/256/2048", "odd", "uncentred", "half"],
)
def test_awkward_settings(voice, method, stft):
    signal = voice[:15871]  # its end lies under the tail of the last window alone
    estimate = invert(signal, stft, method, **brief(method, 10))
    assert abs(estimate).max() < 3 * abs(signal).max()
    if method in MODELS_A_STEADY_TONE:
        signal = np.pad(scale()[0].load()[0][:14871], (1000, 0))
        estimate = invert(signal, stft, method)
    assert convergence(signal, estimate, stft) < by_chance(signal, stft, method) - (0.7 if method == "pu" else 2.5)


@every_method
@pytest.mark.parametrize(("length", "center"), [(100, True), (100, False), (300, True), (512, False), (1, True)])
def test_signals_shorter_than_a_window(voice, method, length, center):
    estimate = invert(voice[4000 : 4000 + length], STFT(512, 128, center=center), method, **brief(method))
    assert estimate.shape == (length,)
    assert np.isfinite(estimate).all()


@every_method
def test_silence_gives_silence(method):
    assert not invert(np.zeros(12000, np.float32), STFT(512, 128), method, **brief(method)).any()


@every_method
def test_scale_and_digital_silence_cost_nothing(speech, method):
    stft, options = STFT(512, 128), brief(method, 10)
    signal = np.concatenate([speech[:24000], np.zeros(8192, np.float32), speech[24000:48000]])
    plain = quality_beyond_chance(signal, stft, method, **options)
    assert plain < quality(speech[:48000], stft, method, **options) + 3 or plain < -25
    for factor in (1e-12, 1e12):
        assert quality(signal * np.float32(factor), stft, method, **options) == pytest.approx(plain, abs=1.5)


@every_method
def test_a_dc_offset_costs_at_most_2_db(speech, method):
    stft = STFT(512, 128)
    assert quality(speech + speech.std() / 2, stft, method) < quality_beyond_chance(speech, stft, method) + 2


@pytest.mark.parametrize("method", ["auto", "ml_confidence", "pghi", "rtpghi", "gla", "fgla", "legla", "rtisi_la"])
@pytest.mark.parametrize("hz", [50, 60])
def test_strong_hum_costs_little(speech, method, hz):
    stft, hum = STFT(512, 128), 0.7 * speech.std() * np.sin(2 * np.pi * hz * np.arange(len(speech)) / 16000)
    assert quality(speech + hum.astype(np.float32), stft, method) < quality_beyond_chance(speech, stft, method) + 2.5


@every_method
def test_known_bins_are_kept_and_the_edge_bins_are_real(voice, method):
    spectrum = STFT(512, 128).forward(voice)
    known = np.random.default_rng(0).random(spectrum.shape) < 0.3
    known[:129] |= method in NEEDS_BAND
    options = {"observed": np.angle(spectrum), "known": known, "sr": 16000, **brief(method)}
    phase = rephase.estimate_phase(abs(spectrum), method, **options)
    np.testing.assert_array_equal(phase[known], np.angle(spectrum)[known])
    np.testing.assert_allclose(np.sin(phase[[0, -1]]), 0, atol=1e-6)


@pytest.mark.parametrize("method", ["gla", "admm", "legla", "pghi", "mlc", "mln", "wls", "avg", "rtisi", "auto"])
def test_known_bins_guide_the_others(voice, method):
    spectrum = STFT(512, 128).forward(voice)
    known = np.random.default_rng(0).random(spectrum.shape) < 0.5
    phase = rephase.estimate_phase(abs(spectrum), method, observed=np.angle(spectrum) * known, known=known)
    assert np.average(np.cos(phase - np.angle(spectrum))[~known], weights=abs(spectrum)[~known] ** 2) > 0.9


@pytest.mark.parametrize("method", ITERATIVE)
@pytest.mark.filterwarnings("ignore:ml_ifpd is the same as mlc")
def test_the_callback_sees_each_iteration_and_changes_nothing(voice, method):
    spectrum, seen = STFT(256, 64).forward(voice[:6000]), {}
    options = {**given_phase(method, spectrum), "n_iter": 4, "init": "pghi"}
    phase = rephase.estimate_phase(abs(spectrum), method, callback=seen.__setitem__, **options)
    assert list(seen) == [1, 2, 3, 4]
    assert not np.allclose(seen[1], seen[4])
    np.testing.assert_allclose(np.exp(1j * seen[4]), np.exp(1j * phase), atol=1e-5)
    np.testing.assert_array_equal(rephase.estimate_phase(abs(spectrum), method, **options), phase)


def test_a_callback_that_is_false_hears_of_every_iteration():
    class Recorder(list):
        def __call__(self, iteration, phase):
            self.append(iteration)

    rephase.reconstruct(np.ones((33, 9)), "gla", n_iter=3, callback=(seen := Recorder()))
    assert seen == [1, 2, 3]
