import shutil

import numpy as np
import pytest
import scipy.stats
import soundfile
from helpers import rephase_cli, rows_of

from rephase.lab.reporting import statistics
from rephase.lab.reporting.markup import latex_table, markdown_table
from rephase.lab.reporting.summary import Table
from rephase.lab.sweep import report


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


def test_labels_stay_text_in_latex_and_markdown():
    table = Table(["a_b", "50%"], [[r"[x] \input{y} & $z$ | <i>", "1 ± 2"]])
    assert (
        r"{[}x{]} \textbackslash{}input\{y\} \& \$z\$ \textbar{} \textless{}i\textgreater{} & 1 $\pm$ 2 \\"
        in latex_table(table, "#1")
    )
    assert r"\caption{\#1}" in latex_table(table, "#1")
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
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * (2 + 3 * 4)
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
