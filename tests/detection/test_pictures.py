import io
import re

import librosa
import librosa.display
import matplotlib
import matplotlib.image
import numpy as np
import pytest
import soundfile
from helpers import ROOT, rephase_cli
from matplotlib.figure import Figure
from PIL import Image

import rephase
from rephase import InputError, metrics
from rephase.conventions import cells, colormaps, pictures
from rephase.data.generated import synthetic
from rephase.detection.figures import parts_of

pytestmark = pytest.mark.filterwarnings(
    "error::rephase.InputWarning", "ignore:These fields are a guess", "ignore:The plot is taken to reach half of sr"
)


def decibels(x, n_fft=512):
    return librosa.amplitude_to_db(abs(librosa.stft(x, n_fft=n_fft)), ref=np.max)


def pesq(x, sound):
    return metrics.pesq(x, np.pad(sound, (0, len(x)))[: len(x)], 16000)


def saved(values, **options):
    matplotlib.image.imsave(buffer := io.BytesIO(), values, **options)
    return Image.open(buffer)


def figure(values, y_axis="linear", cmap="magma", has_frame=True, **options):
    axes = (drawing := Figure()).subplots()
    shown = librosa.display.specshow(values, sr=16000, hop_length=128, x_axis="time", y_axis=y_axis, cmap=cmap, ax=axes)
    drawing.colorbar(shown) if has_frame else axes.axis("off")
    drawing.savefig(buffer := io.BytesIO(), **options)
    return Image.open(buffer)


@pytest.mark.exhaustive
def test_every_colour_map_of_matplotlib_is_found_and_undone(voice):
    values = decibels(voice)
    for name in (name for name in matplotlib.colormaps if not name.endswith("_r")):
        pixels = pictures.as_pixels(np.asarray(saved(values, cmap=name)))
        levels = pictures.shown_levels(pixels, colormaps.find_colormap(pixels), None)
        likeness = abs(np.corrcoef(levels.ravel(), values.ravel())[0, 1])
        has_repeats = matplotlib.colormaps[name].N < 32 or name in ("flag", "prism")
        assert likeness > (0.9 if has_repeats else 0.999), name


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ({}, 4.2),
        ({"cmap": "gray"}, 4.2),
        ({"cmap": "gray_r", "origin": "lower"}, 4.2),
        ({"cmap": "jet_r", "origin": "lower", "format": "tiff"}, 4.2),
        ({"cmap": "magma", "format": "jpeg"}, 3.6),
    ],
)
def test_a_saved_image_becomes_sound(speech, options, least):
    assert pesq(speech, rephase.invert(saved(decibels(speech), **options), "auto", sr=16000)) > least


@pytest.mark.parametrize("factor", [1, 2, 3])
@pytest.mark.parametrize("index", [0, 2])
def test_nearly_silent_rows_that_are_equal_by_chance_are_kept(index, factor):
    narrow = synthetic(count=3, seconds=1.0)[index].load(22050)[0]
    levels = np.rint(decibels(narrow, 1024) * 255 / 80)
    assert (levels[1:] == levels[:-1]).all(axis=1).sum() > 20
    np.testing.assert_array_equal(cells.without_repeats(levels.repeat(factor, 0).repeat(factor, 1)), levels)


def test_jet_is_found_in_a_jpeg(speech):
    picture = saved(decibels(speech), cmap="jet", format="jpeg")
    assert pesq(speech, rephase.invert(picture, "auto", sr=16000, hop_length=128, win_length=512)) > 3.0


def test_the_transparent_logarithm_of_silence(speech):
    x = np.concatenate([speech[:30000], np.zeros(4000, np.float32), speech[30000:60000]])
    image = saved(np.ma.log(abs(librosa.stft(x, n_fft=512))))
    sound = rephase.invert(np.asarray(image) / 255, "auto", sr=16000)
    assert abs(sound[31000:33000]).max() < 1e-3
    assert pesq(x, sound) > 4.0


