"""What takes a sweep into a paper: labels, columns, LaTeX, figures, the table in pandas, and fair scores."""

import re
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import rephase_cli, wandb_runs

import rephase
from rephase import InputError
from rephase.lab.reporting.columns import choose_columns
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.drawings import Drawings
from rephase.lab.reporting.markup import latex_table
from rephase.lab.reporting.plots import colour
from rephase.lab.reporting.results import Job, find_jobs
from rephase.lab.reporting.summary import Table, summarise
from rephase.lab.running.matching import delay
from rephase.lab.sweep import report
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED

PARTS = """
def both(reference, estimate, sr):
    error = float(abs(abs(reference).sum() - abs(estimate).sum()))
    return {"error": error, "fit": -error}

def letters(transcript):
    return len(transcript)

def n_labels(labels):
    return len(labels)
"""


def rows(root):
    return [list(comparison.jobs) for comparison in compare(find_jobs(root)[0])]


def test_a_label_names_the_row_as_typed_and_changing_it_repeats_nothing(tmp_path):
    job = "run", "solver=pghi", "dataset.count=2", "metrics=[mstft]", "logger=none", "workers=1"
    label = "Ours (λ=0.5, it's 50% [new])"
    assert label in rephase_cli(*job, "-m", f"label={label}", f"output_dir={tmp_path}")
    (scores,) = tmp_path.glob("*/scores.csv")
    written = scores.stat().st_mtime_ns
    rephase_cli(*job, "-m", "label=Heap, ${solver.name}", f"output_dir={tmp_path}")
    assert (rows(tmp_path), scores.stat().st_mtime_ns) == ([["Heap, pghi"]], written)


def test_a_label_outlasts_a_new_metric_and_equal_labels_stay_apart(run, tmp_path):
    run("solver=gla", "solver.n_iter=2", "label=Baseline")
    run("solver=gla", "solver.n_iter=2", "metrics=[si_sdr]")
    run("solver=gla", "solver.n_iter=3", "label=Baseline")
    run("solver=ls", "model=oracle", "label=Bound")
    assert rows(tmp_path) == [["Baseline n_iter=2", "Baseline n_iter=3", "Bound (oracle differences)"]]
    run("solver=gla", "solver.n_iter=3", "label=''")
    assert rows(tmp_path) == [["Baseline", "Bound (oracle differences)", "gla"]]


def test_each_result_of_a_metric_has_its_own_direction(run, tmp_path, write_module):
    write_module("parts", PARTS)
    metric = "metrics=[both]", "+metric.both._target_=parts.both", "+metric.both.label={error:Error}"
    with pytest.raises(InputError, match=r"returns fit, and its `better` has only \['error'\]"):
        run("solver=pghi", *metric, "+metric.both.better={error:lower}")
    for solver in ("solver=pghi", "solver=ls"):
        run(solver, *metric, "+metric.both.better={error:lower,fit:higher}")
    assert summarise(compare(find_jobs(tmp_path)[0])[0]).header[1:3] == ["Error ↓", "both fit ↑"]
    with pytest.raises(InputError, match="sideways"):
        run(*metric, "+metric.both.better={error:sideways}")


def test_a_metric_gets_a_files_labels_but_no_transcript_of_what_was_cut_off(run, tmp_path, write_module, voice):
    write_module("parts", PARTS)
    (folder := tmp_path / "sounds").mkdir()
    for name, length in (("long", 16000), ("short", 8000), ("wordless", 8000)):
        soundfile.write(folder / f"{name}.wav", voice[:length], 16000)
    (folder / "manifest.csv").write_text('path,transcript\nlong.wav,a lot\nshort.wav,"Oh, hi"\nwordless.wav,\n')
    own = ["+metric.letters={_target_:parts.letters,inputs:[labels.transcript]}", "metrics=[letters,n_labels]"]
    own += ["+metric.n_labels={_target_:parts.n_labels,inputs:[labels]}", "solver=pghi"]
    whole = run("dataset=folder", f"dataset.root={folder}", *own)
    assert whole.scores("letters") == {"long.wav": 5, "short.wav": 6}
    assert "no label 'transcript'" in whole.notes()[0][2]
    cut = run("dataset=folder", f"dataset.root={folder}", *own, "dataset.max_seconds=0.5")
    assert (cut.scores("letters"), cut.scores("n_labels")["long.wav"]) == ({"short.wav": 6}, 0)


def test_a_metric_that_cannot_be_set_up_stops_the_job(run, tmp_path):
    with pytest.raises(InputError, match=r"\+metric\.wer\.model=\.\.\."):
        run("metrics=[stoi,wer]")
    assert not (tmp_path / "out").exists()
    with pytest.raises(InputError, match="'audio' or 'speech'"):
        run("solver=pghi", "metrics=[stoi,visqol]", "+metric.visqol.mode=song")


