"""A misread array gets a message with a call. Each test follows that call to good sound."""

import re
import warnings

import librosa
import numpy as np
import pytest
import scipy.signal
from tools import TOOLS

import rephase
from rephase import InputError, InputWarning, metrics
from rephase.conventions.preset import load_preset
from rephase.data.audio import resample
from rephase.pipeline.check import checked
from rephase.pipeline.describe import describe

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "ignore:Empty filters")


def magnitude(x, **sizes):
    return abs(librosa.stft(x, **{"n_fft": 512} | sizes))


def unit_range(values):
    return (values - values.min()) / np.ptp(values)


def decibels(x):
    return librosa.amplitude_to_db(magnitude(x))


def message_of(function, *arguments, **options):
    with pytest.raises((InputError, InputWarning)) as caught:
        function(*arguments, **options)
    return str(caught.value)


def followed(message, S, **names):
    call = re.search(r"call (invert\(S.*?\))(?:, or|\.)", message)[1]
    return eval(call, {"invert": rephase.invert, "S": S, **names})


def pesq(x, sound, sr=16000):
    return metrics.pesq(x, np.pad(sound, (0, len(x)))[: len(x)], sr)


@pytest.mark.parametrize(
    ("make", "sign"),
    [
        (lambda x: unit_range(decibels(x)), "like dB"),
        (decibels, "like dB"),
        (lambda x: (decibels(x) + 80) / 80, "like dB"),
        (lambda x: np.rint(255 * unit_range(decibels(x))).astype(np.uint8)[::-1], "the other way"),
        (lambda x: np.rint(255 * unit_range(-decibels(x))), "like dB"),
        (lambda x: magnitude(x)[1:], "row at 0 Hz"),
        (lambda x: magnitude(x)[::-1], "the other way"),
        (lambda x: magnitude(x) ** 2, "like a power"),
        (lambda x: magnitude(x) ** 0.3, "like roots"),
        (lambda x: magnitude(x, hop_length=256), "256 samples apart"),
        (lambda x: magnitude(x, n_fft=640).T, "Time seems to come first"),
    ],
)
def test_reconstruct_names_the_right_call(speech, make, sign):
    message = message_of(rephase.reconstruct, S := make(speech))
    assert sign in message
    assert pesq(speech, followed(message, S)) > 4.0


@pytest.mark.parametrize(
    ("made_by", "change", "read_as", "sign"),
    [
        ("hifigan", lambda S: S / np.log(10), "hifigan", "compression='log10'"),
        ("hifigan", np.exp, "hifigan", "look uncompressed"),
        ("hifigan", unit_range, "hifigan", "another scale"),
        ("hifigan", np.flipud, "hifigan", "the other way"),
        ("coqui", np.array, "hifigan", "'coqui'"),
        ("coqui_log", np.array, "coqui", "natural logarithms"),
        ("ast", np.array, "kaldi", "'ast'"),
        ("kaldi", lambda S: (S + 4.27) / 9.14, "kaldi", "another scale"),
        ("whisper", np.array, "hifigan", "'whisper'"),
        ("librosa_mel", librosa.power_to_db, "librosa_mel", "compression='db'"),
        ("bigvgan_44k", np.array, "bigvgan", "'bigvgan_44k'"),
    ],
)
def test_a_preset_names_the_right_call(speech, made_by, change, read_as, sign):
    x = resample(speech, 16000, sr := load_preset(made_by).sr)
    message = message_of(rephase.invert, S := change(right := TOOLS[made_by](x)), read_as)
    assert sign in message
    assert pesq(x, followed(message, S), sr) > pesq(x, rephase.invert(right, made_by), sr) - 0.4


def test_another_tools_bands_are_told_from_another_scale_by_their_harmonics(speech):
    x = resample(speech, 16000, 22050)
    message = message_of(rephase.invert, S := TOOLS["parallel_wavegan"](x).T, "hifigan", sr=22050)
    assert "'parallel_wavegan'" in message
    assert pesq(x, followed(message, S), 22050) > 3.8


