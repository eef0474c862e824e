"""`rephase invert` on a folder loses no file, and says what it did with each."""

import numpy as np
import pytest
import scipy.io.wavfile
import soundfile
from helpers import convergence, rephase_cli

import rephase

STFT = rephase.STFT(256)
FLAGS = "--sr", 16000, "--method", "pghi"


@pytest.fixture
def folder(tmp_path, voice):
    (tmp_path / "in").mkdir()
    for index, name in enumerate("abc"):
        np.save(tmp_path / f"in/{name}.npy", abs(STFT.forward(voice[2000 * index :])))
    return tmp_path / "in"


def contents(folder, pattern="*.wav"):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.glob(pattern)}


def test_files_that_are_left_out_are_counted(folder):
    for name in ("d.json", "e.json", "notes.txt", "a.png", ".hidden"):
        (folder / name).write_text("x")
    assert "4 other files are left out: a.png, 2 .json, notes.txt." in rephase_cli(
        "invert", folder, folder / "o", *FLAGS
    )


@pytest.mark.parametrize(
    "table",
    ["a|Printing, in the only sense|Printing, in 1 sense\n", "file,seconds,rate\na.wav,1.0,16000\n", "a\tyes\n"],
)
def test_metadata_beside_recordings_is_no_spectrogram(tmp_path, voice, table):
    soundfile.write(tmp_path / "a.wav", voice, 16000)
    (tmp_path / "metadata.csv").write_text(table)
    assert "left out: metadata.csv" in rephase_cli("invert", tmp_path, tmp_path / "out", "--method", "pghi")
    assert list(contents(tmp_path / "out")) == ["a.wav"]


def test_a_second_run_does_only_what_is_missing_and_keeps_nothing_stale(folder, tmp_path, voice):
    rephase_cli("invert", folder, out := tmp_path / "out", *FLAGS)
    (out / "c.wav").unlink()
    before = contents(out)
    assert "2 of 3 files were done already" in rephase_cli("invert", folder, out, *FLAGS)
    assert contents(out).items() > before.items()
    assert "3 of 3 files were not" in rephase_cli("invert", folder, out, *FLAGS, "--hop-length", 32, fails=True)
    np.save(folder / "a.npy", abs(STFT.forward(voice[::-1])))
    assert "1 of 3 files were not" in rephase_cli("invert", folder, out, *FLAGS, fails=True)
    assert contents(out).items() > before.items()


@pytest.mark.filterwarnings("ignore:Chunk")  # libsndfile's PEAK
def test_other_readers_get_the_same_samples_from_a_stamped_file(folder):
    rephase_cli("invert", folder / "a.npy", path := folder / "a.wav", *FLAGS)
    np.testing.assert_array_equal(scipy.io.wavfile.read(path)[1], soundfile.read(path, dtype="float32")[0])


@pytest.mark.parametrize("source", [".", "a.npy"])
def test_a_recording_beside_its_spectrogram_is_never_replaced(folder, voice, source):
    soundfile.write(folder / "a.wav", voice, 16000)
    before = contents(folder)
    for _ in range(2):
        rephase_cli("invert", folder / source, folder, *FLAGS, "--overwrite")
    assert contents(folder, "a.wav") == before
    assert sorted(contents(folder)) == ["a.npy.wav", "a.wav", *["b.wav", "c.wav"] * (source == ".")]


def test_a_folder_of_recordings_does_not_take_its_outputs_for_inputs(tmp_path, voice):
    soundfile.write(tmp_path / "a.wav", voice, 16000)
    for _ in range(2):
        rephase_cli("invert", tmp_path, tmp_path, "--method", "pghi", "--overwrite")
    assert sorted(contents(tmp_path)) == ["a.wav", "a.wav.wav"]


def test_no_two_inputs_share_an_output(folder, tmp_path, voice):
    np.savez(folder / "a.npz", abs(STFT.forward(voice[::-1])))
    np.save(folder / "a.npy.npy", abs(STFT.forward(voice[7000:])))
    rephase_cli("invert", folder, out := tmp_path / "out", *FLAGS, "--overwrite")
    assert len({content for content, _ in contents(out).values()}) == 5
    assert convergence(voice[::-1], soundfile.read(out / "a.npz.wav")[0], STFT) < -15
