import io
import json
import re
import shutil

import numpy as np
import PIL.Image
import pytest
import scipy.stats
import soundfile
from helpers import rephase_cli, rows_of, wandb_runs

import rephase
from rephase.lab.reporting import statistics
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.curves import charts
from rephase.lab.reporting.descriptions import provenance
from rephase.lab.reporting.markup import latex_table, markdown_table, print_table
from rephase.lab.reporting.report import Report
from rephase.lab.reporting.results import Job, find_jobs
from rephase.lab.reporting.spectrograms import spectrogram_images
from rephase.lab.reporting.summary import Table, summarise, verdict_table
from rephase.lab.sweep import report
from rephase.networks.model_file import ModelFile
from rephase.networks.predictors import SHIPPED


def test_statistics_equal_scipys():
    a, b, c = np.random.default_rng(0).normal([[0], [0.5], [1.5]], size=(3, 12))
    assert statistics.estimate(a).margin == pytest.approx(
        np.ptp(scipy.stats.t.interval(0.95, 11, scale=scipy.stats.sem(a))) / 2
    )
    assert statistics.welch_test(a, c[:7]) == pytest.approx(scipy.stats.ttest_ind(a, c[:7], equal_var=False).pvalue)
    tests = statistics.paired_tests({"a": a, "b": b, "c": c})
    assert [test.p for test in tests] == pytest.approx(
        [scipy.stats.ttest_rel(*pair).pvalue for pair in ((a, b), (a, c), (b, c))]
    )
    assert statistics.holm([0.04, 0.01, np.nan, 0.03]) == pytest.approx([0.06, 0.03, np.nan, 0.06], nan_ok=True)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ([5.0], [4.0]),
        ([5.0, 4.0], [4.0, 3.0]),
        ([4.0, 3.0, 2.0], [4.0, 3.0, 2.0]),
        ([4.3, 3.3, 1.3, 0.3], [4.2, 3.2, 1.2, 0.2]),
        (np.float32([4.301, 3.301, 1.301]).tolist(), np.float32([4.3, 3.3, 1.3]).tolist()),
        ([0.1 + 0.2, 0.2 + 0.4, 1.1 + 2.2] * 4, [0.3, 0.6, 3.3] * 4),
    ],
)
def test_differences_that_do_not_vary_allow_no_t_test(a, b):
    (test,) = statistics.paired_tests({"a": np.array(a), "b": np.array(b)})
    assert np.isnan([test.p, test.corrected]).all()
    assert not test.rank_p < 0.05
    assert verdict_table([test], True).rows[0][3:6] == ["untested"] * 3


def test_no_test_mistakes_rounding_for_evidence():
    assert np.isnan(statistics.t_test(np.array([0.3 - 0.2, 0.2 - 0.1, 0.1])))
    assert np.isnan(statistics.welch_test(np.array([0.3, 0.1 + 0.2]), np.ones(3)))
    assert np.isnan(statistics.rank_sum_test(np.full(9, 0.3), np.full(9, 0.1 + 0.2)))
    a, b = np.array([4.3, 3.3, 1.3, 0.2, 2.1, 4.0, 3.0]), np.array([4.2, 3.2, 1.2, 0.3, 2.2, 3.0, 2.5])
    assert statistics.rank_test(a, b) == scipy.stats.wilcoxon([1, 1, 1, -1, -1, 10, 5]).pvalue
    tiny = 1e-12 * np.array([1.0, 2.0, 4.0])
    assert statistics.t_test(tiny) == pytest.approx(scipy.stats.ttest_1samp(tiny, 0).pvalue)


@pytest.mark.parametrize(("n_solvers", "needed"), [(2, 6), (9, 11)])
def test_too_few_files_for_ranks_get_a_note_in_place_of_verdicts(n_solvers, needed):
    scores = np.arange(n_solvers)[:, None] + np.random.default_rng(0).uniform(0, 0.5, (n_solvers, needed))
    few, enough = (
        verdict_table(statistics.paired_tests({str(i): row[:count] for i, row in enumerate(scores)}), True)
        for count in (needed - 1, needed)
    )
    assert re.fullmatch(f"There are too few files .* it takes {needed} files.", *few.notes)
    assert not any("not significant" in row for row in few.rows + enough.rows)
    assert (enough.notes, enough.rows[0][-1]) == ([], "1")


