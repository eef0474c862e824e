"""The columns of a vocoder paper, each against the package or the script that papers use."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.signal
import soundfile
import torch
from helpers import extra_or_skip
from torchmetrics.functional.audio import scale_invariant_signal_distortion_ratio

import rephase
from rephase import metrics
from rephase.data.audio import resample
from rephase.errors import SetupError

MCDS = ["mcd", "mcd_espnet", "mcd_pymcd"]


def echoed(signal):
    return signal + 0.5 * np.pad(signal, (40, 0))[: len(signal)]


@pytest.fixture(scope="module")
def second(audio):
    return soundfile.read(audio / "speech/val/1116/1116-132847-0000.flac")[0][16000:32000]


@pytest.mark.parametrize("level", [1, 1e-3])
@pytest.mark.parametrize("length", [1025, 15999])
def test_mstft_is_auralosss(voice, level, length):
    clean = level * np.pad(voice[3000:], (0, 3000))[:length]
    degraded = 0.8 * echoed(clean)
    loss = extra_or_skip("auraloss").freq.MultiResolutionSTFTLoss()
    expected = loss(*(torch.tensor(signal, dtype=torch.float32)[None, None] for signal in (degraded, clean)))
    assert metrics.mstft(clean, degraded, 16000) == pytest.approx(float(expected), abs=1e-4)


def test_si_sdr_is_torchmetrics_and_forgives_only_a_gain(voice):
    degraded = echoed(voice) + 0.01
    expected = scale_invariant_signal_distortion_ratio(torch.tensor(degraded), torch.tensor(voice))
    assert metrics.si_sdr(voice, -1e-9 * degraded, 16000) == pytest.approx(float(expected), abs=1e-3)
    assert metrics.si_sdr(voice, 2 * voice) == 150
    assert metrics.si_sdr([1.0, 0.0], [0.0, 1.0]) == -150


def test_phase_distance_tells_the_phase_from_its_differences():
    noise, other = np.random.default_rng(0).standard_normal((2, 64000))
    assert metrics.phase_distance(noise, -noise) == pytest.approx({"phase": np.pi, "gd": 0, "if": 0}, abs=1e-6)
    assert metrics.phase_distance(noise, other)["phase"] == pytest.approx(np.pi / 3**0.5, abs=0.01)
    stft = rephase.STFT(256, 64, window="boxcar", center=False)
    periodic = np.tile(noise[:256], 20)  # a delay of 3 samples then turns each next bin by the same angle
    late = metrics.phase_distance(periodic, np.roll(periodic, 3), stft=stft)
    assert (late["gd"], late["if"]) == pytest.approx((2 * np.pi * 3 / 256, 0), abs=1e-6)
    paused = np.concatenate([np.zeros(64000), noise])  # silence has no phase to get right
    assert metrics.phase_distance(paused, -paused)["phase"] == pytest.approx(np.pi)


def test_mcd_has_the_values_of_the_papers_scripts(second):
    extra_or_skip("pysptk", "pkg_resources")
    assert metrics.mcd(second, echoed(second), 22050) == pytest.approx(1.00911, abs=1e-4)  # BigVSAN's evaluate.py
    assert metrics.mcd_espnet(second, echoed(second), 16000) == pytest.approx(2.21407, abs=1e-4)  # evaluate_mcd.py
    with pytest.raises(rephase.InputError, match="not at 32000"):
        metrics.mcd_espnet(second, second, 32000)


def test_mcd_pymcd_is_pymcds(voice, tmp_path):
    calculator = extra_or_skip("pymcd.mcd", "pkg_resources").Calculate_MCD("plain")
    for name, signal in (("clean", voice), ("degraded", echoed(voice))):
        soundfile.write(tmp_path / f"{name}.wav", signal, 22050, "FLOAT")
    expected = calculator.calculate_mcd(tmp_path / "clean.wav", tmp_path / "degraded.wav")
    assert metrics.mcd_pymcd(voice, echoed(voice), 22050) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", MCDS)
def test_mcd_takes_digital_silence(voice, name):
    extra_or_skip("pysptk", "pkg_resources")
    paused = np.pad(voice[4000:7000], (3000, 0))
    assert getattr(metrics, name)(paused, paused, 22050) == 0
    assert 1 < getattr(metrics, name)(paused, 0 * paused, 22050) < 60


@pytest.mark.exhaustive
def test_pitch_has_the_values_of_cargans_script(second):
    extra_or_skip("torchcrepe", "torchaudio")
    expected = {"f0": 4.0, "vuv_f1": 0.8772, "periodicity": 0.2039}  # with the same dither for both signals
    assert metrics.pitch(second, echoed(second), 16000) == pytest.approx(expected, abs=2e-3)


def test_pitch_hears_a_semitone_and_a_lost_voice():
    extra_or_skip("torchcrepe", "torchaudio")
    low, high = (0.3 * scipy.signal.sawtooth(2 * np.pi * f * np.arange(24000) / 24000) for f in (200, 211.9))
    np.random.seed(5)
    state = np.random.get_state()[1].copy()
    assert metrics.pitch(low, low, 24000, "tiny") == {"f0": 0, "vuv_f1": 1, "periodicity": 0}
    assert metrics.pitch(low, high, 24000, "tiny")["f0"] == pytest.approx(100, abs=20)  # CREPE's step
    assert metrics.pitch(low, low * (np.arange(24000) < 12000), 24000, "tiny")["vuv_f1"] == pytest.approx(
        2 / 3, abs=0.05
    )
    silent = metrics.pitch(low, 0 * low, 24000, "tiny")
    assert np.isnan(silent["f0"]) and silent["vuv_f1"] == 0
    assert (np.random.get_state()[1] == state).all()
    with pytest.raises(rephase.InputError, match="no voiced frame"):
        metrics.pitch(1e-6 * low, low, 24000, "tiny")


@pytest.mark.exhaustive
@pytest.mark.parametrize(("mode", "rate"), [("audio", 48000), ("speech", 16000)])
def test_visqol_is_the_librarys_at_the_modes_rate(speech, mode, rate):
    model = extra_or_skip("visqol").VisqolApi()
    model.create(mode)
    clean = speech[:32000].astype(float)
    noisy = clean + 0.02 * np.random.default_rng(0).standard_normal(len(clean))
    expected = model.measure_from_arrays(resample(clean, 16000, rate), resample(noisy, 16000, rate), rate).moslqo
    assert metrics.visqol(clean, noisy, 16000, mode) == pytest.approx(expected, abs=1e-3)
    assert metrics.visqol(clean, clean, 16000, mode) > expected + 0.5
    with pytest.raises(rephase.InputError, match="too short"):
        metrics.visqol(clean[:8000], clean[:8000], 16000, mode)


@pytest.mark.exhaustive
def test_wer_counts_words_against_a_transcript_or_the_reference(audio):
    if not (model := os.environ.get("REPHASE_TEST_WHISPER")):
        pytest.skip("needs a Whisper: set REPHASE_TEST_WHISPER=openai/whisper-tiny")
    signal, sr = soundfile.read(audio / "speech/val/1116/1116-132847-0000.flac")
    signal, words = signal[: 4 * sr], "and a girl called Bella Postic they were cousins and as their mother"
    wrong = round(13 * metrics.wer(words.upper(), resample(signal, sr, 22050), 22050, model) / 100)
    assert wrong <= 1  # the surname
    assert metrics.wer(f"{words}, they said!", signal, sr, model) == pytest.approx(100 * (wrong + 2) / 15)
    assert metrics.wer(signal, 0 * signal, sr, model) == 100
    long = np.concatenate([signal, np.zeros(28 * sr), signal])  # Whisper hears 30 s at a time
    assert metrics.wer(f"{words} {words}", long, sr, model) < 30
    with pytest.raises(rephase.InputError, match="no words"):
        metrics.wer("...", signal, sr, model)
    with pytest.raises(SetupError, match="language"):
        metrics.wer(words, signal, sr, model, "klingon")


def test_wer_names_a_model_that_it_cannot_load(voice, tmp_path):
    extra_or_skip("transformers")
    with pytest.raises(SetupError, match="Cannot load the Whisper model"):
        metrics.wer("a word", voice, 16000, str(tmp_path))


@pytest.mark.parametrize(
    ("name", "module"), [("mcd", "pysptk"), ("pitch", "torchcrepe"), ("wer", "jiwer"), ("zimtohrli", "zimtohrli")]
)
def test_a_metric_names_its_extra(voice, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(rephase.InputError, match=rf"pip install '\.\[{name}\]'"):
        getattr(metrics, name)(0.987 * voice, voice, 16000, *["any"] * (name == "wer"))


def test_distillmos_works_beside_a_torchaudio_that_cannot_load(tmp_path):
    extra_or_skip("distillmos", "torchaudio")
    (tmp_path / "torchaudio.py").write_text("raise OSError('undefined symbol')")
    code = """if True:
        import sys, numpy, rephase
        assert 1 < rephase.metrics.distillmos(None, numpy.sin(numpy.arange(16000) / 9), 16000) < 5
        assert "torchaudio" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
