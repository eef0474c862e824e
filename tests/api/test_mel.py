"""Mel inversion: its quality, its verdicts, and the banks that it serves."""

import sys
from types import ModuleType

import librosa
import numpy as np
import pytest
from helpers import convergence, read

import rephase
from rephase import STFT, metrics
from rephase.conventions.preset import load_preset
from rephase.data.audio import resample
from rephase.data.degrade import blurred_mel, of_low_rank
from rephase.data.folder import folder
from rephase.dsp.mel import filter_bank, hertz_of
from rephase.networks.predictors import SHIPPED, SHIPPED_MEL
from rephase.solvers import segments
from rephase.solvers.auto import high_band
from rephase.solvers.auto.mel_estimate import MelFit
from rephase.solvers.plan import collected_plans
from rephase.solvers.problem import Mel

SIZES = {"sr": 16000, "n_fft": 1024, "hop_length": 256, "power": 1.0}
LINEAR_MODEL = {"init": "ml_confidence", "n_iter": 32}


@pytest.fixture(scope="module")
def voices(speakers):
    return [resample(signal, 16000, 22050) for signal in speakers[:6]]


def mean_pesq(signals, preset, change=np.array, offset=0.0, sr=22050, **options):
    signals = [x + offset * abs(x).max() for x in signals]
    mels = (change(rephase.spectrogram(x, preset)) for x in signals)
    pairs = zip(signals, mels, strict=True)
    return np.mean([metrics.pesq(x, rephase.invert(mel, preset, length=len(x), **options), sr) for x, mel in pairs])


def blurred(log):
    return np.log(blurred_mel(np.exp(log), 1.0))


def is_taken_as_exact(mel, preset, **fields):
    with collected_plans() as plans:
        rephase.invert(mel, preset, n_iter=0, **fields)
    return plans[0].verdict.is_exact


def test_mel_to_audio_beats_librosa(speakers):
    gains = []
    for signal in speakers[:6]:
        mel = librosa.feature.melspectrogram(y=signal, n_mels=80, **SIZES)
        magnitude = librosa.feature.inverse.mel_to_stft(mel, sr=16000, n_fft=1024, power=1.0)
        theirs = rephase.griffinlim(magnitude, length=len(signal), random_state=0)
        ours = rephase.mel_to_audio(mel, length=len(signal), **SIZES)
        gains.append(metrics.pesq(signal, ours, 16000) - metrics.pesq(signal, theirs, 16000))
    assert np.mean(gains) > 1.0


@pytest.mark.parametrize(("change", "gain"), [(np.array, 0.1), (blurred, 0.6)])
def test_the_mel_model_beats_the_linear_one(voices, change, gain):
    assert mean_pesq(voices, "hifigan", change) > mean_pesq(voices, "hifigan", change, **LINEAR_MODEL) + gain


def test_a_blurred_mel_sounds_more_natural_too(voices, monkeypatch):
    monkeypatch.setitem(sys.modules, "torchaudio", ModuleType("torchaudio"))  # only its command line uses that
    pytest.importorskip("distillmos", reason="needs the distillmos extra")
    mels = [blurred(rephase.spectrogram(x, "hifigan")) for x in voices[:3]]
    ours, linear = (
        np.mean([metrics.distillmos(None, rephase.invert(mel, "hifigan", **options), 22050) for mel in mels])
        for options in ({}, LINEAR_MODEL)
    )
    assert ours > linear + 0.3


@pytest.mark.parametrize("offset", [0.05, 0.2])
def test_a_dc_offset_costs_little(speakers, offset):
    with_offset, without = (mean_pesq(speakers[:4], "whisper", offset=each, sr=16000) for each in (offset, 0))
    assert with_offset > without - 0.5


def test_exact_and_predicted_mels_are_told_apart(voices, audio):
    for signal in voices[:3]:
        mel = rephase.spectrogram(signal, "hifigan")
        assert is_taken_as_exact(mel.astype(np.float16), "hifigan")
        assert not is_taken_as_exact(blurred(mel), "hifigan")
        assert not is_taken_as_exact(np.log(of_low_rank(np.exp(mel), 12) + 1e-5), "hifigan")  # never in training
    for name in ("music/sax-phrase*", "music/loop_mika*", "instruments/piano/*"):
        signal, sr = read(min(audio.glob(name)), 1.5)
        assert is_taken_as_exact(rephase.spectrogram(signal, "librosa_mel", sr=sr), "librosa_mel", sr=sr)
    assert not is_taken_as_exact(np.load(audio.parent / "spectrograms/tts_hello_world.npy"), "tacotron2")