def test_mel_to_audio_names_the_right_call(speech):
    sizes = {"sr": 16000, "n_fft": 1024, "hop_length": 256}
    message = message_of(rephase.mel_to_audio, S := librosa.feature.melspectrogram(y=speech, power=1, **sizes), **sizes)
    assert "power=1" in message
    assert pesq(speech, followed(message, S)) > 3.8


@pytest.mark.parametrize("preset", ["hifigan", "auto"])
def test_bands_that_are_standardised_over_a_corpus_are_refused_until_their_statistics_are_given(speech, preset):
    mel = TOOLS["hifigan"](x := resample(speech, 16000, 22050))
    mean, std = mel[:, 60:].mean(axis=1), mel[:, 60:].std(axis=1)
    S = (mel - mean[:, None]) / std[:, None]
    with warnings.catch_warnings(action="ignore"), pytest.raises(InputError, match=r"standardised.*mean= and std="):
        rephase.invert(S, preset, sr=22050)
    assert pesq(x, rephase.invert(S, preset, sr=22050, mean=mean, std=std), 22050) > 3.8


def test_a_constant_q_transform_is_named(speech):
    S = abs(librosa.cqt(speech, sr=16000, hop_length=256))
    assert re.search("constant-Q.*griffinlim_cqt", message_of(rephase.reconstruct, S))
    assert "constant-Q" in message_of(rephase.detect, librosa.amplitude_to_db(S))


@pytest.mark.parametrize("n_mfcc", [13, 20, 40])
def test_mfccs_are_sent_to_their_own_function(speech, n_mfcc):
    sizes = {"sr": 16000, "n_fft": 512, "hop_length": 128}
    C = librosa.feature.mfcc(y=speech, n_mfcc=n_mfcc, **sizes)
    for message in (
        message_of(function, C) for function in (rephase.reconstruct, rephase.mel_to_audio, rephase.detect)
    ):
        assert "mfcc_to_audio" in message
        assert "10 **" not in message
    sound = rephase.mfcc_to_audio(C, length=len(speech), **sizes)
    assert metrics.stoi(speech, sound, 16000) > 0.75
    assert 0.4 < sound.std() / speech.std() < 1.1


@pytest.mark.parametrize(
    "options",
    [
        *({}, {"lifter": 22, "n_mels": 64}, {"dct_type": 3, "ref": 2.0}, {"dct_type": 4}),
        *({"norm": norm} for norm in (None, "backward", "forward")),
    ],
)
def test_mfcc_to_audio_finds_librosas_mel_spectrogram(monkeypatch, voice, options):
    C = librosa.feature.mfcc(y=voice, n_mfcc=20, **{name: value for name, value in options.items() if name != "ref"})
    monkeypatch.setattr("rephase.api.librosa_like._from_mel", lambda source, mel, kwargs, **_: mel)
    expected = librosa.feature.inverse.mfcc_to_mel(C, **options)
    np.testing.assert_allclose(rephase.mfcc_to_audio(C, **options), expected, rtol=1e-3)


def test_an_fbank_of_16_bit_samples_is_pointed_out(speech):
    assert "full_scale=32768" in message_of(rephase.invert, S := TOOLS["kaldi"](speech * 32768), "kaldi", n_iter=0)
    assert rephase.invert(S, "kaldi", full_scale=32768).std() == pytest.approx(speech.std(), rel=0.1)
    assert rephase.invert(S, "kaldi", full_scale=1, n_iter=0).std() > 300


def test_other_programs_arrays_stay_quiet(audio):
    if not (root := audio.parent / "spectrograms").is_dir():
        pytest.skip("needs the folder spectrograms beside REPHASE_TEST_AUDIO")
    pairs = [(path, path.with_name("preset.yaml")) for path in root.glob("predicted/*/*/*.npy")]
    pairs += [(path, "librosa") for path in root.glob("enhanced/*/magnitude/*.npy")]
    assert len(pairs) > 50
    for path, preset in pairs:
        checked(np.load(path), describe(preset, {}), seeks_padding=False)


@pytest.mark.parametrize("seed", range(12))
def test_arrays_that_are_no_sound_stay_quiet(seed):
    rng = np.random.default_rng(seed)
    tone = np.sin(rng.uniform(0.02, 3) * np.arange(20000))
    sparse = rng.random((78, 20 + seed)) * (rng.random((78, 20 + seed)) > 0.1)
    for S in (sparse, rng.random((257, 20 + 30 * seed)), magnitude(rng.standard_normal(20000)), magnitude(tone)):
        assert rephase.reconstruct(S, "spsi").size


