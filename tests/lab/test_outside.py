"""Other programs' waveforms and spectrograms."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import read, rows_of

import rephase
from rephase import metrics
from rephase.data.audio import resample
from rephase.data.degrade import blurred
from rephase.lab import sweep
from rephase.lab.outside.files import match_files
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.summary import summarise


def write(path, content, sr=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, content) if path.suffix == ".npy" else soundfile.write(path, content, sr, "FLOAT")


@pytest.mark.parametrize(
    ("names", "files", "expected"),
    [
        (["a/x.flac", "b/x.flac"], ["a/x.wav", "b/x.wav"], ["a/x.wav", "b/x.wav"]),
        (["a/x.flac", "b/y.flac"], ["X.WAV", "y.flac.wav"], ["X.WAV", "y.flac.wav"]),
        (["x.wav", "v1.2.wav"], ["out/x.wav", "v1.2.wav", "v1.3.wav"], ["out/x.wav", "v1.2.wav"]),
        (["é.wav"], ["e\u0301_gen.wav"], ["e\u0301_gen.wav"]),
        (["a/x.wav", "y.wav"], ["b/x.wav", "y.wav"], ["has no file", "y.wav"]),
        (["a/x.wav", "x.wav"], ["x.wav"], ["has no file", "x.wav"]),
        (["a/x.wav", "b/x.wav"], ["x.wav"], ["fits several", "fits several"]),
        (["x.wav"], ["x.wav", "x.flac"], ["several files"]),
    ],
)
def test_files_are_matched_by_name_and_never_guessed(tmp_path, names, files, expected):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for found, wanted in zip(
        match_files("solver.root", tmp_path, (".wav", ".flac"), names, "_gen"), expected, strict=True
    ):
        assert found == tmp_path / wanted if Path(wanted).suffix else wanted in found


def test_an_outside_systems_files_are_scored_as_they_are(run, tmp_path, voice):
    damaged = voice + 0.05 * np.random.default_rng(0).standard_normal(len(voice)).astype(np.float32)
    made = {"same": (damaged,), "rate": (resample(damaged, 16000, 22050)[:-200], 22050), "short": (damaged[:8000],)}
    for name in (*made, "missing"):
        write(tmp_path / f"ref/speaker/{name}.wav", voice)
    for name, content in made.items():
        write(tmp_path / f"theirs/{name}.wav", *content)
    common = ["dataset=folder", f"dataset.root={tmp_path}/ref", "solver=files", f"solver.root={tmp_path}/theirs"]
    job = run(*common, "solver.name=my vocoder", "metrics=[stoi,runtime]")
    rows = {Path(row["item"]).stem: row for row in rows_of(job.folder / "scores.csv") if row["metric"] == "stoi"}
    assert (rows["same"]["solver"], float(rows["same"]["value"])) == ("my vocoder", metrics.stoi(voice, damaged, 16000))
    assert float(rows["rate"]["value"]) == pytest.approx(float(rows["same"]["value"]), abs=0.02)
    assert "lasts 0.50 s, but its reference 1.00 s" in rows["short"]["note"]
    assert "has no file" in rows["missing"]["note"]
    table = summarise(compare([job])[0])
    assert table.rows[0][2:] == ["undefined"]
    assert "1 resampled from 22050 Hz, 1 padded at the end" in " ".join(table.notes)
    assert len(run(*common, "dataset.max_seconds=0.5").scores("spectral_convergence")) == 3
    write(tmp_path / "theirs/missing.wav", damaged)
    assert len(run(*common, "solver.name=my vocoder", "metrics=[stoi]").scores("stoi")) == 3


def test_a_folder_that_fits_nothing_is_refused(run, tmp_path, voice):
    write(tmp_path / "theirs/speech-000_generated.wav", voice[:8000])
    for more, message in (([], "must name a folder"), ([f"solver.root={tmp_path}/theirs"], "set solver.suffix")):
        with pytest.raises(rephase.InputError, match=message):
            run("solver=files", *more)


@pytest.fixture
def predicted(run, tmp_path, voice):
    write(tmp_path / "ref/a.wav", voice)

    def run_on(array, *overrides):
        write(tmp_path / "pred/a.npy", array)
        common = ["dataset=folder", f"dataset.root={tmp_path}/ref", "task=predicted", f"task.root={tmp_path}/pred"]
        return run(*common, *overrides).scores("spectral_convergence")["a.wav"]

    return run_on


def test_an_exact_prediction_scores_as_the_matching_task_does(predicted, run, tmp_path, voice):
    common = ["dataset=folder", f"dataset.root={tmp_path}/ref", "solver=pghi"]
    magnitude, expected = abs(rephase.STFT(512).forward(voice)), run(*common).scores("spectral_convergence")["a.wav"]
    assert predicted(magnitude[None], "solver=pghi") == expected
    assert predicted(magnitude.T, "solver=pghi", "task.transpose=true") == expected
    assert predicted(magnitude[:, :-1], "solver=pghi", "dataset.max_seconds=0.995") < expected + 3
    assert predicted(magnitude, "solver=pghi", "dataset.max_seconds=0.5") < expected + 3
    mel = rephase.spectrogram(resample(voice, 16000, 22050), "hifigan")
    expected = run(*common, "task=mel", "task.preset=hifigan", "solver=mel").scores("spectral_convergence")["a.wav"]
    assert predicted(mel, "task.preset=hifigan", "solver=mel") == pytest.approx(expected)


@pytest.mark.parametrize("preset", [None, "{base:tensorflow,win_length:400,hop_length:100}"])
def test_an_observed_phase_comes_from_a_folder_of_sound(predicted, tmp_path, voice, preset):
    write(tmp_path / "noisy/a.wav", voice)
    sizes = {"win_length": 400, "hop_length": 100}
    array = rephase.spectrogram(voice, "tensorflow", **sizes) if preset else abs(rephase.STFT(512).forward(voice))
    assert (
        predicted(array, "solver=observed", f"task.observed={tmp_path}/noisy", f"task.preset={preset or 'null'}") < -30
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.T, "task.transpose"),
        (lambda s: s[:80], "task.preset"),
        (lambda s: s[:, ::2], "lasts 0.50 s.*Check the hop"),
        (lambda s: s[:, 2:-2], "centring"),
        (lambda s: np.repeat(s, 2, axis=1), "lasts 2.01 s"),
        (lambda s: np.stack([s, s]), "one channel"),
        (lambda s: np.log(s + 1e-9), "negative"),
    ],
)
def test_a_prediction_that_does_not_fit_is_named(predicted, voice, change, message):
    with pytest.raises(rephase.InputError, match=message):
        predicted(change(abs(rephase.STFT(512).forward(voice))), "solver=pghi")


def test_a_real_enhancers_magnitudes(run, audio):
    root, name = audio.parent / "spectrograms/enhanced/val", "1116-132847-0000"
    job = run(
        *("dataset=folder", f"dataset.root={audio}/speech/val", "dataset.max_seconds=4", "dataset.limit=3"),
        *("task=predicted", f"task.root={root}/magnitude", f"task.observed={root}/noisy", "solver=observed"),
    )
    stft, noisy = rephase.STFT(512), read(root / f"noisy/{name}.flac")[0]
    expected = stft.inverse(np.load(root / f"magnitude/{name}.npy") * np.exp(1j * np.angle(stft.forward(noisy))), 64000)
    np.testing.assert_allclose(job.audio(f"1116/{name}.flac")[0], expected, atol=1e-3)
    assert len(job.scores("spectral_convergence")) == 3


@pytest.mark.parametrize("preset", ["scipy_spectrogram", "torchaudio", "hifigan"])
def test_the_labs_auto_is_the_librarys(run, tmp_path, voice, preset):
    fields = {"sr": 16000} | ({"hop_length": 64} if preset == "scipy_spectrogram" else {})
    array = rephase.spectrogram(voice, preset, **fields)
    write(tmp_path / "ref/a.wav", voice)
    write(tmp_path / "theirs/a.npy", array)
    (tmp_path / "preset.yaml").write_text(str({"base": preset, **fields}))
    task = ["task=predicted", f"task.root={tmp_path}/theirs", f"task.preset={tmp_path}/preset.yaml"]
    job = run("dataset=folder", f"dataset.root={tmp_path}/ref", "solver=auto", *task)
    expected = rephase.invert(array, preset, length=len(voice), **fields)
    np.testing.assert_allclose(job.audio("a.wav")[0], expected, atol=1e-5)


def test_each_files_plan_is_stored_and_the_report_counts_them(run, tmp_path, voice):
    magnitude = abs(rephase.STFT(512).forward(voice))
    for name, array in (("a", magnitude), ("b", blurred(magnitude, 1, 0.7)), ("c", magnitude / 2)):
        write(tmp_path / f"ref/{name}.wav", voice)
        write(tmp_path / f"theirs/{name}.npy", array)
    task = ["dataset=folder", f"dataset.root={tmp_path}/ref", "task=predicted", f"task.root={tmp_path}/theirs"]
    auto, other = (run(*task, f"solver={name}") for name in ("auto", "pghi"))
    plans = [item["plan"] for item in auto.items.values()]
    found = [(plan["exact"], plan["start"], plan["n_iter"]) for plan in plans]
    assert found == [(True, "loud_bins", 56), (False, "restorer", 0), (True, "loud_bins", 56)]
    assert plans[1]["error_db"] > 3 * plans[0]["error_db"]
    sweep.report(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "auto: of its inputs, 2 taken as exact, 1 taken as not exact." in page
    assert "plan" not in other.items["a.wav"]
