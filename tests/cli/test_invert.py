import re
import warnings

import librosa
import matplotlib.image
import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import ROOT, convergence, rephase_cli
from PIL import Image

import rephase
from rephase.cli.invert import main
from rephase.data.degrade import blurred

STFT = rephase.STFT(512, 128)


def test_a_folder_of_spectrograms_goes_on_past_a_bad_file(tmp_path, voice):
    decibels = 20 * np.log10(abs(STFT.forward(voice)))
    (tmp_path / "in/deep").mkdir(parents=True)
    np.save(tmp_path / "in/a.npy", decibels)
    np.savetxt(tmp_path / "in/a.csv", decibels, delimiter=";")
    np.savez(tmp_path / "in/deep/stereo.npz", np.stack([decibels, decibels - 6.0206]))
    (tmp_path / "in/bad.npy").write_text("nonsense")
    printed = rephase_cli("invert", tmp_path / "in", tmp_path / "out", "--sr", 16000, "--scale", "db", fails=True)
    assert "1 of 4 files" in printed
    for name in ("a.npy.wav", "a.csv.wav"):
        assert convergence(voice, soundfile.read(tmp_path / "out" / name)[0], STFT) < -25
    assert convergence(voice / 2, soundfile.read(tmp_path / "out/deep/stereo.wav")[0][:, 1], STFT) < -25


@pytest.mark.parametrize(
    ("suffix", "warning", "peaks"), [(".wav", "above full scale", (3, 8)), (".flac", "scaled by", (0.98, 1))]
)
def test_loud_output_is_never_clipped_and_nothing_is_overwritten(tmp_path, voice, suffix, warning, peaks):
    np.save(tmp_path / "a.npy", abs(STFT.forward(10 * voice)).T)
    arguments = [
        "invert",
        tmp_path / "a.npy",
        tmp_path / f"a{suffix}",
        "--sr",
        16000,
        "--transpose",
        "--method",
        "fgla",
        "--option",
        "n_iter=5",
    ]
    assert warning in rephase_cli(*arguments)
    assert peaks[0] < abs(soundfile.read(tmp_path / f"a{suffix}")[0]).max() < peaks[1]
    assert "--overwrite" in rephase_cli(*arguments, fails=True)


def test_sound_is_reconstructed_and_scored(tmp_path, voice):
    soundfile.write(tmp_path / "a.flac", voice, 16000)
    printed = rephase_cli("invert", tmp_path / "a.flac", tmp_path / "b.wav", "--quality", "fast")
    original, estimate = (soundfile.read(tmp_path / name)[0] for name in ("a.flac", "b.wav"))
    assert f"spectral convergence (dB): {convergence(original, estimate, STFT):.3f}" in printed
    assert f"PESQ: {rephase.metrics.pesq(original, estimate, 16000):.3f}" in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--sr"),
        (["--sr", 16000], "--scale db"),
        (["--sr", 16000, "--scale", "log", "--n-fft", 1024], "257 frequency bins"),
    ],
)
def test_mistakes(tmp_path, options, message):
    np.save(tmp_path / "a.npy", -np.ones((257, 9)))
    assert message in rephase_cli("invert", tmp_path / "a.npy", tmp_path / "a.wav", *options, fails=True)
    assert not (tmp_path / "a.wav").exists()


def invert(source, *options, fails=False):
    """In this process, since each start takes longer than the work. Returns the sound and its rate, or the error."""
    target = source.with_name("out.wav")
    arguments = [*map(str, (source, target, *options)), "--overwrite"]
    if fails:
        with pytest.raises(rephase.InputError) as caught:
            main(arguments)
        return str(caught.value)
    with warnings.catch_warnings(action="error", category=rephase.InputWarning):
        main(arguments)
    return soundfile.read(target, dtype="float32")


def test_other_programs_files_invert_with_one_command_each(tmp_path, audio):
    shared, preset = audio.parent / "spectrograms", tmp_path / "autovc.yaml"
    if not shared.is_dir():
        pytest.skip("needs the folder spectrograms beside REPHASE_TEST_AUDIO")
    page = (ROOT / "docs/reference/presets.md").read_text()
    preset.write_text(re.search(r"```yaml\n(# autovc.*?)```", page, re.DOTALL)[1])
    for source, options, result, seconds in [
        ("tts_hello_world.npy", ["--preset", "tacotron2"], "", 67 * 256 / 22050),
        ("riffusion_og_beat.png", ["--preset", "riffusion", "--quality", "fast"], "", 5.11),
        ("autovc", ["--preset", preset], "p225xp256.wav", 89 * 256 / 16000),
        ("enhanced/val/magnitude/1116-132847-0000.npy", ["--sr", 16000], "", 4.0),
    ]:
        target = tmp_path / ("folder" if result else "out.wav")
        printed = rephase_cli("invert", shared / source, target, *options, "--overwrite")
        sound, rate = soundfile.read(target / result)
        assert len(sound) / rate == pytest.approx(seconds)
        assert f"{seconds:.2f} s\n  read as" in printed
        assert "warning" not in printed
        assert 0.01 < sound.std() < 0.5


