"""Split lists, the readers of the vocoders' corpora on made-up trees, and `task=paired`."""

import numpy as np
import pytest
import soundfile
from helpers import rephase_cli, rows_of

from rephase import STFT, InputError
from rephase.data.generated import synthetic
from rephase.lab.datasets import build_dataset
from rephase.lab.outside.paired import Paired
from rephase.lab.training.own_network import Crops
from rephase.lab.training.recordings import Recordings
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile

SOUNDS = [recording.load()[0] for recording in synthetic("train", 9, seconds=0.3, kinds=("speech",))]
NSPP = ["model=nspp", "model.network.channels=4", "model.frames=8", "model.batch_size=2"]


def make(root, *names, texts=None):
    for number, name in enumerate(names):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(root / name, SOUNDS[number], 16000)
    for name, text in (texts or {}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    return root


@pytest.fixture
def read(configure, tmp_path):
    def labels(name, *overrides, lines=None, root=""):
        if lines is not None:
            (tmp_path / "list.txt").write_bytes(lines if isinstance(lines, bytes) else lines.encode())
            overrides += (f"dataset.files={tmp_path / 'list.txt'}",)
        config = configure(f"dataset={name}", f"dataset.root={tmp_path / root}", *overrides)
        return {recording.name: recording.labels for recording in build_dataset(config["dataset"])}

    return labels


@pytest.fixture
def train_on(trained):
    def model(root, *overrides, dataset="folder"):
        folder = trained(*NSPP, f"dataset={dataset}", f"dataset.root={root}", *overrides)
        return ModelFile.load(folder / "model.safetensors")

    return model


def test_ljspeech(read, tmp_path):
    metadata = 'LJ001-0001|"In 1469, he said|"In fourteen sixty-nine, he said\nLJ001-0002|Müller.|Müller.\n'
    make(tmp_path / "LJSpeech-1.1", "wavs/LJ001-0001.wav", "wavs/LJ001-0002.wav", texts={"metadata.csv": metadata})
    assert read("ljspeech") == {
        "LJ001-0001": {"speaker": "LJ", "sex": "F", "transcript": '"In fourteen sixty-nine, he said'},
        "LJ001-0002": {"speaker": "LJ", "sex": "F", "transcript": "Müller."},
    }
    for line in ("LJ001-0002|Müller.|Müller.", "DUMMY1/LJ001-0002.wav|mˈʌlɚ", "/data/LJSpeech/wavs/LJ001-0002.wav"):  # noqa: RUF001
        assert list(read("ljspeech", lines=line)) == ["LJ001-0002"]


def test_libritts(read, tmp_path):
    names = ["19_198_000000_000001", "26_495_000004_000000", "84_121123_000007_000001", "61_70970_000007_000001"]
    subsets = ["train-clean-100", "train-other-500", "dev-clean", "test-clean"]
    paths = [f"{subset}/{'/'.join(name.split('_')[:2])}/{name}" for subset, name in zip(subsets, names, strict=True)]
    texts = {
        "SPEAKERS.txt": ";ID  |SEX| SUBSET           |MINUTES| NAME\n19   | F | train-clean-100  | 25.19 | |A|B\n",
        "train-clean-100/19/198/19_198.trans.tsv": f"{names[0]}\tChapter 1\tChapter one\n",
        f"{paths[3]}.normalized.txt": "He left.",
    }
    make(tmp_path / "LibriTTS", *(f"{path}.wav" for path in paths), texts=texts)
    assert read("libritts") == {names[3]: {"speaker": "61", "subset": "test-clean", "transcript": "He left."}}
    assert list(training := read("libritts", "split=train")) == names[:2]
    assert training[names[0]] == {"speaker": "19", "sex": "F", "subset": subsets[0], "transcript": "Chapter one"}
    assert list(read("libritts", "dataset.subset=[dev-clean,train-other-500]")) == [names[2], names[1]]
    assert list(read("libritts", lines=f"{paths[2]}|Go.\n{paths[0]}|Chapter one")) == [names[2], names[0]]
    with pytest.raises(InputError, match=r"has no test-\*\. dataset\.subset may name dev-clean"):
        read("libritts", root="LibriTTS/dev-clean")
    with pytest.raises(InputError, match="has no dev-other"):
        read("libritts", "dataset.subset=dev-other")


@pytest.mark.parametrize(
    ("pattern", "prefix"), [("wav48/{}/{}.wav", ""), ("wav48_silence_trimmed/{}/{}_mic1.flac", "p")]
)
def test_vctk(read, tmp_path, pattern, prefix):
    paths = [pattern.format(name[:4], name) for name in ("p225_001", "p315_002")]
    info = f"ID  AGE  GENDER  ACCENTS  REGION\n{prefix}225  23  F    English    Southern  England\n"
    texts = {"speaker-info.txt": info, "txt/p225/p225_001.txt": "Please call Stella.\n"}
    make(tmp_path / "VCTK", *paths, *[paths[0].replace("mic1", "mic2")] * bool(prefix), texts=texts)
    assert read("vctk") == {
        "p225_001": {"speaker": "p225", "sex": "F", "transcript": "Please call Stella."},
        "p315_002": {"speaker": "p315"},
    }
    for line in ("DUMMY2/p315/p315_002.wav|67|text", f"/elsewhere/{paths[1]}"):
        assert list(read("vctk", lines=line)) == ["p315_002"]
    if prefix:
        assert list(read("vctk", "dataset.mic=2")) == ["p225_001"]


@pytest.fixture
def voicebank(tmp_path):
    sets = {"trainset_28spk": ["p226_001", "p227_001", "p228_001"], "trainset_56spk": ["p234_001"]}
    paths = [f"{own}_wav/{name}.wav" for own, names in (sets | {"testset": ["p232_001"]}).items() for name in names]
    texts = {
        "testset_txt/p232_001.txt": "Please call Stella.",
        "logfiles/log_testset.txt": "p232_001 bus 1.750000e+01\n",
    }
    root = make(tmp_path / "voicebank", *(f"clean_{path}" for path in paths), texts=texts)
    for path, sound in zip(paths, SOUNDS, strict=False):
        (root / f"noisy_{path}").parent.mkdir(exist_ok=True)
        soundfile.write(root / f"noisy_{path}", sound + np.random.default_rng(0).normal(0, 0.01, len(sound)), 16000)
    return root


def test_voicebank(read, voicebank):
    labels = {"speaker": "p232", "noise": "bus", "snr": "17.5", "transcript": "Please call Stella."}
    assert read("voicebank") == {"p232_001": labels}
    assert list(read("voicebank", "split=train")) == ["p226_001", "p227_001", "p228_001"]
    assert list(read("voicebank", "split=train", "dataset.speakers=56")) == ["p234_001"]
    assert list(read("voicebank", lines="p226_001|clean_trainset_28spk_wav/p226_001.wav")) == ["p226_001"]


@pytest.mark.parametrize("name", ["ljspeech", "libritts", "vctk", "voicebank"])
def test_a_missing_corpus_says_where_to_get_it(read, name):
    with pytest.raises(InputError, match=r"https://.*dataset\.root=DIR\.$"):
        read(name)


TREE = ["anna/take 1.wav", "anna/take 2.wav", "bo/take 1.wav", "bo/é.1.flac", "solo.wav"]


@pytest.mark.parametrize(
    "lines",
    [
        "bo/é.1.flac\nanna/take 2.wav\n",
        "\ufefftake 2|Some text | with a bar\r\n\r\n  é.1 \r\n",
        "# the test set\ranna\\take 2.wav\rBO\\É.1.FLAC",
        '"C:\\data\\anna\\take 2.wav"\n./bo/e\u0301.1.wav\ttext\n',
        "anna/take 2.wav\ntake 2\n7|/data/bo/é.1.flac\n",
        "take 2|a path, file, or item\n||\né.1|\n",
        "speaker;Path\nanna;anna/take 2.wav\nbo;bo/é.1.flac\n",
        "sep=;\nOur test set\nspeaker;Path\nanna;anna/take 2.wav\nbo;bo/é.1.flac\n",
        "take 2\r\né.1\r\n".encode("utf-16"),
        "take 2|déjà vu\r\né.1|très bien\r\n".encode("cp1252"),
    ],
)
def test_a_list_as_people_save_it(read, tmp_path, lines):
    make(tmp_path, *TREE)
    assert list(read("folder", lines=lines)) == ["anna/take 2.wav", "bo/é.1.flac"]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("solo\nanna/take 3.wav\ngone", "2 of the 3 files .* are missing, such as 'anna/take 3.wav'"),
        ("bo/take 2.wav", "missing, such as 'bo/take 2.wav'. The recordings have names such as 'anna/take 2.wav'"),
        ("take 1", "fits 2 recordings"),
        ("a/solo.wav\nb/solo.wav", "both fit only solo.wav"),
        ("\n\n", "lists nothing"),
        ("", "lists nothing"),
    ],
)
def test_a_list_that_does_not_fit_is_refused(read, tmp_path, lines, message):
    make(tmp_path, *TREE)
    with pytest.raises(InputError, match=message):
        read("folder", lines=lines)


