"""The shipped model's quality. Baselines use `rephase.griffinlim`, which another test holds to librosa's result."""

import librosa
import numpy as np
import pytest
from helpers import convergence, invert, keywords, mean_quality, read

import rephase
from rephase import STFT, metrics
from rephase.networks.predictors import SHIPPED

SETTINGS = [STFT(512, 128), STFT(512, 256), STFT(1024, 256), STFT(2048, 512), STFT(512, 64, window="hamming")]
each_setting = pytest.mark.parametrize("stft", SETTINGS, ids=lambda stft: f"{stft.n_fft}/{stft.hop_length}")


def griffin_lim(signal, stft, n_iter=32):
    return rephase.griffinlim(
        abs(stft.forward(signal)), n_iter=n_iter, length=len(signal), random_state=0, **keywords(stft)
    )


def baseline(signals, stft):
    return np.mean([convergence(signal, griffin_lim(signal, stft), stft) for signal in signals])


@each_setting
def test_auto_beats_griffin_lim_on_speech(speakers, stft):
    default = baseline(speakers, stft)
    assert mean_quality(speakers, stft, "auto") < default - 11
    assert mean_quality(speakers, stft, "auto", quality="fast") < default - 3
    assert mean_quality(speakers, stft, "ml_confidence") < mean_quality(speakers, stft, "pghi") - 6


def test_each_quality_sounds_better_than_what_it_replaces(speakers):
    stft = STFT(1024, 256)

    def pesq(make):
        return np.median([metrics.pesq(signal, make(signal), 16000) for signal in speakers[:7]])

    assert pesq(lambda x: invert(x, stft, "auto")) >= pesq(lambda x: griffin_lim(x, stft, 300))
    assert pesq(lambda x: invert(x, stft, "auto", quality="fast")) > pesq(lambda x: griffin_lim(x, stft))
    assert mean_quality(speakers[:3], stft, "auto", quality="best") < mean_quality(speakers[:3], stft, "auto")


@pytest.mark.parametrize("stft", [STFT(512, 128), STFT(2048, 512)], ids=["512", "2048"])
def test_auto_beats_griffin_lim_on_unseen_music(audio, stft):
    names = [
        "instruments/clarinet/*C5*",
        "instruments/piano/*C3*",
        "music/sax*",
        "music/carnatic*",
        "music/loop_mika*",
    ]
    signals = [read(next(audio.glob(name)), 1.5)[0] for name in names]
    assert mean_quality(signals, stft, "auto") < baseline(signals, stft) - 6


@pytest.mark.parametrize(
    ("stft", "start"), [(STFT(512, 128), "ml_confidence"), (STFT(512, 16), "pghi"), (STFT(1024, 64, 256), "pghi")]
)
def test_auto_falls_back_to_pghi_on_a_fine_grid(voice, stft, start):
    expected = invert(voice, stft, "agla", init=start, n_iter=2)
    np.testing.assert_array_equal(invert(voice, stft, "auto", n_iter=2), expected)


def test_mel_to_audio_beats_librosa(speakers):
    options, gains = {"sr": 16000, "n_fft": 1024, "hop_length": 256, "power": 1.0}, []
    for signal in speakers[:6]:
        mel = librosa.feature.melspectrogram(y=signal, n_mels=80, **options)
        magnitude = librosa.feature.inverse.mel_to_stft(mel, sr=16000, n_fft=1024, power=1.0)
        theirs = rephase.griffinlim(magnitude, length=len(signal), random_state=0)
        ours = rephase.mel_to_audio(mel, length=len(signal), **options)
        gains.append(metrics.pesq(signal, ours, 16000) - metrics.pesq(signal, theirs, 16000))
    assert np.mean(gains) > 0.8


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
@pytest.mark.parametrize("options", [{}, {"power": 1.0, "fmin": 60, "fmax": 7000, "htk": True, "norm": None}])
def test_the_sound_has_the_mel_spectrogram(voice, options, scale):
    options = {"sr": 16000, "n_fft": 512, "hop_length": 128, **options}
    mel = librosa.feature.melspectrogram(y=np.stack([voice, 0 * voice]), n_mels=40, **options)
    signals = rephase.mel_to_audio(mel * np.float32(scale), length=len(voice), **options)
    again = librosa.feature.melspectrogram(y=signals.astype(float), n_mels=40, **options) / scale
    assert signals.dtype == np.float32
    assert not signals[1].any()
    assert np.linalg.norm(again - mel) < 0.1 * np.linalg.norm(mel)


def test_mel_refusals():
    for mel, options, message in (
        (-np.ones((8, 8)), {}, "dB"),
        (np.ones((300, 80)), {"n_fft": 512}, "transposed"),
        (np.ones((8, 8)), {"f_min": 0}, "'fmin'"),
    ):
        with pytest.raises(rephase.InputError, match=message):
            rephase.mel_to_audio(mel, **options)


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 2_000_000