def test_labels_stay_text_in_latex_and_markdown():
    table = Table(["a_b", "50%"], [[r"[x] \input{y} & $z$ | <i>", "1 ± 2"]])
    assert (
        r"{[}x{]} \textbackslash{}input\{y\} \& \$z\$ \textbar{} \textless{}i\textgreater{} & 1 $\pm$ 2 \\"
        in latex_table(table, "#1", "a")
    )
    assert r"\caption{\#1}" in latex_table(table, "#1", "a")
    assert r"| \[x\] \\input{y} \& $z$ \| \<i> | 1 ± 2 |" in markdown_table(table)


def test_the_report_works_offline_in_a_browser(sweep, tmp_path, browser):
    shutil.copytree(sweep, tmp_path / "moved", ignore=shutil.ignore_patterns("wandb", "report.html"))
    rephase_cli("report", tmp_path / "moved")
    page, events = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda request: request.url.startswith("data:") or events.append(request.url))
    page.on("pageerror", events.append)
    page.goto((alone := shutil.move(tmp_path / "moved/report.html", tmp_path / "alone.html")).as_uri())
    stoi = [float(row["value"]) for row in rows_of(next(sweep.glob("spsi-*/scores.csv"))) if row["metric"] == "stoi"]
    assert (
        f"{np.mean(stoi):.3f} ± {scipy.stats.t.ppf(0.975, 3) * scipy.stats.sem(stoi):.3f}"
        in page.locator(".means tr", has_text="spsi").inner_text()
    )
    assert page.locator(".tests tbody tr").count() == 6
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * (2 * 2 + 3 * 4)
    page.locator("h1").click()
    page.evaluate("document.querySelectorAll('audio')[1].play()")
    page.wait_for_function("() => document.querySelectorAll('audio')[1].currentTime > 0")
    assert page.evaluate("document.querySelectorAll('audio')[1].duration") == pytest.approx(1, abs=0.01)
    assert events == [alone.as_uri()]


def test_solvers_are_compared_on_the_same_files_and_names_stay_text(run, tmp_path, voice, browser):
    (data := tmp_path / "data").mkdir()
    hostile = "<img src=x onerror=alert(1)> $x^{$.wav"
    for name, rate in ((hostile, 16000), ("b.wav", 16000), ("c.wav", 8000)):
        soundfile.write(data / name, voice[len(name) :], rate)
    common = ["dataset=folder", f"dataset.root={data}", "task=bandwidth_extension", "task.cutoff=3000"]
    # At 16 kHz the window cannot resolve a pitch of 60 Hz, so this solver fails on those two files.
    flip, picky = run(*common, "solver=flip"), run(*common, "solver=stftpi", "solver.fmax=60")
    assert (len(flip.notes()), len(picky.notes())) == (0, 2)
    report(tmp_path / "out")
    rows = {row["solver"]: row for row in rows_of(tmp_path / "out/summary.csv")}
    assert float(rows["flip"]["mean"]) == flip.scores("spectral_convergence")["c.wav"]
    assert [(row["files"], row["undefined"]) for row in rows.values()] == [("1", "0"), ("1", "2")]
    page = browser.new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    assert hostile in page.locator(".undefined").text_content()
    assert page.locator("img[src=x]").count() == 0


def test_ranks_resist_an_outlier_and_the_report_names_it():
    differences = np.append(np.linspace(0.1, 0.2, 11), -3)
    (test,) = statistics.paired_tests({"a": differences, "b": 0 * differences})
    assert test.rank_p == pytest.approx(scipy.stats.wilcoxon(differences).pvalue)
    assert verdict_table([test], True).rows[0][5::4] == ["not significant", "a"]
    assert statistics.grubbs_outlier(differences) == 11
    samples = np.random.default_rng(0).normal(size=(200, 12))
    assert sum(statistics.grubbs_outlier(each) is not None for each in samples) < 8


