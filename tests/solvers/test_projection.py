"""Each projection method against its update in plain NumPy."""

import inspect

import librosa
import numpy as np
import pytest
from helpers import assert_same_phase, convergence, keywords, mean_quality, unit

import rephase
from rephase.solvers.projection.legla import consistency_kernel

STFT = rephase.STFT(128, 32)
N_ITER = 6


def accelerated(alpha, beta, gamma):
    def run(c, fit, consistent):
        c = t = d = consistent(fit(c))
        for _ in range(N_ITER - 1):
            new = (1 - gamma) * d + gamma * consistent(fit(c))
            c, d, t = new + alpha * (new - t), new + beta * (new - t), new
        return c

    return run


def admm(z, fit, consistent, r=0.1):
    u = 0
    for _ in range(N_ITER):
        x = fit(z - u)
        v = x + u
        z = (r * v + consistent(v)) / (1 + r)
        u = v - z
    return x


def raar(x, fit, consistent, b=0.9):
    for _ in range(N_ITER):
        reflected = 2 * fit(x) - x
        x = b / 2 * (x + 2 * consistent(reflected) - reflected) + (1 - b) * fit(x)
    return x


def difference_map(x, fit, consistent, b=0.8):
    for _ in range(N_ITER):
        f_a, f_c = fit(x) + (fit(x) - x) / b, consistent(x) - (consistent(x) - x) / b
        x = x + b * (consistent(f_a) - fit(f_c))
    return f_c


UPDATES = {
    "gla": accelerated(0, 0, 1),
    "fgla": accelerated(0.99, 0, 1),
    "agla": accelerated(1.05, 1.35, 1.25),
    "admm": admm,
    "raar": raar,
    "difference_map": difference_map,
}


@pytest.mark.parametrize("method", UPDATES)
@pytest.mark.parametrize("known_share", [0, 0.3])
def test_follows_its_equations(method, known_share):
    rng = np.random.default_rng(0)
    spectrum = STFT.forward(rng.standard_normal(2500))
    magnitude, start, known = (
        abs(spectrum),
        rng.uniform(-3, 3, spectrum.shape),
        rng.random(spectrum.shape) < known_share,
    )

    def fit(values):
        return np.where(known, spectrum, magnitude * unit(values))

    expected = fit(UPDATES[method](fit(np.exp(1j * start)), fit, lambda x: STFT.forward(STFT.inverse(x, 2500))))
    given = {"observed": np.angle(spectrum), "known": known} if known_share else {}
    found = rephase.estimate_phase(magnitude, method, init=start, n_iter=N_ITER, length=2500, **given)
    assert_same_phase(found, np.angle(expected))


def mirrored(spectrum, reach, radius):
    whole = np.concatenate([spectrum, spectrum[-2:0:-1].conj()])
    return np.pad(whole.take(np.arange(-radius, len(spectrum) + radius), axis=0, mode="wrap"), ((0, 0), (reach, reach)))


def test_leglas_kernel_is_the_consistency_projection():
    stft, rng = rephase.STFT(32, 6, 28, "hamming"), np.random.default_rng(0)
    spectrum = stft.forward(rng.standard_normal(200))
    weights, turns = consistency_kernel(stft, 15)
    padded, reach = mirrored(spectrum, len(weights) // 2, 15), len(weights) // 2
    found = [(turns[:, k, None] * weights * padded[k : k + 31, 15 : 16 + 2 * reach].T).sum() for k in range(17)]
    # A consistent spectrum is its own projection; the centre tap, which is left out, is hop / n_fft.
    np.testing.assert_allclose(found, spectrum[:, 15] * (1 - 6 / 32), atol=0.02)


@pytest.mark.parametrize("sparsity", [0, 0.5])
def test_legla_updates_each_bin_in_place(sparsity):
    stft, rng = rephase.STFT(32, 8), np.random.default_rng(0)
    magnitude, start = rng.random((17, 12)), rng.uniform(-3, 3, (17, 12))
    (weights, turns), x = consistency_kernel(stft, 5), magnitude * np.exp(1j * start)
    for iteration, t, k in np.ndindex(8, 12, 17):
        if magnitude[k, t] > sparsity * magnitude.mean() * np.exp(0.1 * (7 - iteration)):
            total = (turns[:, k, None] * weights * mirrored(x, 3, 5)[k : k + 11, t : t + 7].T).sum()
            x[k, t] = magnitude[k, t] * unit(total.real if k in (0, 16) else total)
    found = rephase.estimate_phase(magnitude, "legla", init=start, n_iter=8, sparsity=sparsity)
    assert_same_phase(found, np.angle(x))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"momentum": 0, "init": None, "n_iter": 4},
        {"n_iter": 0},
        {"n_fft": 511, "hop_length": 100, "window": "hamming", "length": 16000},
        {"n_fft": 1024, "win_length": 800, "hop_length": 160, "pad_mode": "reflect"},
        {"center": False, "window": "hamming", "dtype": np.float64},
    ],
)
def test_griffinlim_gives_librosas_waveform(voice, options):
    shared = {key: options[key] for key in options.keys() & {"n_fft", "hop_length", "win_length", "window", "center"}}
    signals = np.stack([voice, voice[::-1]]) + 0.01 * np.random.default_rng(0).standard_normal(16000, np.float32)
    magnitude = abs(librosa.stft(signals, **{"n_fft": 512, **shared}))
    for seed in (lambda: 3, lambda: np.random.default_rng(3)):
        expected, found = (
            invert(magnitude, random_state=seed(), **options) for invert in (librosa.griffinlim, rephase.griffinlim)
        )
        assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
        assert np.linalg.norm(found - expected) < 5e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "rng", [lambda: 3, lambda: [1, 2], lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)]
)
def test_rng_means_what_it_does_in_librosa_1(voice, rng):
    magnitude = abs(librosa.stft(voice, n_fft=512))
    expected = librosa.griffinlim(magnitude, n_iter=1, random_state=np.random.default_rng(rng()))
    np.testing.assert_allclose(rephase.griffinlim(magnitude, n_iter=1, rng=rng()), expected, atol=1e-4)


