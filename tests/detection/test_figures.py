"""Figures as programs draw them, given what a reader sees on their axes."""

import io
import re
import runpy
import shutil
import warnings
from contextlib import suppress
from types import SimpleNamespace

import librosa.display
import numpy as np
import pytest
import soundfile
import yaml
from helpers import ROOT, rephase_cli
from matplotlib.figure import Figure
from PIL import Image

import rephase
from rephase import InputError, metrics
from rephase.conventions import pictures
from rephase.detection.figures import parts_of
from rephase.detection.views import find_views

drawings = SimpleNamespace(**runpy.run_path(ROOT / "benchmarks/picture_cases.py"))
PROGRAMS = {"SoX": "sox", "Praat": "praat", "ffmpeg": "ffmpeg"}


@pytest.fixture(scope="module")
def clip(speech):
    return speech[8000:40100]


@pytest.fixture(scope="module")
def cases(audio):
    if not (folder := audio.parent / "cases/pictures").is_dir():
        pytest.skip("needs the folder cases beside REPHASE_TEST_AUDIO")
    return drawings.cases(folder)


def drawn(name, x):
    if (program := PROGRAMS.get(name.split(",")[0])) and not shutil.which(program):
        pytest.skip(f"needs the program {program}")
    return drawings.DRAWINGS[name](x, 16000)