@pytest.mark.parametrize("preset", ["hifigan", "vocos", "kaldi", "librosa_mel"])
def test_the_random_arrays_of_unit_tests_are_not_refused(preset):
    rng = np.random.default_rng(0)
    S = rephase.spectrogram(rng.standard_normal(30000), preset)
    assert rephase.invert(S, preset, n_iter=0).size
    assert rephase.invert(
        rng.random(S.shape) if preset == "librosa_mel" else rng.standard_normal(S.shape), preset, n_iter=0
    ).size


def test_a_stated_fft_size_is_not_doubted_on_the_way_to_other_advice(voice):
    power = abs(rephase.STFT(330, 110).forward(voice))[:, :129] ** 2  # without n_fft, it looks transposed
    with pytest.warns(rephase.InputWarning, match="like a power"):
        assert rephase.reconstruct(power, "pghi", n_fft=330, hop_length=110).shape == (128 * 110,)


def test_a_reading_that_the_check_only_tries_refuses_no_call(voice, monkeypatch):
    def refuse(*arguments):
        tried.append(arguments)
        raise rephase.InputError("not this way")

    tried, magnitude = [], abs(rephase.STFT(512).forward(voice))
    monkeypatch.setattr("rephase.pipeline.advice.decode", refuse)
    assert rephase.reconstruct(magnitude**2, "pghi").any() and tried


@pytest.mark.parametrize("preset", ["librosa", "whisper", "hifigan", "coqui"])
def test_right_calls_on_unusual_sound_stay_quiet(speakers, preset):
    time, high_pass = np.arange(32000) / 16000, scipy.signal.butter(8, 2000, "highpass", fs=16000, output="sos")
    signals = [scipy.signal.sosfilt(high_pass, x) for x in speakers[:4]] + [x / 300 for x in speakers[:4]]
    signals += [np.sin(2 * np.pi * hertz * time) / 2 for hertz in (5000, 6500, 7500)]
    signals += [scipy.signal.sawtooth(2 * np.pi * hertz * time) / 2 for hertz in (110, 220, 440)]
    for x in signals:
        array = rephase.spectrogram(resample(x, 16000, load_preset(preset).sr or 16000), preset)
        assert checked(array, describe(preset, {}), seeks_padding=False).values.any()


@pytest.mark.parametrize("n_fft", [512, 2048])
@pytest.mark.parametrize("wave", [scipy.signal.sawtooth, scipy.signal.square])
def test_a_periodic_signal_is_not_taken_for_a_scrambled_array(wave, n_fft):
    for hertz in (100, 110, 220, 440, 1000):
        x = np.float32(wave(2 * np.pi * hertz * np.arange(32000) / 16000) / 2)
        assert checked(magnitude(x, n_fft=n_fft), describe("librosa", {}), seeks_padding=False).values.any()


@pytest.mark.parametrize("preset", ["hifigan", "librosa"])
def test_an_array_that_is_streamed_as_it_lay_is_pointed_out(speech, preset):
    array, stream = np.ascontiguousarray(rephase.spectrogram(speech, preset)), rephase.Stream(preset, n_iter=0)
    with pytest.warns(InputWarning, match="written row by row"):
        stream.push(array.reshape(array.shape[::-1]).T)
        stream.flush()


@pytest.mark.parametrize("is_shifted", [False, True])
def test_a_complex_signals_spectrum_is_named(speech, is_shifted):
    time, noise = np.arange(32000) / 16000, np.random.default_rng(0).standard_normal((32000, 2)) @ (1, 1j) / 30
    for signal in (scipy.signal.hilbert(speech), np.exp(2j * np.pi * (2000 * time - 3000) * time) + noise):
        S = abs(scipy.signal.stft(signal, nperseg=256, noverlap=192, return_onesided=False)[2])
        S = np.fft.fftshift(S, 0) if is_shifted else S
        assert "I/Q" in message_of(rephase.reconstruct, S)
        assert "I/Q" in message_of(rephase.reconstruct, S, n_fft=256)