@pytest.mark.parametrize(
    "options", [{}, {"cmap": "gray_r", "dpi": 150}, {"has_frame": False}, {"transparent": True, "dpi": 200}]
)
def test_a_figure_is_cut_to_its_plot_and_gives_back_each_cell(speech, options):
    values = decibels(speech[:32000])
    pixels = pictures.as_pixels(np.asarray(figure(values, **options)))
    levels = pictures.shown_levels(pixels, options.get("cmap", "magma"), parts_of(pixels).spectrograms[0])
    np.testing.assert_allclose(levels[::-1][3:-3, 3:-3], (values[3:-3, 3:-3] + 80) * 255 / 80, atol=2.5)
    assert pesq(speech[:32000], rephase.invert(pixels, "auto", sr=16000)) > 4.0


@pytest.mark.parametrize(
    "draw", [lambda values: saved(values).resize((400, 300)), figure, lambda values: figure(values, format="jpeg")]
)
def test_a_resized_picture_takes_its_duration(speech, draw):
    sound = rephase.invert(draw(decibels(speech)), "auto", sr=16000, seconds=5)
    assert len(sound) == pytest.approx(80000, rel=0.011)
    assert pesq(speech, sound) > 3.2


@pytest.mark.parametrize("draw", [lambda values: saved(values).resize((224, 224)), figure])
def test_without_its_duration_that_is_asked_for(speech, draw):
    picture = draw(decibels(speech))
    with pytest.raises(InputError, match=r"not its frames\. Pass its duration as seconds"):
        rephase.invert(picture, "auto", sr=16000)
    with pytest.warns(rephase.InputWarning, match="as seconds"):
        rephase.detect(picture, sr=16000)
    assert pesq(speech, rephase.invert(picture, "auto", sr=16000, length=len(speech))) > 3.0


@pytest.mark.filterwarnings("error::rephase.InputWarning")
def test_a_resizing_that_hardly_shows_leaves_the_hop_in_doubt(speech):
    with pytest.warns(rephase.InputWarning, match="guess.*seconds"):
        rephase.detect(saved(decibels(speech)).resize((350, 300)), sr=16000)


@pytest.mark.filterwarnings("error::rephase.InputWarning")
def test_the_hop_of_a_jpeg_is_called_a_guess_and_that_of_a_png_is_not(speech):
    rephase.detect(saved(decibels(speech), cmap="magma"), sr=16000)
    with pytest.warns(rephase.InputWarning, match=r"guess: .*hop_length.*seconds"):
        rephase.detect(saved(decibels(speech), cmap="magma", format="jpeg"), sr=16000)


def test_a_logarithmic_axis_is_named(speech):
    with pytest.raises(InputError, match=r"logarithmic axis.*axis='log'"):
        rephase.detect(figure(decibels(speech), "log"), sr=16000, seconds=5)


def test_a_picture_in_no_colour_map_is_refused():
    with pytest.raises(InputError, match="none of matplotlib's colour maps"):
        rephase.detect(np.random.default_rng(0).integers(0, 256, (100, 100, 3)))


def test_a_lossless_picture_in_colours_that_are_only_near_a_map_is_refused(voice):
    levels = np.rint((decibels(voice) + 80) * 255 / 80).astype(int)
    palette = np.clip(colormaps.table("magma") + np.array([6, -5, 9]), 0, 255).astype(np.uint8)
    with pytest.raises(InputError, match="none of matplotlib's colour maps"):
        rephase.invert(palette[levels], "auto", sr=16000)


@pytest.mark.parametrize("colour", ["black", "C0"])
@pytest.mark.parametrize("line", [np.asarray, np.cumsum, lambda x: np.sin(np.arange(300) / 9)])
def test_a_line_plot_is_refused(voice, line, colour):
    (drawing := Figure()).subplots().plot(line(voice), color=colour)
    drawing.savefig(buffer := io.BytesIO())
    with pytest.raises(InputError, match=r"is this a chart|colour maps"):
        rephase.invert(Image.open(buffer), "auto", sr=16000, seconds=1)