@pytest.fixture
def nine(tmp_path):
    lists = {
        "five.txt": "0\n1\n2\n3\n4",
        "two.txt": "7\n8",
        "overlap.txt": "4\n5",
        "five.csv": "path\n0.wav\n1.wav\n2.wav\n3.wav\n4.wav",
    }
    return make(tmp_path / "nine", *(f"{number}.wav" for number in range(9)), texts=lists)


def test_a_training_learns_only_from_its_list_and_a_run_on_those_files_says_so(train_on, run, nine, tmp_path, caplog):
    model = train_on(nine, f"dataset.files={nine}/five.txt", f"validation.files={nine}/two.txt")
    assert model.training["recordings"] == 5
    scoring = ["dataset=folder", "stft.n_fft=64", "solver=network", f"model.path={tmp_path / 'model'}"]
    assert not run(*scoring, f"dataset.root={nine}", f"dataset.files={nine}/two.txt").trained_on
    assert "trained on" not in caplog.text
    (tmp_path / "copies").mkdir()
    for number in (4, 5, 8):
        soundfile.write(tmp_path / f"copies/new{number}.flac", *soundfile.read(nine / f"{number}.wav", dtype="int16"))
    assert run(*scoring, f"dataset.root={tmp_path / 'copies'}").trained_on == ["new4.flac"]
    note = "its model was trained on 1 of the 3 scored recordings, such as new4.flac"
    assert note in caplog.text
    assert note in rephase_cli("report", tmp_path / "out", "--latex")
    assert note in (tmp_path / "out/report.html").read_text()


