import re

import numpy as np
import pytest
from helpers import ROOT, convergence
from tools import TOOLS, emphasised

import rephase
from rephase import metrics
from rephase.conventions.preset import KEYWORDS, load_preset
from rephase.data.audio import resample

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning", "ignore:Empty filters")

QUARTER = {"n_fft": 512, "hop_length": 128}
PADDED = {"n_fft": 512, "hop_length": 100, "win_length": 400}
ODD = {"n_fft": 401, "hop_length": 97, "win_length": 401}
MELS = ["hifigan", "tacotron2", "bigvgan", "vocos", "whisper", "kaldi", "coqui", "torchaudio_mel", "librosa_mel"]
MELS += ["ast", "lhotse", "vggish", "coqui_log", "bigvgan_44k", "parallel_wavegan", "parallel_wavegan_24k", "speecht5"]
MELS += ["tacotron_keithito", "tacotron2_rayhane", "cosyvoice2", "diffsinger", "rvc_40k", "audioldm", "panns", "clap"]
MELS += ["speechbrain"]
IMAGES = ["riffusion", "audio_diffusion"]
LINEAR = [
    ("librosa", QUARTER),
    ("torchaudio", QUARTER),
    ("scipy_stft", QUARTER),
    ("scipy_spectrogram", QUARTER | {"sr": 16000}),
    ("scipy_shorttimefft", QUARTER),
    ("tensorflow", PADDED),
    ("matlab", QUARTER),
]
VARIANTS = [
    *((name, {}) for name in ("librosa", "torchaudio", "scipy_stft", "matlab")),
    *((name, sizes) for name in ("librosa", "scipy_stft", "scipy_shorttimefft") for sizes in (PADDED, ODD)),
    ("tensorflow", ODD | {"n_fft": 512}),
    ("scipy_spectrogram", {"sr": 8000}),
    ("scipy_spectrogram", ODD | {"sr": 8000}),
    ("scipy_shorttimefft", QUARTER | {"window": "hamming"}),
    ("matlab", {"n_fft": 255, "hop_length": 64}),
    ("whisper", {"n_mels": 128}),
    ("kaldi", {"n_mels": 23, "sr": 8000}),
    ("kaldi", {"sr": 22050}),
    ("librosa", PADDED | {"center": False}),
    ("coqui", {"preemphasis": 0.97}),
    ("tacotron_keithito", {"sr": 22050}),
    ("speechbrain", {"sr": 8000, "n_mels": 24}),
    *(("matlab_mel", {"sr": sr}) for sr in (16000, 22050)),
]
EVERY = [*((name, {}) for name in (*MELS, *IMAGES)), *LINEAR, *VARIANTS]


def each(cases):
    return pytest.mark.parametrize(("name", "sizes"), cases, ids=lambda value: re.sub(r"\W+", "-", str(value)))


def test_every_preset_has_a_reference_and_every_field_is_documented():
    assert rephase.presets() == sorted(TOOLS)
    page = (ROOT / "docs/reference/presets.md").read_text()
    assert [name for name in (*TOOLS, *KEYWORDS) if f"`{name}`" not in page] == []


@each([*EVERY, ("nemo", {}), ("nemo", {"n_mels": 128})])
@pytest.mark.parametrize("length", [12800, 13001])
def test_the_forward_direction_is_the_tools(voice, name, sizes, length):
    # The noise keeps every band above the rounding errors that a logarithm would magnify.
    signal = voice[:length] + np.float32(1e-3) * np.random.default_rng(0).standard_normal(length, np.float32)
    expected, found = TOOLS[name](signal, **sizes), rephase.spectrogram(signal, name, **sizes)
    assert found.shape == expected.shape
    tolerance = 1 if name in IMAGES else 3e-4 * abs(expected).max()
    np.testing.assert_allclose(found.astype(float), expected, atol=tolerance, rtol=0)


SPACING, CLICKS = 5711, 6


def clicks():
    """One burst in the middle of each stretch of SPACING samples."""
    bursts = np.hanning(24) * np.random.default_rng(1).standard_normal((CLICKS, 24)) / 4
    return np.pad(bursts, ((0, 0), (2800, SPACING - 2824))).ravel().astype(np.float32)


def centres(signal):
    """Of the energy in each stretch."""
    energy = np.pad(signal, (0, SPACING))[: CLICKS * SPACING].reshape(CLICKS, -1) ** 2
    return energy @ np.arange(SPACING) / energy.sum(axis=1)


