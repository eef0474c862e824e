"""`rephase stretch`, and `rephase invert --rate`, as a user runs them."""

import subprocess
import sys

import numpy as np
import pytest
import soundfile
from helpers import rephase_cli

import rephase
from rephase.data.audio import read_channels


@pytest.fixture
def folder(tmp_path, voice):
    (tmp_path / "in/more").mkdir(parents=True)
    soundfile.write(tmp_path / "in/a.wav", voice, 16000, "FLOAT")
    soundfile.write(tmp_path / "in/more/b.flac", np.stack([voice, -voice / 2], axis=1), 22050)
    return tmp_path / "in"


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*.*")}


def test_a_file_gets_the_librarys_samples(folder, tmp_path, voice):
    for flags, expected in (
        (["--rate", 1.25], rephase.time_stretch(voice, rate=1.25, sr=16000)),
        (["--rate", "1,0.5", "--n-fft", 512], rephase.time_stretch(voice, rate=[1, 0.5], n_fft=512)),
        (["--semitones", -4, "--formants", "keep"], rephase.pitch_shift(voice, sr=16000, n_steps=-4, formants="keep")),
    ):
        rephase_cli("stretch", folder / "a.wav", tmp_path / "out.wav", *flags, "--overwrite")
        np.testing.assert_array_equal(read_channels(tmp_path / "out.wav")[0][0], expected)


def test_the_speed_and_the_pitch_change_together(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.sin(2 * np.pi * 400 * np.arange(20000) / 16000) / 2, 16000)
    rephase_cli("stretch", tmp_path / "a.wav", tmp_path / "b.flac", "--rate", 1.25, "--semitones", 12)
    sound, sr = soundfile.read(tmp_path / "b.flac")
    assert (len(sound), sr, abs(np.fft.rfft(sound)).argmax()) == (16000, 16000, 800)


def test_a_folder_goes_on_past_a_bad_file_and_is_not_done_twice(folder, tmp_path):
    (folder / "bad.wav").write_text("no sound")
    (folder / "notes.txt").write_text("x")
    printed = rephase_cli("stretch", folder, out := tmp_path / "out", "--rate", 2, fails=True)
    assert "1 of 3 files were not stretched" in printed
    assert "left out: notes.txt" in printed
    (left, right), sr = read_channels(out / "more/b.wav")
    assert (len(left), sr) == (8000, 22050)
    np.testing.assert_allclose(right, -left / 2, atol=1e-3)
    (folder / "bad.wav").unlink()
    before = contents(out)
    assert "2 of 2 files were done already" in rephase_cli("stretch", folder, out, "--rate", 2)
    assert "Pass --overwrite" in rephase_cli("stretch", folder, out, "--rate", 3, fails=True)
    assert contents(out) == before


def test_no_recording_is_replaced_nor_what_invert_wrote(folder, voice):
    np.save(spectrogram := folder.parent / "c.npy", abs(rephase.STFT(256).forward(voice)))
    rephase_cli("invert", spectrogram, folder, "--sr", 16000, "--method", "pghi")
    before = contents(folder)
    assert "is the input" in rephase_cli("stretch", *[folder / "a.wav"] * 2, "--rate", 2, "--overwrite", fails=True)
    for _ in range(2):
        rephase_cli("stretch", folder, folder, "--rate", 2, "--overwrite")
    assert contents(folder).items() > before.items()
    assert {path.name for path in contents(folder).keys() - before.keys()} == {"a.wav.wav", "b.wav", "c.wav.wav"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "pass --rate, --semitones, or both"),
        (["--rate", 0], "--rate must be from 1/64 to 64"),
        (["--rate", "fast"], "invalid rates value"),
        (["--semitones", "nan"], "--semitones must be a number"),
    ],
)
def test_a_mistake_in_the_flags_is_said_once_and_writes_nothing(folder, tmp_path, flags, message):
    assert rephase_cli("stretch", folder, tmp_path / "out", *flags, fails=True).count(message) == 1
    assert not (tmp_path / "out").exists()


def test_minutes_of_sound_fit_in_an_ogg_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(2**22), 44100)
    rephase_cli("stretch", tmp_path / "a.wav", tmp_path / "b.ogg", "--rate", 1)
    assert soundfile.info(tmp_path / "b.ogg").frames == 2**22


def test_invert_takes_a_rate_for_a_spectrogram(folder, tmp_path, voice):
    np.save(tmp_path / "a.npy", magnitude := abs(rephase.STFT(256).forward(voice)))
    rephase_cli("invert", tmp_path / "a.npy", tmp_path / "a.wav", "--sr", 16000, "--method", "pghi", "--rate", 0.8)
    expected = rephase.invert(magnitude, {"sr": 16000}, method="pghi", rate=0.8)
    assert len(expected) == 20000
    np.testing.assert_array_equal(read_channels(tmp_path / "a.wav")[0][0], expected)
    assert "call rephase stretch" in rephase_cli(
        "invert", folder / "a.wav", tmp_path / "b.wav", "--rate", 2, fails=True
    )


def test_it_loads_nothing_that_lite_lacks(folder, tmp_path):
    script = "import sys; from rephase.cli.main import main; main(); print(*sys.modules)"
    arguments = "stretch", folder, tmp_path / "out", "--semitones=2", "--formants=keep"
    loaded = subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).split()
    assert "rephase.solvers.stretching" in loaded
    assert not {"torch", "librosa", "hydra", "pandas", "matplotlib", "rephase.lab"} & set(loaded)