def test_the_table_has_medians_and_points_out_a_file_that_alone_moves_a_mean(run):
    job = run("solver=spsi", "dataset.count=6", "dataset.kinds=[speech]")
    for item, value in zip(job.record["items"], (4.0, 4.1, 4.2, 1.0, 4.1, 4.1), strict=True):
        item["scores"]["spectral_convergence"][0] = value
    table = summarise(compare([Job(job.folder, job.config, job.record)])[0])
    assert table.rows[0][1].endswith("(4.100)")
    assert any("speech-003 alone moves the mean from 4.100 to 3.583 for spsi" in note for note in table.notes)


def test_each_swept_number_has_a_column_and_a_chart(run, tmp_path):
    for hop in (64, 128):
        run("solver=pghi", f"stft.hop_length={hop}")
        jobs = [run("solver=gla", f"solver.n_iter={n}", f"stft.hop_length={hop}") for n in (10, 2)]
    logger = {**jobs[0].config["logger"], "mode": "offline", "project": "p", "entity": None, "group": None, "tags": []}
    report(tmp_path / "out", logger)
    rows = rows_of(tmp_path / "out/summary.csv")
    assert [(row["stft.hop_length"], row["solver.n_iter"]) for row in rows[3:]] == [("128", n) for n in ("2", "10", "")]
    by_hop, by_iterations = charts(compare(find_jobs(tmp_path)[0]))
    assert list(by_hop.lines) == ["gla n_iter=2", "gla n_iter=10", "pghi"]
    assert [(x, score.mean) for x, score, _ in by_iterations.lines["gla, stft.hop_length=128"]] == [
        (2, float(rows[3]["mean"])),
        (10, float(rows[4]["mean"])),
    ]
    (closing,) = wandb_runs(tmp_path)
    table = json.loads(next(closing["files"].rglob("curves/solver.n_iter/*.table.json")).read_text())
    assert ["pghi, stft.hop_length=128", 10, float(rows[5]["mean"])] in table["data"]


def test_a_job_and_its_report_name_what_it_ran_with(run, tmp_path):
    job = run("solver=mlc", "stft.win_ms=25", "stft.overlap=0.5")
    stft = {"sr": 16000, "n_fft": 400, "win_length": 400, "hop_length": 200, "center": True, "window": "hann"}
    assert (job.record["stft"], job.record["sr"], job.record["version"]) == ([stft], [16000], rephase.__version__)
    stages = [ModelFile.load(SHIPPED).training]
    while "started_from" in stages[-1]:
        stages.append(stages[-1]["started_from"])
    assert job.record["model"]["training"]["step"] == sum(each["step"] for each in stages) > stages[0]["step"]
    text = dict(provenance(compare([job])[0]))
    assert text["STFT"] == "hann window of 400, n_fft 400, hop 200, centred, at 16000 Hz"
    assert re.search(r"shipped \(conv_pair\), trained for .* h of processor time", text["Model"])
    kinds = [run("task=mel", f"solver={name}", "dataset.count=1").record["model"]["kind"] for name in ("auto", "ls")]
    assert kinds == ["mel", "conv_pair"]


def test_pictures_tell_few_iterations_from_many(voice):
    magnitude = abs(rephase.STFT(512).forward(voice))
    signals = [rephase.griffinlim(magnitude, n_iter=n, length=len(voice), random_state=0) for n in (1, 300)]
    few, many = (
        np.array(PIL.Image.open(io.BytesIO(each)).convert("L")) for each in spectrogram_images(signals, voice, 16000)
    )
    error_panel = np.s_[210:310, 70:340]
    assert few[error_panel].mean() > 1.5 * many[error_panel].mean()


def with_scores(job, solver, scores):
    """Return a copy of the job under another name, with these lists of scores, by metric."""
    (item, *_), (node,) = job.record["items"], job.config["metric"].values()
    items = [
        item | {"item": str(index), "scores": {name: [float(x), ""] for name, x in zip(scores, values, strict=True)}}
        for index, values in enumerate(zip(*scores.values(), strict=True))
    ]
    nodes = {name: node | {"label": name, "better": "higher"} for name in scores}
    return Job(job.folder, job.config | {"metric": nodes}, job.record | {"solver": solver, "items": items})


FILES, *NOISES = (noise - noise.mean() for noise in np.random.default_rng(0).normal(0, 0.1, (5, 8)))