@pytest.mark.parametrize("pad_mode", ["reflect", "symmetric", "edge", "linear_ramp"])
@pytest.mark.parametrize(("n_fft", "hop_length"), [(64, 16), (65, 30), (128, 2)])
def test_every_padding_is_right_wherever_the_signal_ends(pad_mode, n_fft, hop_length):
    settings, rng = {"n_fft": n_fft, "hop_length": hop_length, "pad_mode": pad_mode}, np.random.default_rng(0)
    stft = rephase.STFT(**settings)
    for length in [frames * hop_length + rest for frames in (1, 31, 32, 33, 64, 96) for rest in (0, 1)]:
        magnitude = abs(stft.forward(rng.standard_normal(length)))
        spectrum = magnitude * np.exp(2j * np.pi * np.random.default_rng(0).random(magnitude.shape))
        for _ in range(4):
            spectrum = magnitude * unit(stft.forward(stft.inverse(spectrum, length)))
        found = rephase.griffinlim(magnitude, n_iter=4, momentum=0, rng=0, length=length, **settings)
        np.testing.assert_allclose(found, stft.inverse(spectrum, length), atol=1e-7)


def test_griffinlim_has_librosas_signature_and_complaints():
    def signature(function):
        return [(p.name, p.default, p.kind) for p in inspect.signature(function).parameters.values() if p.name != "rng"]

    assert signature(rephase.griffinlim) == signature(librosa.griffinlim)
    assert signature(rephase.mel_to_audio) == signature(librosa.feature.inverse.mel_to_audio)
    with pytest.warns(UserWarning, match="unstable"):
        rephase.griffinlim(np.ones((9, 9), np.float32), momentum=1.1)
    for bad in (
        {"momentum": -1},
        {"init": "pghi"},
        {"random_state": "1"},
        {"rng": 0.5},
        {"rng": 0, "random_state": 0},
        {"dtype": int},
    ):
        with pytest.raises(rephase.InputError, match=next(iter(bad))):
            rephase.griffinlim(np.ones((9, 9)), **bad)


@pytest.mark.parametrize(
    ("method", "limit"),
    [
        ("gla", -21),
        ("fgla", -28),
        ("agla", -29),
        ("admm", -26),
        ("raar", -25),
        ("difference_map", -24),
        ("legla", -24),
    ],
)
def test_quality_on_speech(speakers, method, limit):
    assert mean_quality(speakers[:4], rephase.STFT(512, 128), method) < limit


@pytest.mark.parametrize("n_iter", [5, 40])
def test_legla_is_as_good_as_lws(speakers, n_iter):
    lws = pytest.importorskip("lws", reason="lws is built by `make test`")
    stft, theirs = rephase.STFT(512, 128), []
    solver = lws.lws(stft.taps, 128, batch_iterations=n_iter, batch_alpha=0)  # its thresholds only cost quality
    for signal in speakers[:3]:
        spectrum = solver.batch_lws(abs(stft.forward(signal.astype(float))).T.copy()).T
        theirs.append(convergence(signal, stft.inverse(spectrum, len(signal)), stft))
    assert mean_quality(speakers[:3], stft, "legla", n_iter=n_iter) < np.mean(theirs) + 1


def test_methods_chain_by_name_or_by_phase(voice):
    stft = rephase.STFT(512, 128)
    magnitude = abs(stft.forward(voice))
    start = rephase.estimate_phase(magnitude, "pghi", **keywords(stft))
    by_name, by_phase = (rephase.estimate_phase(magnitude, "gla", init=init, n_iter=2) for init in ("pghi", start))
    np.testing.assert_allclose(magnitude * np.exp(1j * by_name), magnitude * np.exp(1j * by_phase), atol=1e-3)