def test_bands_that_are_drawn_on_more_pixels_are_not_read_as_that_many(speech):
    mel = rephase.spectrogram(speech[:48000], "hifigan", sr=16000)
    picture = saved(mel, origin="lower").resize((560, 400), Image.Resampling.BILINEAR)
    with pytest.raises(InputError, match=r"another size.*seconds"):
        rephase.invert(picture, "auto", sr=16000)
    assert metrics.stoi(speech[:47000], rephase.invert(picture, "auto", sr=16000, seconds=3)[:47000], 16000) > 0.8


def test_a_picture_is_turned_as_its_tag_says(tmp_path, speech):
    upright, tags = saved(decibels(speech[:32000]), origin="lower"), Image.Exif()
    tags[274] = 6
    upright.transpose(Image.Transpose.ROTATE_90).save(tmp_path / "a.png", exif=tags)
    np.testing.assert_array_equal(*(rephase.invert(item, "auto", sr=16000) for item in (tmp_path / "a.png", upright)))


@pytest.mark.parametrize("suffix", ["webp", "bmp"])
def test_webp_and_bmp_are_read(tmp_path, voice, suffix):
    picture = saved(decibels(voice)).convert("RGB")
    picture.save(path := tmp_path / f"a.{suffix}", lossless=True)
    fields = {"sr": 16000, "colormap": "viridis", "compression": "db", "gain": 255 / 80, "offset": 255}
    np.testing.assert_array_equal(rephase.invert(path, fields), rephase.invert(picture, fields))


def test_the_command_reads_pictures_and_points_to_auto(tmp_path, speech):
    (folder := tmp_path / "in").mkdir()
    saved(decibels(speech), cmap="gray").save(folder / "upside_down.png")
    figure(decibels(speech)).convert("RGB").save(folder / "figure.jpg", quality=95)
    rephase_cli("invert", folder, tmp_path / "out", "--preset", "auto", "--sr", 16000, "--seconds", 5)
    for name, least in (("upside_down", 4.2), ("figure", 3.3)):
        assert pesq(speech, soundfile.read(tmp_path / f"out/{name}.wav")[0]) > least
    by_hand = tmp_path / "a.wav", "--sr", 16000, "--db-range", -80, 0
    assert "--preset auto" in rephase_cli("invert", folder / "figure.jpg", *by_hand, fails=True)
    assert "the other way" in rephase_cli("invert", folder / "upside_down.png", *by_hand)


def test_riffusions_convention_is_recognised_in_grey_and_in_stereo(audio):
    x, _ = rephase.data.Recording("", audio / "stereo/val/vibe_ace_35s.flac").channels(4)
    for image in (rephase.spectrogram(each, "riffusion") for each in (x[0], x)):
        assert rephase.detect(image, sr=44100).items() >= {"n_mels": 512, "hop_length": 441, "exponent": 0.25}.items()


def test_the_guides_picture_becomes_its_sound(tmp_path):
    page = (ROOT / "docs/guide/detecting.md").read_text()
    command = re.search(r"rephase (invert docs/images/picture.png) out.wav (.*)", page)
    printed = rephase_cli(*command[1].split(), tmp_path / "out.wav", *command[2].split(), cwd=ROOT)
    assert "warning" not in printed
    assert pesq(synthetic(count=1, seconds=3.0)[0].load()[0], soundfile.read(tmp_path / "out.wav")[0]) > 4.0


def test_the_jpeg_that_riffusions_server_writes(tmp_path, audio):
    if not (path := audio.parent / "spectrograms/riffusion_og_beat.png").exists():
        pytest.skip("needs the folder spectrograms beside REPHASE_TEST_AUDIO")
    Image.open(path).convert("RGB").save(tmp_path / "a.jpg")
    printed = rephase_cli(
        "invert", tmp_path / "a.jpg", tmp_path / "a.wav", "--preset", "riffusion", "--quality", "fast"
    )
    assert "warning" not in printed
    found = rephase.spectrogram(soundfile.read(tmp_path / "a.wav")[0], "riffusion")
    assert np.corrcoef(found.ravel(), np.asarray(Image.open(path).convert("RGB")).ravel())[0, 1] > 0.95