# Too little overlap blurs the clicks of the one, and a high floor drowns those of the other.
@each([case for case in EVERY if case not in [("scipy_spectrogram", {"sr": 8000}), ("tacotron2_rayhane", {})]])
def test_the_sound_is_in_time_and_has_the_default_length(name, sizes):
    signal = clicks()
    stored = TOOLS[name](signal, **sizes)
    found = rephase.invert(stored, name, exact=True, **sizes)  # bare clicks can look like a prediction
    assert rephase.spectrogram(found, name, **sizes).shape == stored.shape
    assert abs(np.mean(centres(found) - centres(signal))) <= 30


@each([*((name, {}) for name in MELS), *LINEAR])
def test_the_round_trip_keeps_the_level_and_the_quality_of_speech(speakers, name, sizes):
    preset, scores = load_preset(name, sizes), []
    for signal in (resample(each, 16000, preset.sr or 16000) for each in speakers[:4]):
        if name == "tacotron2_rayhane":  # its narrow range relies on this step of its own
            signal = signal / abs(emphasised(signal)).max()
        found = rephase.invert(TOOLS[name](signal, **sizes), name, length=len(signal), **sizes)
        assert abs(20 * np.log10(found.std() / signal.std())) < 1
        scores.append(metrics.pesq(signal, found, preset.sr or 16000))
    least = {"librosa_mel": 3.15, "scipy_spectrogram": 4.0} | dict.fromkeys(["cosyvoice2", "clap", "speechbrain"], 2.5)
    assert np.mean(scores) > least.get(name, 3.3 if preset.n_mels else 4.3)


def test_matlabs_mel_needs_its_rate(voice):
    with pytest.raises(rephase.InputError, match="no default rate"):
        rephase.invert(TOOLS["matlab_mel"](voice, 44100), "matlab_mel")


def test_a_riffusion_image_is_stereo_in_green_and_blue_and_has_a_level_once_its_peak_is_known(voice):
    stereo = np.stack([voice, voice / 4])
    image = rephase.spectrogram(stereo, "riffusion", peak=3000.0)
    assert (image.shape, image.dtype, image[..., 0].any()) == ((512, 37, 3), np.uint8, False)
    found = rephase.invert(image, "riffusion", peak=3000.0, n_iter=4)
    np.testing.assert_allclose(found.std(axis=1), stereo.std(axis=1), rtol=0.15)
    assert abs(rephase.invert(image[..., 1], "riffusion", n_iter=0)).max() == pytest.approx(0.9)


@each([("kaldi", {}), ("matlab", QUARTER), ("whisper", {})])
def test_unrelated_items_are_inverted_one_by_one(voice, name, sizes):
    stereo = np.stack([voice, voice[::-1] / 2])
    stored = rephase.spectrogram(stereo, name, **sizes)
    second = stored[..., 1] if name == "matlab" else stored[1]
    np.testing.assert_allclose(second, TOOLS[name](stereo[1], **sizes), atol=0.01)
    np.testing.assert_allclose(
        rephase.invert(stored, name, n_iter=2, **sizes)[1], rephase.invert(second, name, n_iter=2, **sizes), atol=1e-3
    )


@pytest.mark.parametrize("shift", [0, 255, 256])
def test_a_two_sided_spectrum_is_read_wherever_its_0_hz_is(voice, shift):
    one_sided = abs(rephase.STFT(512, 128, center=False).forward(voice))
    both = np.roll(np.concatenate([one_sided, one_sided[-2:0:-1]]), shift, axis=0)
    found = rephase.invert(both, "matlab", length=len(voice))
    assert convergence(voice[512:-512], found[512:-512], rephase.STFT(512)) < -25


def test_kaldis_integer_scale_is_one_field(voice):
    stored = TOOLS["kaldi"](voice * 32768)
    assert rephase.invert(stored, "kaldi", full_scale=32768, n_iter=4).std() == pytest.approx(voice.std(), rel=0.15)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_preset_is_a_file(tmp_path, voice, encoding):
    (tmp_path / "own.yaml").write_text("base: tacotron2\r\nfloor: 1e-3\r\nfmax: None\r\n", encoding)
    expected = rephase.spectrogram(voice, "tacotron2", floor=0.001, fmax=None)
    np.testing.assert_array_equal(rephase.spectrogram(voice, tmp_path / "own.yaml"), expected)


