import sys

import numpy as np
import pesq
import pystoi
import pytest
import scipy.linalg
import scipy.signal
import soundfile
import torch
from helpers import extra_or_skip, read

import rephase
from rephase import metrics
from rephase.data.audio import resample
from rephase.metrics import naturalness

PAIRWISE = [
    "pesq",
    "stoi",
    "estoi",
    "sdr",
    "mstft",
    "seg_snr",
    "llr",
    "itakura_saito",
    "cepstral_distance",
    "lsd",
    "si_sdr",
    "ser",
    "spectral_convergence",
]


def delayed(signal, count):
    return np.pad(signal, (count, 0))[: len(signal)]


@pytest.mark.parametrize(
    ("name", "is_echo", "expected"),
    [
        ("1116-132847-0000", False, (9.34238, 1.61564, 6.54500)),
        ("1116-132847-0000", True, (6.02261, 0.03406, 0.90356)),
        ("1447-130550-0000", False, (19.43780, 1.46788, 6.31403)),
        ("1447-130550-0000", True, (6.02332, 0.03750, 0.85282)),
    ],
)
def test_the_values_of_pysepm(audio, name, is_echo, expected):
    x, sr = soundfile.read(next(audio.rglob(f"{name}.flac")))
    y = x + 0.5 * delayed(x, 40) if is_echo else (x + delayed(x, 1)) / 2
    found = [metric(x, y, sr) for metric in (metrics.seg_snr, metrics.llr, metrics.cepstral_distance)]
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_itakura_saito_is_loizous(voice):
    x = voice.astype(float)
    y, window, values = x + 0.5 * delayed(x, 3), np.hanning(482)[1:-1], []
    for start in range(0, len(x) - 600 + 1, 120):
        r, s = (
            scipy.linalg.toeplitz(np.correlate(f, f, "full")[479:496])
            for f in (z[start : start + 480] * window for z in (x, y))
        )
        a, b = (np.append(1, -np.linalg.solve(m[1:, 1:], m[0, 1:])) for m in (r, s))
        g, h = a @ r @ a, b @ s @ b
        values.append(min(100, g / h * (b @ r @ b) / g + np.log(h / g) - 1))
    assert metrics.itakura_saito(x, y, 16000) == pytest.approx(
        np.sort(values)[: round(0.95 * len(values))].mean(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lsd", 6.0206),
        ("ser", 6.0206),
        ("seg_snr", 6.0206),
        ("spectral_convergence", -6.0206),
        ("llr", 0),
        ("itakura_saito", 3 - np.log(4)),
        ("stoi", 1),
    ],
)
def test_half_the_amplitude(voice, name, expected):
    assert getattr(metrics, name)(voice, voice / 2, 16000) == pytest.approx(expected, abs=1e-3)


def test_the_wrapped_libraries_give_their_own_values(speech):
    noisy = speech + 0.01 * np.random.default_rng(0).standard_normal(len(speech))
    assert metrics.pesq(speech, noisy, 16000) == pytest.approx(pesq.pesq(16000, speech, noisy, "wb"), abs=1e-4)
    assert metrics.stoi(speech, noisy, 16000) == pytest.approx(pystoi.stoi(speech, noisy, 16000))
    assert metrics.estoi(speech, noisy, 16000) == pytest.approx(pystoi.stoi(speech, noisy, 16000, extended=True))
    assert metrics.sdr(speech, -delayed(noisy, 5), 16000) == pytest.approx(20 * np.log10(speech.std() / 0.01), abs=0.2)
    higher = [scipy.signal.resample_poly(signal, 3, 1) for signal in (speech, noisy)]
    assert metrics.pesq(*higher, 48000) == pytest.approx(metrics.pesq(speech, noisy, 16000), abs=0.05)


def test_the_upper_band_lsd_sees_only_that_band():
    noise = np.random.default_rng(0).standard_normal(16000)
    changed = np.fft.irfft(np.fft.rfft(noise) * np.where(np.arange(8001) > 3700, 0.1, 1))
    assert metrics.lsd(noise, changed, 16000, fmin=4000) == pytest.approx(20, abs=0.2)
    assert metrics.lsd(noise, changed, 16000, fmax=3400) < 0.1


