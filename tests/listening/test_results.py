"""What the report says of few listeners, and how it looks on a phone. The answers are made up, for these tests."""

import itertools
import json

import numpy as np
import pytest
from helpers import rephase_cli, rows_of

LINE_UPS = {
    "bs1116": lambda methods: [["Original", "Original", method] for method in methods],
    "mos": lambda methods: [[method] for method in methods],
    "preference": lambda methods: list(itertools.combinations(methods, 2)),
}


def analyze(folder, protocol, methods, listeners):
    """`listeners` has each one's answers, in the order of the trials. Returns what is printed, and the report."""
    trials = [{"id": f"x{n}", "item": "a", "methods": line_up} for n, line_up in enumerate(LINE_UPS[protocol](methods))]
    key = {"format_version": 1, "test": "t1", "protocol": protocol, "methods": methods, "data": "made up"}
    (folder / "t.key.json").write_text(json.dumps(key | {"training": [], "trials": trials}))
    for number, given in enumerate(listeners):
        answers = {trial["id"]: answer for trial, answer in zip(trials, given, strict=False)}
        content = {"format_version": 1, "test": "t1", "listener": f"made up {number}", "answers": answers}
        (folder / f"{number}.json").write_text(json.dumps(content))
    printed = rephase_cli("listen", "analyze", folder / "t.key.json", folder)
    return printed, (folder / "t-results/report.html").read_text()


@pytest.mark.parametrize(
    ("protocol", "listeners"),
    [
        ("mos", [[4, 2]]),
        ("mos", [[4, 2], [5, 3]]),
        ("bs1116", [[[5, 4.3], [5, 4.1]], [[5, 3.3], [5, 3.1]]]),  # these differences are equal but for rounding
        ("preference", [[0], [0]]),
    ],
)
def test_listeners_who_agree_prove_nothing(tmp_path, protocol, listeners):
    printed, report = analyze(tmp_path, protocol, ["gla", "spsi"], listeners)
    assert "0.001" not in printed + report.split("<img")[0] + report.rsplit("<img")[-1].split(">", 1)[1]
    assert ">untested<" in report
    assert "A pair is untested if" in report
    assert "1 listeners" not in printed + report
    table = rows_of(tmp_path / "t-results" / ("preferences.csv" if protocol == "preference" else "tests.csv"))
    assert (table[-1]["p"], table[-1]["p_holm"]) == ("", "")


def test_five_who_toss_coins_prove_nothing(tmp_path):
    tosses = np.random.default_rng(1).integers(2, size=(5, 36))
    is_unanimous = np.ptp(tosses, axis=0) == 0
    assert is_unanimous.any()
    printed, report = analyze(tmp_path, "preference", list("abcdefghi"), tosses.tolist())
    assert "< 0.001" not in printed
    assert report.count(">untested<") == 2 * is_unanimous.sum()
    assert [row["p"] == "" for row in rows_of(tmp_path / "t-results/preferences.csv")] == list(is_unanimous)


@pytest.mark.parametrize(("protocol", "answer"), [("mos", 3), ("preference", 0)])
def test_a_phone_hardly_shrinks_the_figures(tmp_path, browser, protocol, answer):
    methods = [f"a method with a long name, n_iter={n}" for n in range(6)]
    analyze(tmp_path, protocol, methods, [[answer] * 15])
    page = browser.new_page(viewport={"width": 360, "height": 640})
    page.goto((tmp_path / "t-results/report.html").as_uri())
    scales = page.evaluate("[...document.images].map((image) => image.width / image.naturalWidth)")
    assert min(scales) * 120 * 8 / 72 > 9.5  # pixels of the smallest text, which has 8 points at 120 dots per inch
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.close()