@pytest.mark.parametrize(
    "name", ["tacotron2_mandarin", "tacotron2_russian", "fastspeech2_mandarin", "matcha_kyrgyz", "hibari_linear"]
)
def test_real_predictions_are_not_taken_as_exact_but_speech_in_their_convention_is(audio, speakers, name):
    root = audio.parent / "spectrograms/predicted/val" / name
    preset, paths = root / "preset.yaml", sorted(root.glob("*.npy"))
    assert [is_taken_as_exact(np.load(path), preset) for path in paths] == [False] * max(3, len(paths))
    for signal in speakers[:3]:
        assert is_taken_as_exact(rephase.spectrogram(resample(signal, 16000, load_preset(preset).sr), preset), preset)


@pytest.mark.parametrize(("kind", "gain"), [("predicted", 0.1), ("exact", 0.04)])
def test_speech_sounds_more_natural_with_noise_in_its_high_bands(audio, monkeypatch, kind, gain):
    monkeypatch.setitem(sys.modules, "torchaudio", ModuleType("torchaudio"))
    pytest.importorskip("distillmos", reason="needs the distillmos extra")
    mels = [np.load(path) for path in sorted(audio.parent.glob("spectrograms/predicted/val/matcha_kyrgyz/*.npy"))]
    if kind == "exact":
        recordings = folder(audio / "extra/speech_wide/train")[::36]
        mels = [rephase.spectrogram(each.load(22050, 4)[0], "hifigan") for each in recordings]

    def score():
        return np.mean([metrics.distillmos(None, rephase.invert(mel, "hifigan"), 22050) for mel in mels])

    diffused = score()
    monkeypatch.setattr(high_band.HighBand, "diffuse", lambda self, block: block)
    assert diffused > score() + gain


def test_n_iter_counts_for_a_predicted_mel_in_auto_alone(voice):
    mel, seen = blurred(rephase.spectrogram(voice, "hifigan")), []
    iterated = rephase.invert(mel, "hifigan", n_iter=3, callback=lambda iteration, _: seen.append(iteration))
    assert seen == [1, 2, 3]
    assert not np.allclose(iterated, rephase.invert(mel, "hifigan"), atol=1e-3)
    assert convergence(voice[: len(iterated)], iterated, STFT(1024)) < -12
    plain = blurred_mel(librosa.feature.melspectrogram(y=voice, n_mels=80, **SIZES), 1.0)
    np.testing.assert_array_equal(*(rephase.mel_to_audio(plain, n_iter=n, **SIZES) for n in (0, 3)))


@pytest.mark.parametrize(("power", "most"), [(1, -30), (2, -22)])
def test_a_pure_tone_or_a_chirp_is_fitted_although_it_looks_smooth(power, most):
    signal = np.sin(2 * np.pi * 440 * (np.arange(22050) / 22050) ** power)
    found = rephase.invert(rephase.spectrogram(signal, "hifigan"), "hifigan", length=len(signal))
    assert convergence(signal, found, STFT(1024)) < most


def test_iterations_do_not_turn_a_tools_floor_into_noise(audio):
    quiet_rooms = [recording.load(16000, 3)[0] for recording in folder(audio / "speech48k")[:4]]
    iterated, start = (mean_pesq(quiet_rooms, "whisper", sr=16000, n_iter=n) for n in (32, 0))
    assert iterated > start - 0.1


def test_the_networks_skip_nothing_that_matters_at_a_tools_floor(audio, request):
    quiet_rooms = [recording.load(16000, 3)[0] for recording in folder(audio / "speech48k")[:4]]
    skipping = mean_pesq(quiet_rooms, "whisper", sr=16000)
    request.getfixturevalue("no_skipping")
    assert skipping > mean_pesq(quiet_rooms, "whisper", sr=16000) - 0.03