def heard(picture, x, sr=16000, **seen):
    """The sound, as long as `x`, and all that the caller is told."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        sound = rephase.invert(picture, "auto", sr=sr, **seen)
    assert len(sound) == pytest.approx(seen.get("seconds", len(x) / sr) * sr, rel=0.02)
    return np.pad(sound, (0, len(x)))[: len(x)], " ".join(str(warning.message) for warning in caught)


def pixels(figure, **options):
    figure.savefig(buffer := io.BytesIO(), **options)
    return np.asarray(Image.open(buffer))


@pytest.mark.parametrize(
    ("name", "least"),
    [
        ("`specshow`, transparent", 4.2),
        ("`specshow`, under a grid", 3.6),
        ("`specshow`, under a curve and text", 3.3),
        ("`specshow`, under a waveform", 4.0),
        ("`specshow`, in a window", 4.2),
        ("`specshow`, foreign colours, JPEG", 3.4),
        ("`specshow`, cut at 4 kHz", 3.2),
        ("`specshow`, log axis, 1024/256", 3.2),
        ("`specshow`, log axis from 100 Hz", 3.6),
        ("`specshow`, 128 mel bands, JPEG", 3.0),
        ("`imshow`, 80 mel bands", 2.8),
        ("`specgram`", 2.8),
        ("SoX", 3.8),
        ("SoX, `-m`", 3.8),
        ("SoX, `-l`", 3.8),
        ("Praat, 30 ms", 2.0),
    ],
)
def test_a_figure_becomes_its_sound(clip, name, least):
    image, seen = drawn(name, clip)
    sound, told = heard(image, clip, **seen)
    assert metrics.stoi(clip, sound, 16000) > 0.9
    assert metrics.pesq(clip, sound, 16000) > least
    assert "lost" not in told


@pytest.mark.parametrize(
    ("style", "least"),
    # A black line beside the frame passes as part of it, and hides one cell.
    [({"color": "white", "linestyle": "--"}, 0.97), ({"alpha": 0.5}, 0.97), ({"color": "black"}, 0.85)],
    ids=["white", "faint", "black"],
)
def test_a_grid_is_not_heard(speech, style, least):
    x = speech[:64000]
    image = drawings.specshow(x, 16000, cmap="viridis", overlay=lambda axes: axes.grid(**style)).image
    assert metrics.stoi(x, heard(image, x, fmax=8000)[0], 16000) > least


def test_a_small_figure_is_not_taken_for_its_own_plot():
    image = Image.open(ROOT / "tests/stored/0.4.0/mel.png")
    assert parts_of(np.asarray(image)).spectrograms == [(38, 285, 40, 238)]


def test_the_range_of_a_jpeg_without_axes_is_not_fitted_to_its_errors(speakers):
    images = (drawings.imsave(x, 16000, origin="lower", format="jpeg").image for x in speakers)
    gains = np.array([rephase.detect(image, sr=16000, seconds=3)["gain"] for image in images])
    assert np.isclose(gains, 255 / 80, rtol=0.1).sum() >= 7


@pytest.mark.parametrize("name", ["ffmpeg", "Praat, 5 ms"])
def test_a_window_that_is_too_short_is_named(clip, name):
    image, seen = drawn(name, clip)
    assert "has lost the harmonics" in heard(image, clip, **seen)[1]


def test_neither_a_stripe_nor_the_slope_of_praats_greys_misleads(speakers):
    for x in speakers[3:8]:
        image, seen = drawn("Praat, 30 ms", x)
        view = find_views(np.asarray(image), {"sr": 16000, **seen})[0]
        assert (view.fields["colormap"], view.curve.sign, view.fields["highest_first"]) == ("gray", -1, True)


@pytest.mark.exhaustive
def test_columns_that_lie_too_far_apart_are_named(speakers):
    x = np.concatenate(speakers[:8])
    image, seen = drawn("`specshow`", x)
    with pytest.warns(rephase.InputWarning, match=r"lost the timing between its columns, which lie 3\d ms apart"):
        rephase.detect(image, sr=16000, **seen)


@pytest.mark.exhaustive
def test_each_collected_picture_is_intelligible_or_says_what_it_has_lost(cases):
    assert len(cases) == 14
    for name, (path, x, sr, seen) in cases.items():
        sound, told = heard(path, x, sr, **seen)
        if name == "ffmpeg":
            assert "has lost the harmonics" in told
        else:
            assert metrics.stoi(x, sound, sr) > (0.95 if "sox" in name else 0.85), name


@pytest.mark.exhaustive
def test_given_only_the_rate_none_is_wrong_in_silence(cases):
    for name, (path, x, sr, _) in cases.items():
        with warnings.catch_warnings(action="error"), suppress(InputError, rephase.InputWarning):
            sound = rephase.invert(path, "auto", sr=sr)
            assert metrics.pesq(x, np.pad(sound, (0, len(x)))[: len(x)], sr) > 3.3, name


def test_an_axis_that_may_be_cut_short_is_asked_about_until_it_is_stated(clip):
    image, _ = drawn("`specshow`, cut at 4 kHz", clip)
    with pytest.warns(rephase.InputWarning, match="pass that end as fmax"):
        rephase.invert(image, "auto", sr=16000)
    with warnings.catch_warnings(action="ignore"):
        fields = rephase.detect(image, sr=16000, fmax=4000)
    assert (fields["axis"], fields.get("n_mels")) == ("linear", None)
    spectrum = abs(np.fft.rfft(rephase.invert(image, fields)[:16000] * np.hanning(16000)))
    assert spectrum[4200:].max() < 1e-2 * spectrum[3000:4000].max()


@pytest.mark.parametrize("options", [{"dpi": 300}, {"dpi": 150, "transparent": True}, {"bbox_inches": "tight"}])
def test_the_frame_hides_no_cell_and_adds_none(voice, options):
    values, figure = drawings.decibels(voice), Figure((10, 4))
    librosa.display.specshow(values, y_axis="linear", x_axis="time", cmap="magma", ax=figure.subplots())
    (area,) = parts_of(picture := pixels(figure, **options)).spectrograms
    levels = pictures.shown_levels(picture, "magma", area)[::-1]
    np.testing.assert_allclose(levels[3:-3, 3:-3], (values[3:-3, 3:-3] + 80) * 255 / 80, atol=2.5)


def test_smoothly_enlarged_bands_are_counted_though_the_axis_runs_on(clip):
    mel, axes = rephase.spectrogram(clip, "hifigan", sr=16000), (figure := Figure()).subplots()
    axes.imshow(mel, origin="lower", aspect="auto", interpolation="bilinear")
    axes.set_ylim(0, 80)
    (area,) = parts_of(picture := pixels(figure)).spectrograms
    assert len(pictures.shown_levels(picture, "viridis", area)) == 80


@pytest.mark.parametrize("cmap", ["viridis", "magma", "gray_r"])
def test_a_burst_between_silences_is_no_panel(cmap):
    burst = np.pad(np.random.default_rng(0).standard_normal(16000), 8000)
    assert parts_of(np.asarray(drawings.saved(drawings.decibels(burst), cmap=cmap))).spectrograms == []


def test_an_interpolated_picture_is_not_iterated_on_and_the_plan_says_why(clip, caplog):
    image, seen = drawn("`specshow`, log axis, 1024/256", clip)
    with caplog.at_level("INFO", "rephase"):
        heard(image, clip, **seen)
    assert "not exact (interpolated)" in caplog.text


def test_ticks_are_left_out_of_a_plot_that_is_half_silent():
    picture = np.zeros((300, 500, 3), np.uint8)
    picture[49:251, 49:451], picture[50:250:20, 46:454] = 127, 127
    picture[50:250, 50:450] = 0
    picture[50:250, 50:240] = np.random.default_rng(0).integers(60, 200, (200, 190, 1))
    assert parts_of(picture).spectrograms == [(50, 250, 50, 450)]


def test_a_blank_part_of_a_plot_is_silence(clip):
    axes = (figure := Figure((10, 4))).subplots()
    librosa.display.specshow(drawings.decibels(clip), sr=16000, hop_length=128, x_axis="time", cmap="magma", ax=axes)
    axes.set_xlim(0, 2.5)
    sound, _ = heard(pixels(figure), np.zeros(40000), seconds=2.5)
    assert abs(sound[34000:]).max() < 1e-2


def test_of_two_spectrograms_the_other_is_named_and_can_be_chosen(clip, speakers):
    figure, sounds = Figure((10, 8)), (clip, speakers[3][: len(clip)])
    for axes, x in zip(figure.subplots(2, gridspec_kw={"hspace": 0}), sounds, strict=True):
        librosa.display.specshow(drawings.decibels(x), sr=16000, y_axis="linear", ax=axes)
    first, told = heard(picture := pixels(figure), clip, fmax=8000)
    other = yaml.safe_load(re.search(r"pass plot_area=(\[.*?\])", told)[1])
    second, told = heard(picture, clip, fmax=8000, plot_area=other)
    assert "several" not in told
    scores = np.array([[metrics.stoi(x, sound, 16000) for x in sounds] for sound in (first, second)])
    assert sorted(scores.argmax(axis=1)) == [0, 1]
    assert scores.max(axis=1).min() > 0.85


def test_a_bars_colours_serve_a_picture_without_one(clip):
    with warnings.catch_warnings(action="ignore"):
        colours = rephase.detect(drawings.specshow(clip, 16000, cmap=drawings.FOREIGN_COLOURS).image, sr=16000)[
            "colormap"
        ]
    bare = drawings.saved(drawings.decibels(clip), cmap=drawings.FOREIGN_COLOURS)
    with pytest.raises(InputError, match="nor of a colour bar"):
        rephase.invert(bare, "auto", sr=16000)
    assert metrics.pesq(clip, heard(bare, clip, colormap=colours)[0], 16000) > 4.2
    with pytest.raises(InputError, match="list of two or more colours"):
        rephase.invert(bare, "auto", sr=16000, colormap=["red", "#00ff00"])


@pytest.mark.exhaustive
def test_detect_shows_what_it_understood_and_its_preset_gives_the_sound(tmp_path, clip):
    drawn("`specshow`, under a waveform", clip).image.save(source := tmp_path / "a $x$.png")
    flags = "--sr", 16000, "--axis", "linear", "--fmax", 8000, "--show", (shown := tmp_path / "understood.png")
    for _ in range(2):  # its own drawing is replaced
        printed = rephase_cli("detect", source, *flags)
    assert "This reads the panel at [432, 712, 125, 900]" in printed
    drawing = np.asarray(Image.open(shown).convert("RGB"))
    rows = np.flatnonzero((drawing == (0, 176, 80)).all(axis=2).any(axis=1))
    assert 0.2 < rows[0] / len(drawing) < rows[-1] / len(drawing) < 0.5  # around the lower panel of the upper half
    (top, *_), *_ = parts_of(drawing).spectrograms
    assert top > len(drawing) / 2
    (preset := tmp_path / "a.yaml").write_text(printed[printed.index("#") :].replace(f"drew {shown}", ""))
    rephase_cli("invert", source, tmp_path / "a.wav", "--preset", preset)
    assert metrics.pesq(clip[:32000], soundfile.read(tmp_path / "a.wav")[0][:32000], 16000) > 4.0

    before = source.read_bytes()
    assert "itself" in rephase_cli("detect", source, "--show", source, "--overwrite", fails=True)
    assert "--overwrite" in rephase_cli("detect", shown, "--show", source, fails=True)
    assert source.read_bytes() == before


@pytest.mark.parametrize("preset", ["librosa", "hifigan"])
def test_an_array_is_shown_too(tmp_path, voice, preset):
    np.save(tmp_path / "a.npy", rephase.spectrogram(voice, preset, n_fft=1024))
    rephase_cli("detect", tmp_path / "a.npy", "--show", tmp_path / "a.png")
    assert len(parts_of(np.asarray(Image.open(tmp_path / "a.png"))).spectrograms) == 1
