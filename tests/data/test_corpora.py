import hashlib
import http.server
import io
import itertools
import tarfile
import threading

import pytest

from rephase import InputError
from rephase.data import corpora
from rephase.data.audio import encode_audio
from rephase.data.librispeech import librispeech


def touch(root, names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def timit_names():
    speakers = [f"DR{1 + n % 8}/{sex}AB{chr(65 + n)}0" for sex in "FM" for n in range(20)]
    test = [f"TEST/{speaker}/SX{n}" for speaker, n in itertools.product(speakers, range(10))]
    return [*test, "TRAIN/DR1/FCJF0/SA1", "TRAIN/DR1/MCPM0/SI1027"]


@pytest.mark.parametrize(
    "files",
    [
        lambda stem: [f"{stem.lower()}.wav"],
        lambda stem: [f"data/lisa/timit/raw/{stem}.WAV", f"data/lisa/timit/raw/{stem}.WAV.wav"],
    ],
    ids=["lower case", "nested twins"],
)
def test_every_copy_of_timit_gives_the_same_draw(tmp_path, files):
    touch(tmp_path / "ldc", [stem + suffix for stem in timit_names() for suffix in (".WAV", ".PHN", ".TXT")])
    touch(tmp_path / "copy", [name for stem in timit_names() for name in files(stem)])
    original, copy = (corpora.timit(tmp_path / name) for name in ("ldc", "copy"))
    assert [(r.name, r.labels) for r in copy] == [(r.name, r.labels) for r in original]
    assert [r.labels["sex"] for r in copy].count("F") == 150 == len({r.name for r in copy}) - 150
    assert {r.name for r in corpora.timit(tmp_path / "copy", seed=1)} != {r.name for r in copy}
    assert [(r.labels["speaker"], r.labels["sex"]) for r in corpora.timit(tmp_path / "copy", "train")] == [
        ("FCJF0", "F"),
        ("MCPM0", "M"),
    ]


def test_ptdb_leaves_out_the_laryngograph(tmp_path):
    touch(
        tmp_path,
        [
            "renamed/FEMALE/MIC/F01/mic_F01_sa1.wav",
            "renamed/FEMALE/LAR/F01/lar_F01_sa1.wav",
            "renamed/MALE/MIC/M10/mic_M10_si2.wav",
        ],
    )
    assert [(r.name, r.labels["sex"]) for r in corpora.ptdb(tmp_path)] == [("F01/sa1", "F"), ("M10/si2", "M")]


def test_the_real_ptdb_files_are_found(audio):
    assert [(r.labels["speaker"], r.load()[1]) for r in corpora.ptdb(audio / "ptdb_tug")] == [
        ("F01", 48000),
        ("M01", 48000),
    ]


def test_sqam_and_kitamura_name_their_instruments(tmp_path):
    touch(
        tmp_path,
        [
            "sqam/01.flac",
            "sqam/14.flac",
            "sqam/49.FLAC",
            "songKitamura/GPO/melody2/gpo_cl.wav",
            "songKitamura/MGS/bass/mgs_xy.wav",
        ],
    )
    tracks = corpora.sqam(tmp_path / "sqam", speech={"F": [49]}, instruments={"oboe": 14}, test_signals=[1])
    assert [tuple(r.labels.values()) for r in tracks] == [
        ("test signal", "", ""),
        ("music", "", "oboe"),
        ("speech", "F", ""),
    ]
    assert [r.labels["instrument"] for r in corpora.kitamura(tmp_path, {"cl": "clarinet"})] == [
        "clarinet",
        "xy",
    ]
    with pytest.raises(InputError, match="lacks track 13"):
        corpora.sqam(tmp_path / "sqam", tracks=[13])


@pytest.mark.parametrize(
    ("name", "source"), [("timit", "LDC"), ("ptdb", "Graz"), ("sqam", "EBU"), ("kitamura", "d-kitamura")]
)
def test_a_missing_corpus_says_where_to_get_it(tmp_path, name, source):
    for root in (None, tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match=f"{source}.*dataset.root=DIR"):
            getattr(corpora, name)(root)


@pytest.fixture
def mirror(voice, monkeypatch):
    """A loopback server with a tiny dev-clean. Gives the options that point at it, and the requests it got."""
    members = {
        "LibriSpeech/SPEAKERS.TXT": b";ID |SEX| SUBSET\n84   | F | dev-clean\n174  | M | dev-clean\n",
        "LibriSpeech/dev-clean/84/1/84-1-0000.flac": encode_audio(voice, 16000, "FLAC", "PCM_16"),
        "LibriSpeech/dev-clean/174/2/174-2-0000.flac": encode_audio(voice, 16000, "FLAC", "PCM_16"),
        "LibriSpeech/dev-clean/84/1/84-1.trans.txt": b"84-1-0000 GO DO YOU HEAR\n",
        "LibriSpeech/../../../outside.txt": b"must not be written",
    }
    buffer, requests = io.BytesIO(), []
    with tarfile.open(fileobj=buffer, mode="w:gz") as tar:
        for name, content in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200 if self.path == "/dev-clean.tar.gz" else 404)
            self.end_headers()
            self.wfile.write(buffer.getvalue())

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        checksums = {"dev-clean": hashlib.sha256(buffer.getvalue()).hexdigest()}
        yield (
            {"subset": "dev-clean", "url": f"http://127.0.0.1:{server.server_port}", "sha256": checksums},
            requests,
        )
        server.shutdown()


def test_librispeech_downloads_only_when_asked_and_only_once(tmp_path, mirror):
    (options, requests), root = mirror, tmp_path / "a/b"
    with pytest.raises(InputError, match=r"dataset\.download=true"):
        librispeech(root, **options)
    assert not requests
    for _ in range(2):
        recordings = librispeech(root, download=True, **options)
    assert requests == ["/dev-clean.tar.gz"]
    assert [(r.labels["sex"], len(r.load()[0])) for r in recordings] == [("M", 16000), ("F", 16000)]
    assert [r.labels.get("transcript") for r in recordings] == [None, "GO DO YOU HEAR"]
    assert not list(tmp_path.rglob("outside.txt"))


def test_a_damaged_download_leaves_nothing(tmp_path, mirror):
    options = mirror[0]
    for change, message in (
        ({"sha256": {"dev-clean": "0" * 64}}, "damaged"),
        ({"url": options["url"] + "/wrong"}, "404"),
    ):
        with pytest.raises(InputError, match=message):
            librispeech(tmp_path, download=True, **options | change)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file() and path.name != ".lock"] == []