def test_the_caller_can_give_the_verdict(voice):
    mel = blurred_mel(librosa.feature.melspectrogram(y=voice, n_mels=80, **SIZES), 1.0)
    forced, corrected, start = (
        rephase.mel_to_audio(mel, length=len(voice), **SIZES, **options)
        for options in ({"exact": True}, {"exact": False}, {"exact": True, "n_iter": 0})
    )
    misfit = [
        np.linalg.norm(librosa.feature.melspectrogram(y=y, n_mels=80, **SIZES) - mel) for y in (forced, corrected)
    ]
    assert misfit[0] < 0.7 * misfit[1]
    assert convergence(voice, corrected, STFT(1024)) < convergence(voice, forced, STFT(1024)) - 1
    assert convergence(start, corrected, STFT(1024)) < -15


@pytest.mark.parametrize(
    "options",
    [
        {"sr": 16000, "n_fft": 400, "hop_length": 160, "n_mels": 40},
        {"sr": 22050, "n_fft": 1024, "hop_length": 32, "n_mels": 80, "power": 1.0},
        {"sr": 24000, "n_fft": 2048, "win_length": 1200, "hop_length": 300, "n_mels": 80, "fmin": 125, "fmax": 7600},
        {"sr": 44100, "n_fft": 17640, "win_length": 4410, "hop_length": 441, "n_mels": 512, "fmax": 10000, "htk": True},
        {"sr": 16000, "n_fft": 2047, "win_length": 401, "hop_length": 100, "n_mels": 64, "center": False},
        {"sr": 8000, "n_fft": 32, "hop_length": 8, "n_mels": 8, "power": 0.5},
        {"sr": 96000, "n_fft": 4096, "hop_length": 1024, "n_mels": 128, "window": "blackman"},
    ],
    ids=lambda options: f"{options['n_fft']}/{options['hop_length']}",
)
def test_any_bank_gives_sound_with_its_mel_spectrogram_and_in_time(voice, options):
    signal = resample(voice, 16000, options["sr"])[: 600 * options["hop_length"]]
    mel = librosa.feature.melspectrogram(y=signal, **options)
    for exact, most in ((True, 0.06), (False, 0.2)):
        found = rephase.mel_to_audio(mel, length=len(signal), exact=exact, **options)
        again, wanted = (
            each[:, 2:-2] ** (1 / options.get("power", 2))
            for each in (librosa.feature.melspectrogram(y=found, **options), mel)
        )
        assert np.linalg.norm(again - wanted) < most * np.linalg.norm(wanted)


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


@pytest.mark.parametrize("power", [1.0, 2.0, 0.7])
@pytest.mark.parametrize("stft", [STFT(256, 64), STFT(200, 80, pad_mode="reflect")], ids=["256", "200"])
def test_the_fits_kernel_follows_its_equations(voice, stft, power):
    signal, bank = voice[3000:8000].astype(float), filter_bank(16000, stft.n_fft, 30, 300, 7000)
    levels = bank @ abs(stft.forward(signal)) ** power
    mel = Mel(np.maximum(levels, floor := np.quantile(levels, 0.1)), bank, power)
    problem = rephase.Problem(mel.first_guess(), stft, length=len(signal), mel=mel)
    estimate = stft.forward(np.random.default_rng(0).standard_normal(len(signal))) / 10
    fit = MelFit(problem, estimate.T / problem.peak, momentum=0.6)
    fit.iterate(5)

    shares, is_below = bank / np.maximum(bank.sum(axis=0), 1e-30), np.arange(stft.n_bins) < bank.any(axis=0).argmax()
    sound = previous = stft.inverse(estimate, len(signal))
    for _ in range(5):
        estimate = stft.forward(sound + 0.6 * (sound - previous))
        gains = mel.spectrogram / (bank @ abs(estimate) ** power)
        gains = np.where(mel.spectrogram <= 1.0001 * floor, np.minimum(gains, 1), gains)
        estimate *= (shares.T @ gains + is_below[:, None]) ** (1 / power)
        sound, previous = stft.inverse(estimate, len(signal)), sound
    np.testing.assert_allclose(fit.estimate().T * problem.peak, stft.forward(sound), atol=1e-8)