def test_a_model_knows_the_files_of_the_one_that_it_started_from(train_on, nine, tmp_path):
    train_on(nine, f"dataset.files={nine}/five.txt", f"validation.files={nine}/two.txt").save(tmp_path / "first")
    further = [f"start_from={tmp_path / 'first'}", "overwrite=true", f"validation.files={nine}/two.txt"]
    assert len(train_on(nine, f"dataset.files={nine}/overlap.txt", *further).trained_on) == 6


def test_an_edited_list_stops_a_resume(train_on, nine):
    lists = [f"dataset.files={nine}/five.txt", f"validation.files={nine}/two.txt"]
    train_on(nine, *lists)
    (nine / "five.txt").write_text("4.wav|the same files\n3\n2\n1\n0\n")
    train_on(nine, *lists)
    (nine / "five.txt").write_text("5\n6\n")
    with pytest.raises(InputError, match=r"the list in dataset\.files"):
        train_on(nine, *lists, "trainer.max_epochs=2")
    assert len(train_on(nine, *lists, "trainer.max_epochs=2", "allow_changed_code=true").trained_on) == 7


def test_the_validation_list_is_never_trained_on(train_on, nine):
    with pytest.raises(InputError, match=r"share 1 recordings, such as 4\.wav"):
        train_on(nine, f"dataset.files={nine}/five.txt", f"validation.files={nine}/overlap.txt")
    assert train_on(nine, f"validation.files={nine}/two.txt").training["recordings"] == 7
    listed = [f"validation.root={nine}", f"validation.files={nine}/five.txt", "overwrite=true"]
    assert train_on(nine, *listed).training["recordings"] == 4


def test_a_manifest_of_five_files_does_not_train_on_nine(train_on, nine):
    with pytest.raises(InputError, match=r"rows for 5 of the 9 recordings.*dataset\.files="):
        train_on(nine, f"dataset.manifest={nine}/five.csv")
    model = train_on(nine, f"dataset.manifest={nine}/five.csv", f"dataset.files={nine}/five.csv")
    assert model.training["recordings"] == 4  # one is held out


def test_a_paired_run_poses_the_degraded_recording_and_scores_against_the_clean_one(run, voicebank):
    paired = ["dataset=voicebank", f"dataset.root={voicebank}", "task=paired", "solver=observed"]
    job = run(*paired, f"task.root={voicebank}/noisy_testset_wav")
    for key, kind in (("audio", "noisy"), ("reference", "clean")):
        expected = soundfile.read(voicebank / f"{kind}_testset_wav/p232_001.wav")[0]
        np.testing.assert_allclose(job.audio("p232_001", key)[0], expected, atol=1e-5)
    with pytest.raises(InputError, match="both a recording of the dataset and its degraded version"):
        run(*paired, f"task.root={voicebank}/clean_testset_wav")


def test_a_paired_crop_has_the_degraded_spectrum_of_the_same_place(tmp_path):
    recordings, degraded = synthetic("train", 3, seconds=0.3), {}
    for number, recording in enumerate(recordings):
        degraded[recording.name] = path = tmp_path / f"{number}.wav"
        soundfile.write(path, -0.5 * recording.load()[0], 16000, "FLOAT")
    Recordings(recordings, Paired(), degraded).decode(tmp_path / "set.f32", 8000, 0.2)
    crops, corpus = Crops(Paired(), STFT(64), 8000, 8, 2), Corpus(tmp_path / "set.f32")
    for crop in (crops.draw(corpus, np.random.default_rng(seed)) for seed in range(5)):
        posed = crop["magnitude"][0] * np.exp(1j * crop["observed"][0])
        np.testing.assert_allclose(posed, -0.5 * crop["target"], atol=2e-3 * np.abs(crop["target"]).max())


def test_a_paired_training_needs_every_degraded_file(train_on, voicebank, tmp_path):
    paired = ["task=paired", f"task.root={voicebank}/noisy_trainset_28spk_wav", "validation.metrics=[seg_snr]"]
    assert train_on(voicebank, *paired, dataset="voicebank").training["recordings"] == 2
    assert "val/seg_snr" in rows_of(tmp_path / "model/history.csv")[0]
    paired += [f"validation.root={voicebank}/clean_testset_wav", "overwrite=true"]
    with pytest.raises(InputError, match=r"1 of 4 recordings have no degraded version.*p232_001"):
        train_on(voicebank, *paired, dataset="voicebank")
    paired += [f"validation.degraded={voicebank}/noisy_testset_wav"]
    assert train_on(voicebank, *paired, dataset="voicebank").training["recordings"] == 3
