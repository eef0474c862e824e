"""Sound files, folders, manifests and spectrogram files, as people have them."""

import io
import pickle
import struct

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile
import torch

from rephase import InputError, InputWarning
from rephase.data import tables
from rephase.data.audio import read_audio
from rephase.data.degrade import encode_mp3, through_mp3
from rephase.data.folder import folder
from rephase.data.generated import scale, synthetic
from rephase.data.spectrograms import read_labelled, read_spectrogram
from rephase.files import atomic, write_text


def write(path, samples=(0.1, 0.2), rate=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **{"format": "WAV", **options})
    return path


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *(("WAV", each) for each in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")),
        ("FLAC", "PCM_16"),
        ("AIFF", "PCM_24"),
        ("NIST", "PCM_16"),
    ],
)
def test_every_lossless_container_gives_the_same_samples(tmp_path, voice, container, subtype):
    exact = np.round(voice * 32768) / 32768
    signal, rate = read_audio(
        write(tmp_path / "é [1], x.WAV", np.stack([exact] * 3, 1), 22050, format=container, subtype=subtype)
    )
    assert rate == 22050
    np.testing.assert_allclose(signal, exact, atol=1e-7)


@pytest.mark.parametrize(
    ("container", "subtype"), [("OGG", "VORBIS"), ("MP3", None), ("WAV", "PCM_U8"), ("WAV", "ULAW")]
)
def test_lossy_formats_are_read(tmp_path, voice, container, subtype):
    signal, _ = read_audio(write(tmp_path / f"a.{container}", voice, format=container, subtype=subtype))
    assert signal.std() == pytest.approx(voice.std(), rel=0.1)


def test_unusable_sound_files_say_why(tmp_path):
    huge = bytearray(write(tmp_path / "a.flac", np.zeros(100), format="FLAC").read_bytes())
    huge[21:26] = struct.pack(">BI", huge[21] | 0x0F, 2**32 - 1)  # the header's count of samples
    for content, message in [(b"", "empty file"), (b"not sound" * 9, "corrupt"), (bytes(huge), "limits are")]:
        (tmp_path / "bad.flac").write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_audio(tmp_path / "bad.flac")
    for samples, message in [(np.zeros(0), "no samples"), (np.array([np.nan]), "NaN")]:
        with pytest.raises(InputError, match=message):
            read_audio(write(tmp_path / "bad.wav", samples, subtype="FLOAT"))


def test_a_folder_skips_litter_and_keeps_equal_names_apart(tmp_path):
    for name in (
        "a/x.wav",
        "b/x.WAV",
        "b/._x.wav",
        ".DS_Store",
        ".hidden/y.wav",
        "__MACOSX/z.wav",
        "notes.txt",
    ):
        write(tmp_path / name)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    assert [recording.name for recording in folder(tmp_path)] == ["a/x.wav", "b/x.WAV"]
    assert [recording.name for recording in folder(tmp_path, exclude=["a/*"])] == ["b/x.WAV"]
    for root, message in ((None, "dataset.root=DIR"), (tmp_path / "none", "does not exist")):
        with pytest.raises(InputError, match=message):
            folder(root)


MANIFEST = 'path,sex,speaker\n"a/é, 1.wav",F,Zoë\nb/2.wav,M,007\n'