@pytest.mark.parametrize(
    ("means", "spreads", "expected"),
    [
        ([4.358, 3.5, 3.0], [1, 1, 1], [0]),
        ([4.358, 4.357], [1, 1], []),
        ([4.358, 4.357, 3.0], [1, 1, 1], [0, 1]),
        ([4.358, 4.357, 3.0], [0.001, 0.001, 1], [0]),  # a small lead on every file
        ([4.3582, 4.3581], [1e-4, 1e-4], []),  # a lead that the table does not show
        ([4.358, 4.0, 3.9], [1, 30, 1], []),  # the second is neither behind the first nor ahead of the third
        ([4.0, 3.0], [0, 0], []),  # untested
        ([4.358, 4.357, 4.356, 3.0], [1, 1, 1, 1], []),  # most are level
    ],
)
def test_only_a_significant_lead_counts(means, spreads, expected):
    scores = {index: mean + FILES + spreads[index] * NOISES[index] for index, mean in enumerate(means)}
    assert statistics.leaders(scores, True, 3) == expected
    assert statistics.leaders({name: -values for name, values in scores.items()}, False, 3) == expected
    assert statistics.leaders({**scores, "oracle": 9 + FILES}, True, 3, ["oracle"]) == expected


def test_every_output_marks_the_same_cells_and_too_few_files_are_told_once(run, tmp_path, monkeypatch, capsys):
    job, means = run("solver=spsi", "save_audio=0"), {"a": (4.358, 3), "b": (4.357, 2), "c": (4.35, 1)}
    jobs = [
        with_scores(job, name, {"close": (close + noise)[:6], "clear": (clear + noise)[:6]})
        for (name, (close, clear)), noise in zip(means.items(), NOISES, strict=False)
    ]
    Report(compare(jobs)).write(tmp_path, [])
    page, table = (tmp_path / "report.html").read_text(), summarise(compare(jobs)[0])
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    print_table("", table)
    mean = table.rows[0][2].split()[0]
    for text, bold in (
        (page, 'class="best"><span><span>'),
        (markdown_table(table), r"\*\*"),
        (latex_table(table, "", ""), r"\\textbf\{"),
        (capsys.readouterr().out, r"\x1b\[1m *"),
    ):
        assert re.findall(rf"{bold}(\d\.\d+)", text) == [mean]
    assert page.count("too few files") == 1
    assert "by ranks" not in page


@pytest.mark.parametrize("width", [390, 1366])
def test_no_column_is_hidden_on_a_laptop_or_a_phone(run, tmp_path, browser, width):
    job = run("solver=spsi", "save_audio=0")
    names = ["gla", "mlc model=outputs/a_training/with_a_long_name/and_its_own_folder (oracle differences)"]
    jobs = [
        with_scores(job, name, {f"Spectral convergence {n} (dB)": -30 * (1 + index) + noise for n in range(8)})
        for index, (name, noise) in enumerate(zip(names, NOISES, strict=False))
    ]
    Report(compare(jobs)).write(tmp_path, [])
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
    hidden = "[...document.querySelectorAll('html, .scroll')].map(box => box.scrollWidth - box.clientWidth)"
    assert page.evaluate(hidden) == [0] * 10
    assert page.evaluate("Math.min(...[...document.images].map(image => image.width / image.naturalWidth))") > 0.7


def test_one_of_anything_is_singular(run, tmp_path, voice):
    soundfile.write(tmp_path / "a.wav", np.stack([voice, voice / 2], 1), 16000)
    run("dataset=folder", f"dataset.root={tmp_path}", "solver=spsi")
    report(tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("1 job.", "1 file<", "1 of 1 recording was mixed down"))
    assert not re.search(r"\b1 [a-z]+s\b", page)


def test_a_swept_look_ahead_is_charted_as_latency(run, tmp_path):
    metrics = "metrics=[spectral_convergence,latency]"
    jobs = [run("solver=stream", f"solver.look_ahead={each}", metrics) for each in (0, 3)]
    assert [set(job.scores("latency").values()) for job in jobs] == [{24}, {48}]
    (chart,) = charts(compare(find_jobs(tmp_path)[0]))
    assert [point.x for point in chart.lines["stream"]] == [24, 48]
    assert "has no latency" in run("solver=gla", metrics).notes()[0][2]