def test_consistency_and_first_stage_error(voice):
    stft = rephase.STFT(512, 128)
    spectrum = stft.forward(voice)
    scrambled = np.exp(2j * np.pi * np.random.default_rng(0).random(spectrum.shape))
    assert metrics.consistency(spectrum, stft, len(voice)) < -100
    assert metrics.consistency(scrambled, stft) == pytest.approx(
        10 * np.log10(0.75), abs=0.05
    )  # 1 in 4 dimensions is consistent
    true = rephase.phase_differences(spectrum, (1, 2))
    off = rephase.PhaseDifferences(true.time, {1: true.frequency[1] + np.pi / 2, 2: true.frequency[2] + np.pi})
    assert metrics.first_stage_error(true, off) == pytest.approx({"if": 0, "gd": 1, "ifpd2": 2}, abs=1e-6)


@pytest.mark.parametrize("name", PAIRWISE)
def test_perfect_and_unusable_input(voice, name):
    metric = getattr(metrics, name)
    assert np.isfinite(metric(voice, voice, 16000))
    for pair, message in [
        ((0 * voice, voice), "silent"),
        ((voice[:0], voice[:0]), "empty"),
        ((voice, voice[1:]), "length="),
        ((voice, voice * np.nan), "NaN"),
        ((voice[None], voice[None]), "one channel"),
    ]:
        with pytest.raises(rephase.InputError, match=message):
            metric(*pair, 16000)


@pytest.mark.parametrize("name", PAIRWISE[:-3])
def test_too_short_is_an_error_and_not_a_placeholder(voice, name):
    with pytest.raises(rephase.InputError, match="too short"):
        getattr(metrics, name)(voice[4000:4200], voice[4000:4200], 16000)


def test_stoi_needs_enough_that_is_not_silent(voice):
    mostly_silent = np.pad(voice[4000:6000], 16000)
    with pytest.raises(rephase.InputError, match="not silent"):
        metrics.stoi(mostly_silent, mostly_silent, 16000)


def test_pesq_survives_hundreds_of_utterances(voice):
    burst = np.concatenate([voice[2000:7000], np.zeros(4000, np.float32)])
    long = np.concatenate([np.tile(burst, 300), np.zeros(16000 * 1630, np.float32)])  # 30 minutes
    assert metrics.pesq(long, long, 16000) > 4.5


def test_ops_prefers_less_noise(voice):
    pytest.importorskip("peass", reason="needs the peass extra")
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(voice))
    assert (
        0
        < metrics.ops(voice, voice + noise, 16000, noise)
        < metrics.ops(voice, voice + noise / 300, 16000, noise)
        <= 100
    )


def test_ops_names_its_extra(voice, monkeypatch):
    monkeypatch.setitem(sys.modules, "peass", None)
    with pytest.raises(rephase.InputError, match="peass extra"):
        metrics.ops(voice, voice, 16000)


def test_distillmos_is_the_librarys_score_and_prefers_clean_speech(audio):
    library = extra_or_skip("distillmos", "torchaudio")
    signal = read(audio / "speech/val/1116/1116-132847-0000.flac", 8)[0]  # two segments
    with torch.inference_mode():
        expected = float(library.ConvTransformerSQAModel().eval()(torch.from_numpy(signal)[None]))
    assert metrics.distillmos(None, 1e-9 * signal, 16000) == pytest.approx(expected, abs=1e-3)
    noisy = signal[:48000] + signal.std() / 2 * np.random.default_rng(0).standard_normal(48000)
    assert metrics.distillmos(None, resample(noisy, 16000, 44100), 44100) < expected - 1


def test_distillmos_says_why_it_has_no_score(voice, monkeypatch):
    naturalness._model.cache_clear()
    monkeypatch.setitem(sys.modules, "distillmos", None)
    for signal, message in ((voice, "distillmos extra"), (0 * voice, "silent"), (voice[:100], "too short")):
        with pytest.raises(rephase.InputError, match=message):
            metrics.distillmos(None, signal, 16000)