def test_columns_are_chosen_ordered_and_rounded(sweep, tmp_path):
    shutil.copytree(sweep, root := tmp_path / "out")
    printed = rephase_cli("report", root, "--latex", "--columns", "time:4, spectral_convergence:0", "--figures", "pdf")
    header, first = (root / "report.tex").read_text().split("\\toprule\n")[1].split("\n")[0:3:2]
    assert header == r"Method & Time (s per s) & Spectral convergence (dB) $\downarrow$ \\" and header in printed
    assert re.fullmatch(r"gla & 0\.\d{4} & (\\textbf\{)?\$-\$\d+ \$\\pm\$ \d+\}? \\\\", first)
    assert "STOI" not in (root / "report.html").read_text().split("base64")[0]
    assert "stoi" in (root / "summary.csv").read_text()
    figures = {path.name: path.read_bytes() for path in (root / "figures").iterdir()}
    assert sorted(figures) == ["spectral_convergence-against-time.pdf", "spectral_convergence-by-file.pdf"]
    assert all(b"/MediaBox [ 0 0 237.6 " in content and b"/Type3" not in content for content in figures.values())
    comparisons = compare(find_jobs(root)[0])
    assert re.match(r"\d\.\d ± ", summarise(choose_columns(comparisons, None, 1)[0]).rows[0][1])
    for columns, message in ((["sto"], "Did you mean 'stoi'"), (["stoi:x"], "digits"), ([""], "at least one")):
        with pytest.raises(InputError, match=message):
            choose_columns(comparisons, columns)


def test_a_column_may_be_one_result_of_a_metric(run):
    comparisons = compare([run("solver=pghi", "metrics=[phase_distance,mstft]")])
    (chosen,) = choose_columns(comparisons, ["phase_distance/if", "mstft", "phase_distance"])
    assert [name.split()[0] for name in summarise(chosen).header] == ["Solver", "IF", "M-STFT", "Phase", "GD"]


def test_latex_has_no_advice_and_one_time(run, tmp_path):
    (folder := tmp_path / "music").mkdir()
    for index in range(2):
        soundfile.write(folder / f"{index}.wav", np.sin(np.arange(48000)[:, None] * [0.1, 0.2 + index]) / 2, 16000)
    job = run("dataset=folder", f"dataset.root={folder}", "solver=spsi", "metrics=[stoi,real_time_factor,latency]")
    items = [item | {"seconds": 4, "cpu_seconds": 1} for item in job.record["items"]]
    (comparison,) = compare([Job(job.folder, job.config, job.record | {"items": items})])
    assert all(word in " ".join(summarise(comparison).notes) for word in ("overwrite=true", "channels=", "metrics="))
    text = latex_table(summarise(comparison, is_for_a_paper=True), "", "")
    assert not re.search(r"=|disturbed|undefined|unknown", text, re.IGNORECASE)
    assert (text.count("Time"), "mixed down" in text) == (1, True)


def test_latex_sets_greek_and_a_wide_table_over_both_columns():
    assert r"$\lambda$ $\leq$ $\Delta$ \\" in latex_table(Table(["λ ≤ Δ"], []), "", "")
    narrow, wide = (latex_table(Table(["Method", *["4.123 ± 0.012"] * n], []), "", "") for n in (2, 5))
    assert r"\end{table}" in narrow and r"\end{table*}" in wide


def test_a_method_keeps_its_colour_in_every_figure(run, tmp_path):
    for n_iter in (2, 4):
        run("solver=fgla", f"solver.n_iter={n_iter}", "stft.hop_length=64")
        for hop in (64, 128):
            run("solver=gla", f"solver.n_iter={n_iter}", f"stft.hop_length={hop}")
    run("solver=pghi", "stft.hop_length=128")
    drawings = Drawings(compare(find_jobs(tmp_path)[0]), []).by_file_name()
    colours = {(name.split()[0].strip(","), s.method) for x in drawings.values() for name, s in x.args[0].items()}
    assert sorted(colours) == [("fgla", 0), ("gla", 1), ("pghi", 2)]
    report(tmp_path / "out", figures="svg")
    texts = {path.stem: path.read_text() for path in (tmp_path / "out/figures").iterdir()}
    assert texts.keys() == drawings.keys()
    assert [colour(index) in texts["spectral_convergence-by-file-2"] for index in range(3)] == [False, True, True]
    lines = texts["spectral_convergence-against-solver_n_iter"]
    assert "<!-- Iterations -->" in lines and "gla, hop 128 samples" in lines and "LineCollection" in lines
    assert ElementTree.fromstring(lines).get("width") == "237.6pt"


