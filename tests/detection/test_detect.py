import logging

import librosa
import numpy as np
import pytest
import torch
import yaml
from helpers import convergence, rephase_cli
from tools import TOOLS

import rephase
from rephase import STFT, InputError, InputWarning, metrics
from rephase.conventions.preset import load_preset
from rephase.data.audio import resample
from rephase.detection.conclusion import examine
from rephase.detection.findings import NO_PRESET
from rephase.detection.free_mels import _representatives

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "ignore:Empty filters", "ignore:These fields")


def magnitude(x, n_fft=512, **sizes):
    return abs(librosa.stft(x, n_fft=n_fft, **sizes))


def unit_range(values):
    return (values - values.min()) / np.ptp(values)


@pytest.mark.parametrize(
    ("sizes", "change", "expected"),
    [
        ({}, np.array, {"compression": "none", "power": 1, "time_first": False, "highest_first": False}),
        ({"n_fft": 1024, "hop_length": 512}, np.square, {"compression": "none", "power": 2}),
        (
            {"win_length": 400, "hop_length": 160},
            lambda S: np.log(S + 1e-7).T,
            {"compression": "log", "time_first": True},
        ),
        ({"hop_length": 64, "window": "hamming"}, lambda S: librosa.amplitude_to_db(S)[::-1], {"highest_first": True}),
        ({"n_fft": 400, "hop_length": 100}, np.log1p, {"compression": "log1p"}),
        ({"hop_length": 137}, lambda S: S**0.3, {"compression": "root", "exponent": 0.3}),
        ({}, lambda S: S[1:], {"dropped_rows": "dc"}),
        ({"n_fft": 1024}, lambda S: S[:-1], {"dropped_rows": "nyquist"}),
    ],
)
def test_a_linear_convention_is_found_with_its_level(speech, sizes, change, expected):
    fields = rephase.detect(S := change(magnitude(speech, **sizes)), sr=16000)
    stft = STFT(**{"n_fft": 512} | sizes)
    expected = expected | {name: getattr(stft, name) for name in ("n_fft", "win_length", "window")}
    assert {name: fields[name] for name in expected} == expected
    assert fields["hop_length"] == pytest.approx(stft.hop_length, abs=1 if stft.hop_length == 137 else 0)
    sound = rephase.invert(S, yaml.safe_load(yaml.safe_dump(fields)))
    assert sound.std() == pytest.approx(speech.std(), rel=0.1)


