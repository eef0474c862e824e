"""Spectrograms in HDF5, MATLAB v7.3, safetensors, Kaldi's archives and text files."""

import pickle
import struct
import sys

import h5py
import kaldi_native_io as kaldi
import numpy as np
import pytest
import safetensors.numpy
import safetensors.torch
import torch

from rephase import InputError
from rephase.data.spectrograms import is_an_array, read_spectrogram

VALUES = np.random.default_rng(0).integers(1, 200, (12, 9)).astype(np.float32) / 8
COMPLEX = VALUES + 1j * VALUES[::-1]


def hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def matlab(path, values):
    """Write as save(path, '-v7.3') does: a text header, reversed axes, and a compound type for complex numbers."""
    stored = np.rec.fromarrays([values.real, values.imag], names="real,imag") if values.dtype.kind == "c" else values
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array, kind in [
            ("S", stored.T, "single"),
            ("fs", [[16000.0]], "double"),
            ("names", np.ones((5, 2), np.uint16), "char"),
            ("#refs#/a", VALUES, "single"),
        ]:
            file.create_dataset(name, data=array).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def ark(path, writer=kaldi.FloatMatrixWriter, form="ark", **arrays):
    with writer(f"{form}:{path}") as archive:
        for key, array in arrays.items():
            archive[key] = array


def header(rows, columns):
    return b"b \0BFM " + struct.pack("<bibi", 4, rows, 4, columns) + bytes(40)


def changed_ark(change):
    def save(path):
        ark(path, a=VALUES)
        path.write_bytes(change(path.read_bytes()))

    return save


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.h5", lambda path: hdf5(path, feats=VALUES, wave=np.ones(99), text="words")),
        ("a.HDF5", lambda path: hdf5(path, **{"speaker/utterance": VALUES})),
        ("a.mat", lambda path: matlab(path, VALUES)),
        ("a.safetensors", lambda path: safetensors.numpy.save_file({"S": VALUES, "sr": np.array([8000])}, path)),
        ("a.safetensors", lambda path: safetensors.torch.save_file({"S": torch.tensor(VALUES).bfloat16()}, path)),
        ("a b:1.ark", lambda path: ark(path, a=VALUES)),
        ("a.ark", lambda path: ark(path, kaldi.DoubleMatrixWriter, a=VALUES.astype(float))),
        ("a.ark", lambda path: ark(path, form="ark,t", a=VALUES)),
        ("a.txt", lambda path: ark(path, form="ark,t", a=VALUES)),
        ("a.txt", lambda path: np.savetxt(path, VALUES)),
        ("a.txt", lambda path: np.savetxt(path, VALUES, "%16.7e", "", "\r\n")),  # MATLAB's save -ascii
        ("a.txt", lambda path: np.savetxt(path, VALUES, delimiter="\t", header="Level [dB]", comments="")),
    ],
)
def test_every_container_gives_the_same_values(tmp_path, name, save):
    save(tmp_path / name)
    assert is_an_array(tmp_path / name)
    np.testing.assert_array_equal(read_spectrogram(tmp_path / name), VALUES)


@pytest.mark.parametrize(("name", "save"), [("a.mat", matlab), ("a.h5", lambda path, values: hdf5(path, X=values))])
def test_complex_values_keep_their_phase(tmp_path, name, save):
    save(tmp_path / name, COMPLEX)
    np.testing.assert_array_equal(read_spectrogram(tmp_path / name), COMPLEX)


@pytest.mark.parametrize("method", ["kSpeechFeature", "kTwoByteAuto", "kOneByteAuto"])
def test_a_key_names_one_of_an_archives_compressed_matrices(tmp_path, method):
    with kaldi.CompressedMatrixWriter(f"ark:{(path := tmp_path / 'a.ark')}") as archive:
        for number in range(30, 0, -1):
            archive.write(f"utt{number}", VALUES + number, getattr(kaldi.CompressionMethod, method))
    np.testing.assert_allclose(read_spectrogram(path, "utt17"), VALUES + 17, atol=0.1)
    with pytest.raises(InputError, match=r"30 arrays \(utt30, .*utt23, \.\.\.\).*--key"):
        read_spectrogram(path)
    with pytest.raises(InputError, match="Did you mean 'utt17'"):
        read_spectrogram(path, "utt_17")


