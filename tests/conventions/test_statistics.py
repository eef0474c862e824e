"""Standardised bands, with their statistics as arrays or in each toolkit's file."""

import os

import h5py
import numpy as np
import pytest
from tools import TOOLS

import rephase

pytestmark = pytest.mark.filterwarnings("error::rephase.InputWarning")


class AudioConfig(dict):
    """Like the class of Coqui's, which the reader cannot import."""


def espnet(path, frames):
    np.savez(path, count=len(frames), sum=frames.sum(0), sum_square=(frames**2).sum(0))


def kaldi(path, frames):
    np.save(path, [[*frames.sum(0), len(frames)], [*(frames**2).sum(0), 0]])


def parallel_wavegan(path, frames):
    np.save(path, np.stack([frames.mean(0), frames.std(0)]).astype(np.float32))


def parallel_wavegan_hdf5(path, frames):
    with h5py.File(path, "w") as file:
        file.update(mean=frames.mean(0), scale=frames.std(0))


def standardised(frames):
    return (frames - frames.mean(0)) / frames.std(0)


@pytest.fixture(scope="module")
def frames(voice):
    return TOOLS["parallel_wavegan"](voice).astype(float)


def assert_same_sound(found, expected):
    """Rounding changes the phase, so the mel spectrograms are compared."""
    found, expected = (np.exp(rephase.spectrogram(each, "hifigan")) for each in (found, expected))
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("save", "name"),
    [
        (espnet, "feats_stats.npz"),
        (kaldi, "cmvn.npy"),
        (parallel_wavegan, "stats.npy"),
        (parallel_wavegan_hdf5, "stats.h5"),
    ],
)
def test_a_toolkits_file_gives_the_statistics(tmp_path, voice, frames, save, name):
    save(path := tmp_path / name, frames)
    (tmp_path / "own.yaml").write_text(f"base: parallel_wavegan\nstatistics: {name}")
    for preset, fields in [
        ("parallel_wavegan", {"statistics": path}),
        ("parallel_wavegan", {"mean": path, "std": str(path)}),
        (tmp_path / "own.yaml", {}),
    ]:
        np.testing.assert_allclose(rephase.spectrogram(voice, preset, **fields), standardised(frames), atol=5e-3)


@pytest.mark.parametrize("preset", ["parallel_wavegan", "auto"])
def test_arrays_undo_the_standardisation(frames, preset):
    found = rephase.invert(
        standardised(frames),
        preset,
        mean=frames.mean(0),
        std=frames.std(0),
        sr=22050,
        **{"base": "parallel_wavegan"} if preset == "auto" else {},
    )
    assert_same_sound(found, rephase.invert(frames, "parallel_wavegan"))


@pytest.mark.parametrize("gain", [1, 20])
def test_coquis_pickle_brings_its_scale_and_its_bands(tmp_path, frames, gain):
    audio = AudioConfig(spec_gain=gain, mel_fmin=80.0, mel_fmax=7600.0, sample_rate=22050, trim_db=np.float32(60))
    stats = {
        "mel_mean": gain * frames.mean(0),
        "mel_std": gain * frames.std(0).astype(np.float32),
        "audio_config": audio,
    }
    np.save(tmp_path / "scale_stats.npy", stats)
    found = rephase.invert(standardised(frames).T, "coqui", statistics=tmp_path / "scale_stats.npy")
    assert_same_sound(found, rephase.invert(frames, "parallel_wavegan"))


def test_coquis_pickle_gives_the_number_of_bands(tmp_path, voice):
    np.save(tmp_path / "a.npy", {"mel_mean": np.zeros(64), "mel_std": np.ones(64)})
    assert len(rephase.spectrogram(voice, "coqui", statistics=tmp_path / "a.npy")) == 64


def test_a_pickle_runs_no_code(tmp_path, frames):
    class Folder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    np.save(tmp_path / "a.npy", {"mel_mean": np.zeros(80), "mel_std": np.ones(80), "other": Folder()})
    assert rephase.spectrogram(np.ones(2000), "coqui", statistics=tmp_path / "a.npy").shape == (80, 8)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda path: np.save(path, np.ones((3, 80))), "holds no statistics"),
        (lambda path: path.write_text("80"), "damaged"),
    ],
)
def test_another_file_is_refused(tmp_path, frames, save, message):
    save(tmp_path / "a.npy")
    with pytest.raises(rephase.InputError, match=message):
        rephase.invert(frames, "parallel_wavegan", statistics=tmp_path / "a.npy")