def test_normalised_decibels_sound_as_they_do_when_described(speakers):
    losses = []
    for x in (each[: len(each) // 128 * 128] for each in speakers[:5]):
        levels = librosa.amplitude_to_db(magnitude(x), top_db=None)
        found, right = (
            rephase.invert(unit_range(levels), "auto", sr=16000),
            rephase.invert(levels, "librosa", compression="db"),
        )
        assert abs(found).max() == pytest.approx(0.9)
        losses.append(metrics.pesq(x, right, 16000) - metrics.pesq(x, found, 16000))
    assert np.median(losses) < 0.1


@pytest.mark.parametrize(
    "name",
    [
        *("hifigan", "coqui", "whisper", "vocos", "ast", "speecht5", "vggish", "librosa_mel", "audio_diffusion"),
        *("cosyvoice2", "panns"),
    ],
)
def test_a_tools_mel_is_recognised(speech, name):
    right = load_preset(name)
    found = load_preset(rephase.detect(TOOLS[name](resample(speech, 16000, right.sr)), sr=right.sr))
    for field in ("n_mels", "hop_length", "fmin", "top_hz", "htk", "power", "compression", "gain", "std", "time_first"):
        assert getattr(found, field) == getattr(right, field), field


def test_a_duration_overrules_a_preset_with_the_same_bands_and_overlap(speech):
    x = resample(speech[:64000], 16000, 24000)
    mel = rephase.spectrogram(x, "cosyvoice2", n_fft=1536, win_length=1536, hop_length=384)
    assert examine(mel, {"sr": 24000}, len(x)).fields["hop_length"] == 384


@pytest.mark.parametrize("name", ["kaldi", "lhotse"])
def test_a_trial_tells_apart_banks_whose_ends_are_near(speakers, name):
    found = [examine(rephase.spectrogram(x, name), {"sr": 16000}) for x in speakers[:3]]
    assert [next(iter(detection.ranking)) for detection in found] == [name] * 3


def test_a_mels_rate_is_named_as_a_guess(speech, caplog):
    with caplog.at_level(logging.INFO, "rephase.detect"), pytest.warns(InputWarning, match="guess.*sr=16000"):
        rephase.detect(TOOLS["whisper"](speech))
    assert "like whisper" in caplog.text
    assert "assumed: sr" in caplog.text


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_a_magnitude_does_not_matter(speech, scale):
    assert rephase.detect(magnitude(speech.astype(float)) * scale)["hop_length"] == 128


def test_stated_fields_are_kept(speech):
    known = {"sr": 8000, "hop_length": 100, "window": "hamming", "compression": "root", "preemphasis": 0.5}
    assert rephase.detect(magnitude(speech) ** 0.5, **known).items() >= (known | {"exponent": 0.5}).items()


def test_an_fft_of_510_has_dropped_nothing(voice):
    assert rephase.detect(magnitude(np.tile(voice, 3), 510, hop_length=128), sr=16000)["n_fft"] == 510


def test_a_length_tells_the_hop(speech):
    sound = rephase.invert(magnitude(speech, hop_length=251), "auto", length=len(speech))
    assert convergence(speech, sound, STFT(512, 251)) < -20


def test_a_padded_batch_and_other_layouts(speech):
    whole, short = (np.log(magnitude(each) + 1e-6) for each in (speech, speech[:16000]))
    batch = np.stack([np.pad(short, ((0, 0), (0, whole.shape[1] - short.shape[1]))), whole])
    sound = rephase.torch.Invert("auto", sr=16000)(torch.tensor(batch), length=[16000, len(speech)]).numpy()
    assert convergence(speech, sound[1], STFT(512)) < -30
    assert convergence(speech[:16000], sound[0, :16000], STFT(512)) < -25
    assert rephase.detect(np.stack([whole, whole], axis=-1), sr=16000)["channels_last"]
    assert (
        rephase.detect(TOOLS["matlab"](speech, 512, 128), sr=16000).items() >= {"two_sided": True, "n_fft": 512}.items()
    )


@pytest.mark.parametrize(
    ("S", "known", "message"),
    [
        (np.ones((257, 100)), {}, "not all alike"),
        (np.eye(10), {}, "takes 12 rows"),
        (np.ones(300), {}, "must have the shape"),
        (np.eye(40), {"hop_lenght": 3}, "Did you mean 'hop_length'"),
        (np.eye(40), {"base": "librosa"}, "is linear"),
        (np.eye(40), {"mean": np.zeros(7)}, "mean has 7 values"),
        ("nowhere.png", {}, "no file"),
    ],
)
def test_mistakes(S, known, message):
    with pytest.raises(InputError, match=message):
        rephase.detect(S, **known)


def test_noise_in_place_of_a_spectrogram_is_pointed_out():
    with pytest.raises((InputWarning, InputError), match="do not look like a spectrogram"):
        rephase.detect(np.random.default_rng(0).random((257, 200)))


def test_the_command_prints_a_preset_file_that_inverts(tmp_path, speech):
    np.save(tmp_path / "a.npy", unit_range(librosa.amplitude_to_db(magnitude(speech[:32000]))).T)
    printed = rephase_cli("detect", tmp_path / "a.npy")
    assert "# sr is unknown" in printed
    for line in ("hop_length: 128", "time_first: true"):
        assert "% sure" in printed.split(line)[1].split("\n")[0]
    (tmp_path / "a.yaml").write_text(printed)
    assert "--sr" in rephase_cli("invert", tmp_path / "a.npy", tmp_path / "a.wav", "--preset", "auto", fails=True)
    for name, preset in (("a.wav", "auto"), ("b.wav", tmp_path / "a.yaml")):
        printed = rephase_cli("invert", tmp_path / "a.npy", tmp_path / name, "--preset", preset, "--sr", 16000)
        assert "2.00 s" in printed
        assert "warning" not in printed
    sounds = [rephase.data.Recording("", tmp_path / name).load()[0] for name in ("a.wav", "b.wav")]
    np.testing.assert_array_equal(*sounds)


OTHER_MELS = [
    {"sr": 16000, "n_fft": 800, "hop_length": 200, "n_mels": 80, "fmin": 55, "fmax": 7600, "compression": "log"},
    {"sr": 16000, "n_fft": 1024, "hop_length": 160, "n_mels": 128, "fmax": 6000, "power": 2, "compression": "db"},
    {"sr": 24000, "n_fft": 1920, "hop_length": 480, "n_mels": 80, "fmax": 6000, "compression": "log", "floor": 1e-5},
    {"sr": 22050, "n_fft": 1100, "hop_length": 275, "n_mels": 96, "fmin": 40, "htk": True, "norm": None},
]


@pytest.mark.parametrize("fields", OTHER_MELS)
def test_a_mel_that_is_no_presets_is_never_wrong_in_silence_and_its_duration_settles_it(speech, fields):
    x = resample(speech, 16000, sr := fields["sr"])
    found = examine(mel := rephase.spectrogram(x, fields), {"sr": sr})
    assert next(iter(found.ranking)) == NO_PRESET
    assert found.caveat or found.fields["hop_length"] == fields["hop_length"]
    sounds = (rephase.invert(mel, preset, sr=sr, length=len(x)) for preset in (fields, "auto"))
    described, detected = (metrics.pesq(x, sound, sr) for sound in sounds)
    assert detected > described - 0.5


def test_bands_that_cannot_be_worked_out_are_refused_with_what_would_settle_them():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(48000) * np.repeat(rng.random(12) ** 2, 4000) / 4
    mel = rephase.spectrogram(noise, fields := OTHER_MELS[1] | {"n_mels": 48, "fmax": 5000})
    with pytest.raises(InputError, match=r"cannot be worked out.*State .*(seconds|fmax)"):
        rephase.invert(mel, "auto", sr=16000)
    with pytest.warns(InputWarning, match="cannot be worked out"):
        assert rephase.detect(mel, sr=16000)["n_mels"] == 48
    known = {name: fields[name] for name in ("sr", "fmax")}
    assert len(rephase.invert(mel, "auto", seconds=3, htk=False, fmin=0, **known)) == pytest.approx(48000, rel=0.01)


def test_a_sample_of_the_grid_keeps_its_whole_probability():
    scores = np.random.default_rng(0).standard_normal((30, 40, 5))
    kept = _representatives(scores)
    assert len(kept) < 310
    assert np.logaddexp.reduce([score for _, score in kept]) == pytest.approx(np.logaddexp.reduce(scores, axis=None))
    first_half = sum(np.exp(score) for place, score in kept if place[0] < 15)
    assert first_half == pytest.approx(np.exp(scores[:15]).sum(), rel=0.02)