@pytest.mark.parametrize(
    "content",
    [
        MANIFEST.encode(),
        MANIFEST.encode("utf-8-sig"),
        MANIFEST.replace("\n", "\r\n").encode("utf-16"),
        MANIFEST.encode("utf-16-be"),
        MANIFEST.encode("utf-32"),
        MANIFEST.encode("cp1252"),
        "sep=;\nFiles;\n\n Path ; SEX ;Speaker;\n;;\na\\e\u0301, 1.wav;female;Zoë;\r./B/2.WAV; m ;007;\n;;\n".encode(),
        "file\tsex\tspeaker\né, 1.wav\tf\tZoë\n2.wav\tMale\t007".encode(),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(tmp_path, content):
    for name in ("a/é, 1.wav", "b/2.wav"):
        write(tmp_path / name)
    (tmp_path / "manifest.csv").write_bytes(content)
    assert [dict(recording.labels) for recording in folder(tmp_path)] == [
        {"folder": "a", "sex": "F", "speaker": "Zoë"},
        {"folder": "b", "sex": "M", "speaker": "007"},
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("path,speaker\na/x.wav,Agnès\n".encode("mac_roman"), "CSV UTF-8"),
        (b"name,sex\na/x.wav,F\n", "no header row"),
        (b"path,sex\nx.wav,F\n", "fits 2 files"),
        (b"path,sex\na/x.wav,F\na/x.wav,M\n", "twice"),
        (b"path,sex\na/x.wav,F,extra\n", "line 2"),
        (b"path,sex\nother.wav,F\n", "No row"),
    ],
)
def test_an_ambiguous_manifest_is_refused(tmp_path, content, message):
    for name in ("a/x.wav", "b/x.wav"):
        write(tmp_path / name)
    (tmp_path / "manifest.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        folder(tmp_path)


WESTERN = ["Zoë", "Hélène", "Peña", "João", "Søren", "Weiß", "Ångström", "Françoise", "O\u2019Neil", "Œuvre", "Šimon"]


@pytest.mark.parametrize(
    ("encoding", "names"), [("cp1252", WESTERN), ("utf-8", [*WESTERN, "Иван", "Łukasz", "محمد", "李明", "5€", "a→b"])]
)
def test_one_accented_name_in_a_short_file_is_read_right(tmp_path, caplog, encoding, names):
    for name in names:
        for text in (f"path,speaker\na.wav,{name}\n", f"path;speaker\r\n{name}.wav;{name}\r\nb.wav;bo\r\n"):
            (tmp_path / "a.csv").write_bytes(text.encode(encoding))
            assert tables.read_records(tmp_path / "a.csv", ["path"])[0]["speaker"] == name
    assert bool(caplog.text) == (encoding == "cp1252")


def test_another_code_page_is_never_misread_in_silence(tmp_path, caplog):
    (tmp_path / "a.csv").write_bytes("path,speaker\na.wav,Łukasz\n".encode("cp1250"))
    tables.read_records(tmp_path / "a.csv", ["path"])
    assert "read as cp1252. If its letters come out wrong, save it as CSV UTF-8" in caplog.text


@pytest.mark.parametrize(
    ("text", "record"),
    [
        ("path\na, b; c.wav\n", {"path": "a, b; c.wav"}),
        ("path,level (dB; SPL)\na;b.wav,3\n", {"path": "a;b.wav", "level_(db;_spl)": "3"}),
        ('Files, by level\nlevel|Path\n1,5|"a|\nb.wav"\n', {"level": "1,5", "path": "a|\nb.wav"}),
    ],
)
def test_a_separator_inside_a_cell_is_not_the_files(tmp_path, text, record):
    (tmp_path / "a.csv").write_text(text)
    assert tables.read_records(tmp_path / "a.csv", ["path"]) == [record]


def test_text_never_becomes_a_formula(tmp_path):
    names = ["=1+1", "-rf.wav", "@x", "'quoted", "plain"]
    tables.write_table(tmp_path / "t.csv", ["item", "value"], [[name, -1.5] for name in names])
    assert (tmp_path / "t.csv").read_text().splitlines()[1:3] == ["'=1+1,-1.5", "'-rf.wav,-1.5"]
    assert [row["item"] for row in tables.read_records(tmp_path / "t.csv", ["item"])] == names


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "scores.csv"
    write_text(path, "old")
    with pytest.raises(OSError, match=r"scores\.csv"), atomic(path) as temporary:
        temporary.write_text("ne")
        raise OSError(28, "No space left on device")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("scores.csv", "old")]


VALUES = np.arange(1, 13).reshape(3, 4) / 8


def spreadsheet(path):
    rows = "".join(";".join(f"{value:.3f}".replace(".", ",") for value in row) + ";\r\n;;;;\r\n" for row in VALUES)
    path.write_bytes(f"Magnitudes;;;;\r\n{rows}".encode("utf-16"))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, VALUES)),
        ("a.npz", lambda path: np.savez(path, S=VALUES, sr=16000)),
        ("a.pt", lambda path: torch.save(torch.tensor(VALUES).bfloat16(), path)),
        ("a.pt", lambda path: torch.save({"S": torch.tensor(VALUES), "sr": 16000}, path)),
        ("a.MAT", lambda path: scipy.io.savemat(path, {"S": VALUES, "fs": 16000, "note": "text"})),
        ("a.csv", lambda path: np.savetxt(path, VALUES, delimiter=",", header="made by numpy")),
        ("a.csv", lambda path: np.savetxt(path, VALUES)),
        ("a.csv", lambda path: pd.DataFrame(VALUES).to_csv(path)),
        ("a.csv", lambda path: pd.DataFrame(VALUES).to_csv(path, index=False)),
        ("a.csv", lambda path: pd.DataFrame(VALUES, [0, 4000, 8000], np.arange(4) / 50).to_csv(path)),
        ("a.csv", spreadsheet),
        ("a.csv", lambda path: pd.DataFrame(VALUES).to_csv(path, decimal=",")),
        ("a.csv", lambda path: pd.DataFrame(VALUES).to_csv(path, sep=" ", decimal=",", header=False, index=False)),
        ("a.csv", lambda path: np.savetxt(path, VALUES, "%9.3f", ", ", header="in µPa", encoding="cp1252")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*column 5 is empty")
def test_every_spectrogram_format_gives_the_same_values(tmp_path, name, save):
    save(tmp_path / name)
    np.testing.assert_array_equal(read_spectrogram(tmp_path / name), VALUES)


@pytest.mark.parametrize("frame", [0, 3])
def test_an_empty_frame_at_a_tables_edge_is_never_lost_in_silence(tmp_path, frame):
    table = pd.DataFrame(np.where(np.arange(4) == frame, np.nan, VALUES))
    table.to_csv(tmp_path / "a.csv", header=False, index=False)
    with pytest.warns(InputWarning, match=f"column {frame + 1} is empty"):
        assert read_spectrogram(tmp_path / "a.csv").shape == (3, 3)
    for header in (True, list("abcd")):
        table.to_csv(tmp_path / "a.csv", header=header, index=False)
        with pytest.raises(InputError, match=r"is missing|is empty"):
            read_spectrogram(tmp_path / "a.csv")


@pytest.mark.parametrize("is_transposed", [False, True])
@pytest.mark.parametrize(
    ("hertz", "seconds", "corner", "suffixes"),
    [
        (np.fft.rfftfreq(512, 1 / 16000), np.arange(101) / 100, None, None),
        (np.fft.rfftfreq(512, 1 / 16000), np.arange(401) / 100, None, None),  # 4 s and 4000 ms look like frequencies
        (np.fft.rfftfreq(1024, 1 / 22050)[::-1], np.arange(30) * 256 / 22050, None, None),
        (700 * (np.geomspace(1.03, 12, 40) - 1), np.arange(120) / 80, None, None),  # mel bands
        (np.fft.rfftfreq(400, 1 / 20000), np.arange(401) / 100, True, None),
        (np.fft.rfftfreq(400, 1 / 20000), np.arange(401) / 100, None, True),
    ],
)
@pytest.mark.parametrize(("frequency", "time"), [("Hz", "s"), ("kHz", "ms"), ("Hz", "ms")])
@pytest.mark.filterwarnings("error")
def test_labels_come_in_hertz_and_seconds(tmp_path, hertz, seconds, corner, suffixes, frequency, time, is_transposed):
    values = np.random.default_rng(0).integers(99, size=(len(hertz), len(seconds)))
    table = pd.DataFrame(values, hertz / {"Hz": 1, "kHz": 1000}[frequency], seconds * {"s": 1, "ms": 1000}[time])
    if suffixes:
        table = table.rename(index=lambda label: f"{label} {frequency}", columns=lambda label: f"{label}{time}")
    corner = corner and "/".join([frequency, time][:: -1 if is_transposed else 1])
    (table.T if is_transposed else table).to_csv(tmp_path / "a.csv", index_label=corner)
    found, *labels = read_labelled(tmp_path / "a.csv")
    np.testing.assert_array_equal(found.T if is_transposed else found, values)
    np.testing.assert_allclose(np.concatenate(labels[:: -1 if is_transposed else 1]), [*hertz, *seconds])


@pytest.mark.parametrize("columns", [np.arange(1, 21), np.arange(20) * 160], ids=["frames", "samples"])
def test_numbers_of_frames_or_samples_are_no_milliseconds(tmp_path, columns):
    pd.DataFrame(np.ones((257, 20)), np.arange(257) / 32, columns).to_csv(tmp_path / "a.csv")
    table = read_labelled(tmp_path / "a.csv")
    assert (table.rows[-1], list(table.columns)) == (8000, list(columns))


def test_a_setting_in_the_corner_is_no_unit(tmp_path):
    table = pd.DataFrame(np.ones((257, 201)), np.arange(257) * 31.25, np.arange(201) / 100)
    table.to_csv(tmp_path / "a.csv", index_label="16 kHz, hop 10 ms")
    _, rows, columns = read_labelled(tmp_path / "a.csv")
    assert (rows[-1], columns[-1]) == (8000, 2)


def test_labels_that_fit_either_unit_ask_for_it(tmp_path):
    pd.DataFrame(np.ones((201, 401)), np.arange(201) / 25, np.arange(401) * 10).to_csv(tmp_path / "a.csv")
    with pytest.warns(InputWarning, match='write "kHz/ms" in the top left cell'):
        read_labelled(tmp_path / "a.csv")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def npy_header(shape):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": "<f4", "fortran_order": False, "shape": shape})
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.npy", lambda path: np.save(path, np.array([Trap(path.with_name("ran"))])), "plain arrays"),
        ("a.pt", lambda path: torch.save(Trap(path.with_name("ran")), path), "more than tensors"),
        ("a.npy", lambda path: path.write_bytes(pickle.dumps(Trap(path.with_name("ran")))), "damaged"),
        ("a.npy", lambda path: path.write_bytes(npy_header((10**6, 10**6))), "limit"),
        ("a.npy", lambda path: path.write_bytes(npy_header((1000, 10**6))), "cut short"),
        ("a.npz", lambda path: np.savez(path, a=VALUES, b=VALUES), "--key"),
        ("a.mat", lambda path: path.write_bytes(b"x" * 200), "damaged"),
        ("a.csv", lambda path: path.write_text("1,2,3\n4,x,6\n"), "line 2: 'x'"),
        ("a.csv", lambda path: path.write_text("#DIV/0!,#N/A\n4,5\n"), "line 1: '#DIV/0!'"),
        ("a.csv", lambda path: path.write_text("1,2,3\n4,5\n"), "line 2: a value is missing"),
        ("a.csv", lambda path: path.write_text("1.234,5;2\n3;4\n"), "thousands"),
        ("a.csv", lambda path: path.write_text("# only\n# comments\n"), "a.csv holds no numbers"),
        ("a.csv", lambda path: path.write_text("\n \n"), "a.csv holds no numbers"),
        ("a.csv", lambda path: path.write_text(",0,1,2\nfooter\n"), "a.csv holds no numbers"),
        ("a.csv", lambda path: path.write_text(",0 s,500 ms,1 s\n0,1,2,3\n1,1,2,3\n2,1,2,3\n"), "mixes units"),
    ],
)
def test_bad_spectrogram_files_are_refused_and_run_nothing(tmp_path, name, save, message):
    save(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_spectrogram(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_generated_signals_are_seeded_and_labelled():
    first, again, other = (synthetic(split, count=2, seconds=0.5) for split in ("test", "test", "train"))
    np.testing.assert_array_equal(first[1].load()[0], again[1].load()[0])
    assert not np.allclose(first[1].load()[0], other[1].load()[0])
    assert [(r.labels["source"], r.labels["kind"]) for r in first] == [
        ("synthetic", "speech"),
        ("synthetic", "instrument"),
    ]


def test_the_scale_is_the_authors():
    notes = scale()[0].load()[0].reshape(8, 16064)
    assert not notes[:, 16000:].any()
    spectra = abs(np.fft.rfft(notes[:, :16000] * np.hanning(16000), 160000))
    np.testing.assert_allclose(
        spectra.argmax(axis=1) / 10, [523.25, 587.33, 659.26, 698.46, 783.99, 880, 987.77, 1046.5], atol=0.1
    )
    np.testing.assert_allclose(
        spectra[7, 10465 * np.arange(1, 8)] / spectra[7].max(), np.linspace(1, 0.1, 7), atol=1e-3
    )


@pytest.mark.parametrize("sr", [16000, 44100])
def test_mp3_coding_is_real_and_realigned(voice, sr):
    signal = np.tile(voice, 10)
    assert len(encode_mp3(signal, sr, 64)) * 8 * sr / len(signal) == pytest.approx(64000, rel=0.04)
    assert 15 < 20 * np.log10(signal.std() / (through_mp3(signal, sr, 64) - signal).std()) < 60