def test_load_results_has_a_row_for_each_job_file_and_metric(run, tmp_path):
    metrics = "metrics=[mstft,phase_distance,latency]"
    jobs = [run("solver=gla", f"solver.n_iter={n}", f"solver.textbook={n == 2}", metrics) for n in (2, 10)]
    run("solver=pghi", "stft.overlap=0.5", "label='007'", metrics)
    (tmp_path / "out/killed").mkdir()
    (tmp_path / "out/killed/job.json").write_text('{"format_version": 2, "status": "running"}')
    with pytest.warns(rephase.InputWarning, match="unfinished"):
        table = rephase.load_results(str(tmp_path))
    assert len(table) == 3 * 2 * 5 and not table.duplicated(["path", "item", "metric"]).any()
    kinds = {key: table[key].dtype.kind for key in ("value", "solver.n_iter", "solver.textbook", "stft.overlap")}
    assert kinds == {"value": "f", "solver.n_iter": "i", "solver.textbook": "b", "stft.overlap": "f"}
    assert "stft.window" not in table and set(table["label"].dropna()) == {"007"}
    chosen = table[(table["solver.n_iter"] == 10) & (table["metric"] == "mstft")]
    assert dict(zip(chosen["item"], chosen["value"], strict=True)) == jobs[1].scores("mstft")
    latency = table[table["metric"] == "latency"]
    assert latency["value"].isna().all() and latency["note"].str.contains("no latency").all()
    with pytest.raises(InputError, match="no folder"):
        rephase.load_results(tmp_path / "nowhere")


def test_load_results_has_the_settings_of_trainings_and_each_seed(trained, run, tmp_path):
    for channels, seed in ((2, 0), (2, 1), (4, 0)):
        setting = "model=nspp", "model.frames=8", f"model.network.channels={channels}", f"seed={seed}"
        folder = trained(*setting, folder=f"{channels}-{seed}")
        run(f"model.path={folder}", "stft.n_fft=64", "solver=network", f"label=NSPP {channels}")
    table = rephase.load_results(tmp_path / "out")
    assert pd.api.types.is_integer_dtype(table["model.network.channels"])
    found = set(zip(table["job"], table["model.network.channels"], table["train.seed"], strict=True))
    assert found == {("NSPP 2 (2 seeds)", 2, 0), ("NSPP 2 (2 seeds)", 2, 1), ("NSPP 4", 4, 0)}
    assert summarise(compare(find_jobs(tmp_path / "out")[0])[0]).header[-3:-1] == ["Weights", "Multiply-adds (G per s)"]


@pytest.mark.parametrize("lag", [0, 333, -90])
def test_a_delay_is_found_with_or_without_the_phase(speech, lag):
    assert delay(speech, -np.roll(speech, lag), 16000) == lag
    rebuilt = rephase.griffinlim(abs(rephase.STFT(512).forward(speech)), length=len(speech), random_state=0)
    assert abs(delay(speech, np.roll(rebuilt, lag), 16000) - lag) <= 32


def test_a_scoreboard_takes_any_systems_folder_and_matches_its_delay_and_level(run, tmp_path, voice):
    voice = np.pad(voice, 400)
    for name, sound in (("original", voice), ("mine", 0.5 * np.roll(voice, 200))):
        (tmp_path / name).mkdir()
        soundfile.write(tmp_path / name / "a.wav", sound, 16000, "FLOAT")
    data = "dataset=folder", f"dataset.root={tmp_path}/original", "metrics=[mstft]"
    theirs = "solver=files", f"solver.root={tmp_path}/mine"
    for board in ("mel", "linear"):
        assert run(f"+scoreboard={board}", *data, *theirs).scores("mstft")["a.wav"] < 1e-4
        assert 0.05 < run(f"+scoreboard={board}", *data).scores("mstft")["a.wav"] < 1.5
    assert run("+scoreboard=linear", *data, *theirs, "match=null").scores("mstft")["a.wav"] > 0.7
    assert sorted(rows(tmp_path)) == [["auto", "mine"], ["auto", "mine"], ["mine"]]
    with pytest.raises(InputError, match="match 'levels'"):
        run("match=levels")


def test_a_job_counts_the_network_that_it_ran_for_each_second(run):
    def count(*overrides):
        return run(*overrides).record["model"]["multiply_adds"]

    exact, weights = count("solver=ls"), ModelFile.load(SHIPPED).weights
    layers = [values[0] for name, values in weights.items() if re.match(r"exact\.layers\.[a-z]+$", name)]
    assert exact == sum(layer.size for layer in layers) * 257 * 16000 / 128
    assert count("solver=ls", "stft.hop_length=64") == 2 * exact
    assert len({exact, count("solver=auto", "solver.exact=false"), count("solver=auto", "task=mel")}) == 3


def test_a_label_names_the_wandb_run_and_a_new_one_replaces_it(run, tmp_path):
    for label in ("First", "Second"):
        job = run("solver=pghi", "logger=wandb", f"label={label}")
    (logged,) = wandb_runs(job.folder)
    assert logged["display_name"] == "Second"
