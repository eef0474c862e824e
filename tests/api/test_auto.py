"""The shipped model's quality. Baselines use `rephase.griffinlim`, which another test holds to librosa's result."""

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
    np.testing.assert_allclose(invert(voice, stft, "auto", n_iter=2, quality="best"), expected, atol=1e-5)
    assert np.allclose(invert(voice, stft, "auto", n_iter=2), expected, atol=1e-5) == (start == "pghi")


@pytest.mark.parametrize("stft", [STFT(512, 128), STFT(2048, 512)], ids=["512", "2048"])
def test_the_default_stays_near_the_full_effort(speakers, stft):
    full = mean_quality(speakers, stft, "agla", init="ml_confidence")
    assert mean_quality(speakers, stft, "auto") < full + 2.5


def test_a_quiet_passage_gets_the_network_too(speech):
    stft, quiet = STFT(512, 128), slice(-len(speech) // 2, None)
    signal = np.concatenate([speech, 1e-4 * speech])
    found, alone = (invert(each, stft, "auto", n_iter=0)[quiet] for each in (signal, speech))
    assert convergence(signal[quiet], found, stft) < convergence(speech[quiet], alone, stft) + 3


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 2_000_000


@pytest.mark.parametrize("sizes", [(512, 128), (1024, 256), (400, 200)], ids=str)
def test_reflected_ends_cost_little(speakers, sizes):
    clips = [x[start : start + 16000 + spare] for x in speakers for start, spare in ((8000, 0), (24000, 57))]
    reflected = STFT(*sizes, pad_mode="reflect")
    most = mean_quality(clips, STFT(*sizes), "auto") + 3
    assert mean_quality(clips, reflected, "auto") < most
    fields = {"n_fft": sizes[0], "hop_length": sizes[1]}
    arrays = ((x, rephase.spectrogram(x, "torchaudio", **fields)) for x in clips)
    sounds = ((x, rephase.invert(array, "torchaudio", length=len(x), **fields)) for x, array in arrays)
    assert np.mean([convergence(x, y, reflected) for x, y in sounds]) < most


@pytest.mark.parametrize("hz", [50, 100])
def test_hum_whose_beat_has_equal_aliases_is_solved(speakers, hz):
    stft = STFT(512, 80)
    for signal in speakers[:4]:
        hum = signal.std() * np.sin(2 * np.pi * hz * np.arange(len(signal)) / 16000, dtype=np.float32)
        assert mean_quality([signal + hum], stft, "auto") < -25


def test_a_recording_with_its_own_hum_is_solved(audio):
    assert mean_quality([read(audio / "speech/train/1723/1723-141149-0000.flac")[0]], STFT(512, 80), "auto") < -30