def test_pieces_join_without_a_seam_even_after_silence(voice, monkeypatch):
    signal = np.concatenate([0 * voice, 0 * voice, voice, voice[::-1] / 10, voice])
    mel, stft = librosa.feature.melspectrogram(y=signal, n_mels=80, **SIZES | {"hop_length": 128}), STFT(1024, 128)

    def quality():
        found = rephase.mel_to_audio(mel, length=len(signal), exact=False, **SIZES | {"hop_length": 128})
        return convergence(signal, found, stft)

    whole = quality()
    monkeypatch.setattr(segments, "_SEGMENT_BINS", 2**16)
    assert quality() < whole + 1


def test_a_first_stage_for_linear_magnitudes_is_still_the_start(voice):
    mel = rephase.spectrogram(voice, "whisper")
    np.testing.assert_array_equal(
        rephase.invert(mel, "whisper", model=SHIPPED, n_iter=2),
        rephase.invert(mel, "whisper", init="ml_confidence", n_iter=2),
    )
    assert (
        convergence(voice, rephase.invert(mel, "whisper", method="mlc", model=SHIPPED_MEL, length=16000), STFT(400))
        < -8
    )
    with pytest.raises(rephase.InputError, match="for mel spectrograms"):
        rephase.reconstruct(abs(STFT(512).forward(voice)), "mlc", model=SHIPPED_MEL)


def test_mel_refusals():
    for mel, options, message in (
        (-np.ones((8, 8)), {}, "dB"),
        (np.ones((300, 80)), {"n_fft": 512}, "transposed"),
        (np.ones((8, 8)), {"f_min": 0}, "'fmin'"),
        (np.ones((8, 8)), {"exact": "no"}, "True or False"),
    ):
        with pytest.raises(rephase.InputError, match=message):
            rephase.mel_to_audio(mel, **options)


def test_the_weights_are_small():
    assert SHIPPED_MEL.stat().st_size < 5_000_000


@pytest.mark.parametrize("note", ["A4", "c", "F#7", "Bb1-20", "E♭3+5", "G𝄪2", "C-1"])
def test_a_note_is_librosas_frequency(note):
    assert hertz_of(note) == pytest.approx(librosa.note_to_hz(note, round_midi=False))


def test_mel_to_audio_takes_librosa_1s_arguments(voice):
    settings = {"sr": 16000, "n_fft": 512, "n_iter": 0}
    mel = librosa.feature.melspectrogram(y=voice[:4000], sr=16000, n_fft=512, hop_length=128, n_mels=40, fmin=55)
    expected = rephase.mel_to_audio(mel, fmin=55, **settings)
    np.testing.assert_array_equal(rephase.mel_to_audio(mel, fmin="A1", rng=0, **settings), expected)
    with pytest.raises(rephase.InputError, match="not a note"):
        rephase.mel_to_audio(mel, fmin="55", **settings)


@pytest.mark.parametrize("preset", ["hifigan", "librosa_mel"])
@pytest.mark.parametrize("kind", ["clicks", "radar", "ecg"])
def test_an_exact_mel_of_pulses_is_iterated_on_and_beats_librosa(preset, kind):
    since = np.arange(33075) % 3700 / 22050
    pulses = {
        "clicks": since == 0,
        "radar": np.sin(2 * np.pi * (500 + 4e5 * since) * since) * (since < 0.006),
        "ecg": np.exp(-(((since - 0.05) / 0.001) ** 2)) - np.exp(-(((since - 0.053) / 0.001) ** 2)) / 4,
    }
    x, fields = np.float32(pulses[kind]) / 2, {"base": preset, "compression": "none", "framing": "centred", "power": 1}
    mel, made = rephase.spectrogram(x, fields), load_preset(fields)
    sizes = {name: getattr(made, name) for name in ("sr", "n_fft", "hop_length", "fmax", "power")}
    theirs = librosa.feature.inverse.mel_to_audio(mel, length=len(x), **sizes)
    ours = rephase.invert(mel, fields, length=len(x))
    assert convergence(x, ours, STFT(made.n_fft)) < convergence(x, theirs, STFT(made.n_fft))