def test_numbers_that_yaml_takes_for_text_are_numbers(tmp_path):
    (tmp_path / "own.yaml").write_text("mean: [1e-3, 2]\nstd: 1e1")
    assert vars(load_preset(tmp_path / "own.yaml")).items() >= {"mean": (0.001, 2), "std": 10}.items()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nfft: 512", "own.yaml.*Did you mean 'n_fft'"),
        ("sr: 16000\nsr: 8000", "sets sr twice"),
        ("sr: 16 kHz", "sr must be a number"),
        ("floor: 0,001", "floor must be a number"),
        ("compression: ln", "Unknown compression"),
        ("limits: 4", "lowest, highest"),
        ("std: [1, 0]", "std must be one positive number"),
        ("mean: [1, 2]", "mean has 2 values.*80 bands"),
        ("statistics: none.npz", "no statistics file"),
        ("colormap: virdis", "Did you mean 'viridis'"),
        ("plot_area: [1, 2, 3, 4]", "needs a colormap"),
        ("base: hifigan\ndropped_rows: dc", "for a linear spectrogram"),
        ("base: wisper", "Did you mean 'whisper'"),
        ("sr = 16000", "name: value"),
        ("sr: [", "not valid YAML"),
    ],
)
def test_a_wrong_preset_file_is_refused(tmp_path, text, message):
    (tmp_path / "own.yaml").write_text(text)
    with pytest.raises(rephase.InputError, match=message):
        rephase.invert(np.ones((80, 9)), tmp_path / "own.yaml")


@pytest.mark.parametrize(
    ("made_by", "change", "read_as", "options", "message"),
    [
        ("hifigan", np.transpose, "hifigan", {}, "looks like the reverse"),
        ("kaldi", np.transpose, "kaldi", {}, r"takes \(time, frequency\)"),
        ("hifigan", lambda s: s[..., None], "hifigan", {}, "holds channels"),
        ("hifigan", lambda s: 8.686 * s, "hifigan", {}, "below this preset's floor"),
        ("hifigan", np.array, "librosa_mel", {}, r"10 \*\* \(S / 10\)"),
        ("hifigan", np.array, "coqui", {}, "lie from -4 to 4"),
        ("librosa_mel", np.array, "whisper", {}, "so large"),
        ("librosa_mel", np.array, "librosa", {}, "mel bands"),
        ("librosa", np.array, "librosa_mel", {}, "too many"),
        ("librosa", np.array, "torchaudio", {}, "2048 or 2049 would fit"),
        ("librosa", np.array, "matlab", {}, "do not mirror"),
        ("matlab", np.array, "librosa", {}, "two-sided"),
        ("librosa", np.transpose, "tensorflow", {}, "hop_length"),
        ("librosa", np.array, "scipy_spectrogram", {}, "sample rate"),
        ("hifigan", np.array, "hifigan", {"n_mels": 100}, "has 80 bands"),
        ("hifigan", np.array, "hifi-gan", {}, "Did you mean 'hifigan'"),
        ("hifigan", np.array, "hifigan", {"hop_lenght": 3}, "Did you mean 'hop_length'"),
        ("hifigan", np.array, "nowhere.yaml", {}, "no preset file"),
    ],
)
def test_another_tools_array_is_refused(voice, made_by, change, read_as, options, message):
    with pytest.raises(rephase.InputError, match=message):
        rephase.invert(change(rephase.spectrogram(voice, made_by)), read_as, **options)


@pytest.mark.parametrize(
    ("preset", "normalized", "divisor"),
    [
        ("librosa", True, 512**0.5),
        ("torchaudio", "frame_length", 512),
        ("torchaudio", True, 192),
        ("librosa", "window", 192**0.5),
    ],
)
def test_normalized_is_torchs_or_torchaudios(voice, preset, normalized, divisor):
    stored = TOOLS[preset](voice, **QUARTER) / divisor
    np.testing.assert_allclose(rephase.spectrogram(voice, preset, normalized=normalized, **QUARTER), stored, atol=1e-4)
    assert convergence(voice, rephase.invert(stored, preset, normalized=normalized, **QUARTER), rephase.STFT(512)) < -25


@pytest.mark.parametrize(
    ("change", "fields"),
    [
        (np.log1p, {"compression": "log1p"}),
        (lambda S: np.log10(S**2 + 1e-3), {"compression": "log10", "power": 2, "log_offset": 1e-3}),
        (lambda S: S[1:], {"dropped_rows": "dc"}),
        (lambda S: S[:-1].T, {"dropped_rows": "nyquist", "time_first": True}),
        (lambda S: S[-2:0:-1], {"dropped_rows": "both", "highest_first": True}),
    ],
)
def test_a_field_undoes_what_people_do_to_a_magnitude(speech, change, fields):
    stored = change(TOOLS["librosa"](speech, **QUARTER))
    np.testing.assert_allclose(rephase.spectrogram(speech, "librosa", **QUARTER, **fields), stored, atol=1e-3)
    assert convergence(speech, rephase.invert(stored, "librosa", **fields), rephase.STFT(512)) < -30