@pytest.mark.parametrize(
    ("compress", "bank", "flags"),
    [
        (np.log, {"power": 1.0, "fmax": 7000}, ["--scale", "log", "--fmax", 7000]),
        (lambda m: 10 * np.log10(m), {}, ["--scale", "db"]),
        (lambda m: 20 * np.log10(m), {"power": 1.0}, ["--scale", "db", "--power", 1]),
        (np.transpose, {"htk": True, "norm": None}, ["--scale", "power", "--htk", "--norm", "none", "--transpose"]),
        (np.array, {"power": 1.0, "center": False}, ["--no-center"]),
    ],
)
def test_a_mel_needs_no_preset(tmp_path, capsys, voice, compress, bank, flags):
    sizes = {"sr": 16000, "n_fft": 512, "hop_length": 160, "n_mels": 64, **bank}
    mel = librosa.feature.melspectrogram(y=voice, **sizes)
    np.save(tmp_path / "a.npy", compress(mel + 1e-12))
    sound, _ = invert(tmp_path / "a.npy", "--mel", "--sr", 16000, "--n-fft", 512, "--hop-length", 160, *flags)
    assert np.linalg.norm(librosa.feature.melspectrogram(y=sound, **sizes) - mel) < 0.1 * np.linalg.norm(mel)
    assert re.search("64 mel bands.*hop 160", capsys.readouterr().out)


def test_the_advice_for_a_log_mel_leads_to_its_sound(tmp_path, voice):
    np.save(path := tmp_path / "a.npy", rephase.spectrogram(voice, "hifigan"))
    assert re.search("log-mel.*--preset.*--mel", invert(path, "--sr", 22050, fails=True))
    assert "--n-fft" in invert(path, "--sr", 22050, "--mel", "--scale", "log", fails=True)
    assert "knows its own scale" in invert(path, "--preset", "hifigan", "--scale", "log", fails=True)
    printed = rephase_cli("invert", path, tmp_path / "b.wav", "--sr", 22050, "--scale", "log")
    assert len(re.findall("warning: .*mel bands", printed)) == 1
    sound, rate = invert(path, "--preset", "hifigan")
    assert (len(sound), rate) == (len(voice) // 256 * 256, 22050)


@pytest.mark.parametrize("text", ["('kaiser', 8.0)", "kaiser,8", "[kaiser, 8]", "8", "window.npy"])
def test_any_window_of_the_library(tmp_path, monkeypatch, voice, text):
    stft = rephase.STFT(512, 128, window=("kaiser", 8.0))
    monkeypatch.chdir(tmp_path)
    np.save("window.npy", stft.taps)
    np.save("a.npy", abs(stft.forward(voice)))
    sound, _ = invert(tmp_path / "a.npy", "--sr", 16000, "--window", text, "--quality", "fast")
    assert convergence(voice, sound, stft) < -25


def test_slightly_negative_values_can_be_clipped(tmp_path, voice):
    np.save(tmp_path / "a.npy", abs(STFT.forward(voice)) - 0.01)
    assert "--clip" in invert(tmp_path / "a.npy", "--sr", 16000, fails=True)
    assert convergence(voice, invert(tmp_path / "a.npy", "--sr", 16000, "--clip")[0], STFT) < -18


@pytest.mark.parametrize(("levels", "black", "white"), [(np.uint8, -50, 40), (np.uint16, -50, 40), (np.uint8, 40, -50)])
def test_a_grey_image_with_its_range(tmp_path, voice, levels, black, white):
    shade = (20 * np.log10(abs(STFT.forward(voice)) + 1e-9) - black) / (white - black)
    Image.fromarray(np.rint(shade.clip(0, 1) * np.iinfo(levels).max).astype(levels)[::-1]).save(tmp_path / "a.png")
    assert convergence(voice, invert(tmp_path / "a.png", "--sr", 16000, "--db-range", black, white)[0], STFT) < -22
    assert re.search("--preset riffusion.*--db-range", invert(tmp_path / "a.png", "--sr", 16000, fails=True))


def test_a_colour_map_needs_the_preset_auto(tmp_path, voice):
    matplotlib.image.imsave(tmp_path / "a.png", np.log(abs(STFT.forward(voice)) + 1e-4))
    assert "--preset auto" in invert(tmp_path / "a.png", "--sr", 16000, "--db-range", -80, 0, fails=True)
    assert "colour" in invert(tmp_path / "a.png", "--preset", "riffusion", fails=True)


def test_riffusions_own_tags_give_the_settings_and_the_level(tmp_path, voice):
    sizes = {"sr": 16000, "n_fft": 3200, "win_length": 1600, "hop_length": 160, "fmax": 8000, "peak": 3e7}
    image, tags = Image.fromarray(rephase.spectrogram(voice * 32768, "riffusion", **sizes)), Image.Exif()
    tags.update({11000: 16000, 11010: 10, 11020: 100, 11030: 200, 11050: 0, 11060: 8000, 11070: 0.25, 11080: 3e7})
    image.save(tmp_path / "a.png", exif=tags)
    for preset in ("riffusion", "auto"):
        sound, rate = invert(tmp_path / "a.png", "--preset", preset, "--quality", "fast")
        assert (len(sound), rate) == (16000, 16000)
        assert sound.std() == pytest.approx(voice.std(), rel=0.15)


@pytest.mark.parametrize(
    ("save", "flags"),
    [
        (lambda table, path: table.to_csv(path), []),
        (lambda table, path: table.rename_axis("Hz").to_csv(path, sep=";", decimal=","), ["--sr", 16000]),
        (lambda table, path: table[::-1].to_csv(path), []),
        (lambda table, path: table.T.to_csv(path), ["--transpose"]),
        (lambda table, path: np.log(table.T).to_csv(path), ["--preset", "auto"]),
        (lambda table, path: table.to_csv(path, index=False), ["--sr", 16000]),
        (lambda table, path: table.to_csv(path, header=False), ["--hop-length", 160]),
    ],
)
def test_a_table_labelled_in_hertz_and_seconds_tells_its_rate_and_hop(tmp_path, voice, save, flags):
    magnitude = abs(rephase.STFT(512, 160).forward(voice))
    save(pd.DataFrame(magnitude, np.arange(257) * 31.25, np.arange(101) / 100), tmp_path / "a.csv")
    sound, rate = invert(tmp_path / "a.csv", "--quality", "fast", *flags)
    assert rate == 16000
    assert convergence(voice, sound, STFT) < -22


def test_flags_that_contradict_a_tables_labels_are_refused(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).random((257, 20)), np.arange(257) * 31.25, np.arange(20) / 100)
    table.to_csv(path := tmp_path / "a.csv")
    assert "sr=16000, not 22050" in invert(path, "--sr", 22050, fails=True)
    assert "160 samples apart" in invert(path, "--hop-length", 128, fails=True)
    table.T.to_csv(path)
    assert "--transpose" in invert(path, "--sr", 16000, fails=True)


