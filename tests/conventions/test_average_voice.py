"""Bands that were standardised over their utterance, and so have no statistics to pass."""

import logging

import librosa
import numpy as np
import pytest
import soundfile
from helpers import rephase_cli
from tools import TOOLS

import rephase
from rephase import InputError, InputWarning, metrics

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "ignore:These fields")


def without_means(x):
    return (bands := TOOLS["kaldi"](x)) - bands.mean(axis=0)


@pytest.mark.parametrize(
    ("made", "preset", "fields", "least"),
    [
        (without_means, "kaldi", {"per_utterance": "mean"}, 3.4),
        (lambda x: without_means(x) * 10 / np.log(10), "kaldi", {"per_utterance": "mean", "compression": "db"}, 3.4),
        (TOOLS["nemo"], "nemo", {}, 2.1),
    ],
)
def test_an_average_voice_stands_in_and_is_named(speakers, caplog, made, preset, fields, least):
    for x in speakers[:3]:
        with caplog.at_level(logging.INFO, "rephase"):
            sound = rephase.invert(made(x), preset, length=len(x), **fields)
        assert metrics.pesq(x, sound, 16000) > least
        assert 0.2 < abs(sound).max() < 1
    assert "average voice" in caplog.text


def test_statistics_that_are_given_take_its_place(speech):
    bands = rephase.spectrogram(speech, "nemo", per_utterance=None)
    sound = rephase.invert(TOOLS["nemo"](speech), "nemo", mean=bands.mean(axis=1), std=bands.std(axis=1))
    assert sound.std() == pytest.approx(speech.std(), rel=0.1)


@pytest.mark.parametrize(
    ("made", "preset", "fields", "message"),
    [
        (without_means, "kaldi", {}, "per_utterance='mean' "),
        (lambda x: without_means(x).astype(np.float16), "ast", {}, "per_utterance='mean' "),
        (lambda x: without_means(x).T, "nemo", {}, "per_utterance='mean' "),
        (lambda x: np.pad(TOOLS["nemo"](x), ((0, 0), (0, 90)))[None], "whisper", {}, "per_utterance='mean_and_std'"),
        (TOOLS["nemo"], "librosa_mel", {}, r"invert\(S, 'nemo'\)"),
        (lambda x: rephase.spectrogram(x, "nemo", per_utterance=None), "nemo", {}, "per_utterance=None"),
        (TOOLS["librosa"], "librosa", {"per_utterance": "mean"}, "for mel bands under a logarithm"),
    ],
)
def test_a_call_that_contradicts_the_array_is_refused_with_the_right_one(speech, made, preset, fields, message):
    with pytest.raises(InputError, match=message):
        rephase.invert(made(speech), preset, **fields)


@pytest.mark.parametrize(("made", "least"), [(without_means, 3.4), (TOOLS["nemo"], 2.1)])
def test_auto_finds_it_and_warns(speech, made, least):
    with pytest.warns(InputWarning, match="average voice"):
        sound = rephase.invert(made(speech), "auto", sr=16000, length=len(speech))
    assert metrics.pesq(speech, sound, 16000) > least


def test_auto_does_not_take_mfccs_without_their_means_for_bands(speech):
    cepstra = librosa.feature.mfcc(y=speech, sr=16000, n_mfcc=40, n_fft=400, hop_length=160)
    with pytest.raises(InputError):
        rephase.detect(cepstra - cepstra.mean(axis=1, keepdims=True), sr=16000)


def test_a_real_recipes_bands_give_their_words(audio, tmp_path):
    if not (path := audio.parent / "cases/mels/kaldi_without_means.npz").is_file():
        pytest.skip("needs cases/mels beside the recordings")
    printed = rephase_cli("invert", path, tmp_path / "a.wav", "--preset", "auto", "--sr", 16000)
    assert "average voice" in printed
    sound = soundfile.read(tmp_path / "a.wav")[0]
    assert metrics.stoi(soundfile.read(path.with_suffix(".flac"))[0][: len(sound)], sound, 16000) > 0.9


@pytest.mark.parametrize("is_declared", [True, False])
def test_nemos_zeros_are_silent_padding(speakers, is_declared):
    signals, batch = [speakers[0][:40000], speakers[1][:20000]], np.zeros((2, 80, 256), np.float32)
    for item, x in zip(batch, signals, strict=True):
        item[:, : len(x) // 160] = TOOLS["nemo"](x)
    if is_declared:
        sounds = rephase.invert(batch, "nemo", length=list(map(len, signals)))
    else:
        with pytest.warns(InputWarning, match="padded"):
            sounds = rephase.invert(batch, "nemo")
    assert not sounds[1, 20400:].any()
    for x, sound in zip(signals, sounds, strict=True):
        assert metrics.stoi(x, sound[: len(x)], 16000) > 0.88


def test_the_blank_frame_that_ends_every_clip_of_nemos_gives_no_warning(speech):
    assert len(rephase.invert(np.pad(TOOLS["nemo"](speech[:16000]), ((0, 0), (0, 1))), "nemo")) == 16160


def test_a_stream_gives_the_words_however_it_is_split_and_stays_in_range(speech):
    bands, sounds = TOOLS["nemo"](x := speech[:32000]), []
    for count in (1, 7):
        live = rephase.Stream("nemo")
        sounds.append(np.concatenate([*map(live.push, np.array_split(bands, count, axis=1)), live.flush(len(x))]))
    np.testing.assert_array_equal(*sounds)
    assert abs(sounds[0]).max() < 1
    assert metrics.stoi(x, sounds[0], 16000) > 0.85
