import numpy as np
import pytest
import soundfile
from helpers import convergence, rephase_cli

import rephase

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