def test_the_user_can_say_whether_the_magnitude_is_exact(tmp_path, voice):
    np.save(tmp_path / "a.npy", magnitude := abs(STFT.forward(voice)))
    sound, _ = invert(tmp_path / "a.npy", "--sr", 16000, "--no-exact")
    np.testing.assert_array_equal(sound, rephase.reconstruct(magnitude, exact=False))


def test_a_methods_power_is_not_a_mels(tmp_path, voice):
    np.save(path := tmp_path / "a.npy", magnitude := abs(STFT.forward(voice)))
    sound, _ = invert(path, "--sr", 16000, "--method", "wls", "--option", "power=2")
    np.testing.assert_array_equal(sound, rephase.reconstruct(magnitude, "wls", power=2))
    assert "Pass --mel too" in invert(path, "--sr", 16000, "--power", 2, fails=True)


def test_each_verdict_is_printed_once(tmp_path, voice):
    magnitude = abs(STFT.forward(voice))
    np.save(tmp_path / "both.npy", np.stack([magnitude, blurred(magnitude, 1, 0.7)]))
    np.save(tmp_path / "mel.npy", np.pad(rephase.spectrogram(voice, "hifigan"), ((0, 0), (0, 9))))
    printed = rephase_cli("invert", tmp_path / "both.npy", tmp_path / "both.wav", "--sr", 16000)
    assert re.findall(r"item \d: taken as [a-z ]+", printed) == [
        "item 0: taken as exact ",
        "item 1: taken as not exact ",
    ]
    printed = rephase_cli("invert", tmp_path / "mel.npy", tmp_path / "mel.wav", "--preset", "hifigan", "--no-exact")
    assert printed.count("taken as not exact (stated by the caller)") == 1
    assert "warning: The spectrogram seems to be padded: after 62 frames" in printed
    assert "above full scale" not in printed