def huge_dataset(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("S", (10**6, 10**6), "f4", chunks=(8, 8))


def external_dataset(path):
    VALUES.tofile(other := path.with_name("other"))
    with h5py.File(path, "w") as file:
        file.create_dataset("S", VALUES.shape, "f4", external=[(other, 0, VALUES.nbytes)])


def external_link(path):
    hdf5(other := path.with_name("other.h5"), S=VALUES)
    hdf5(path, S=h5py.ExternalLink(other, "S"))


def cut(save):
    def save_a_part(path):
        save(path)
        path.write_bytes(path.read_bytes()[:-100])

    return save_a_part


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.h5", huge_dataset, "limit"),
        ("a.h5", external_dataset, "in other files"),
        ("a.h5", external_link, "holds no array"),
        ("a.h5", cut(lambda path: hdf5(path, S=VALUES)), "damaged.*truncated"),
        ("a.mat", cut(lambda path: matlab(path, VALUES)), "damaged.*truncated"),
        ("a.safetensors", cut(lambda path: safetensors.numpy.save_file({"S": VALUES}, path)), "damaged"),
        ("a.ark", cut(lambda path: ark(path, a=VALUES, b=VALUES)), "cut short"),
        ("a.ark", cut(lambda path: ark(path, form="ark,t", a=VALUES, b=VALUES)), "cut short"),
        ("a.ark", changed_ark(lambda good: good + header(10**6, 10**6) + good), "limit"),
        ("a.ark", changed_ark(lambda good: good + header(10**6, 1000) + good), "cut short.*1000000, 1000"),
        ("a.ark", changed_ark(lambda good: good + b"b c\n" + good), "damaged after the matrix a"),
        ("a.ark", lambda path: ark(path, kaldi.FloatVectorWriter, a=VALUES[0]), "holds no matrix"),
        ("a.ark", lambda path: path.write_bytes(b"a PKL" + pickle.dumps(VALUES)), "not a Kaldi archive"),
        ("a | b.ark", lambda path: path.write_bytes(header(2, 5)), "for a command"),
        ("a.txt", lambda path: path.write_text("Read me first.\n"), "holds no numbers"),
    ],
)
def test_a_bad_container_is_refused_with_the_cause(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_spectrogram(tmp_path / name)


def test_a_link_to_a_name_that_kaldi_would_run_is_read_as_a_file(tmp_path):
    ark(tmp_path / "a.ark", a=VALUES)
    (tmp_path / "a.ark").symlink_to((tmp_path / "a.ark").rename(tmp_path / "true |"))
    np.testing.assert_array_equal(read_spectrogram(tmp_path / "a.ark"), VALUES)


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    hdf5(tmp_path / "a.h5", S=VALUES)
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="pip install h5py"):
        read_spectrogram(tmp_path / "a.h5")


@pytest.mark.parametrize(
    "text",
    [
        "",
        "# Spectrograms\n",
        "19-198-0000 NORTHANGER ABBEY\n19-198-0001 THIS LITTLE WORK WAS FINISHED IN 1803\n",
        "Call me on 0 1 2 3 4 5 6 7 8 9, or write to the address on the last of the pages of this book.\n" * 3,
        "0.00\t0.25\tsil\n0.25\t0.50\tah\n",
        "\n".join(" ".join(["17"] * count) for count in (30, 41, 25, 60)),  # each recording's tokens
    ],
)
def test_other_text_is_no_spectrogram(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    assert not is_an_array(tmp_path / "a.txt")
