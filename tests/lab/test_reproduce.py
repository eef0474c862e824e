import math
import re
from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import soundfile
from helpers import rephase_cli, rows_of
from scipy.stats import mannwhitneyu, wilcoxon

from rephase.lab.datasets import build_dataset
from rephase.lab.papers import catalogue, figures, tables
from rephase.lab.papers.claims import check_claims, judge
from rephase.lab.papers.options import Options
from rephase.lab.papers.reproduce import Reproduction
from rephase.lab.reporting.results import Metric

CONTENTS = {"thien2023": (1, 10), "abdelmalek2022": (6, 10), "masuyama2018": (2, 2), "hosoda2021": (2, 4)}


def test_every_table_and_figure_is_listed():
    sections = {text.split(":")[0]: text for text in rephase_cli("reproduce").split("\n\n")}
    for paper, (n_tables, n_pictures) in CONTENTS.items():
        listed = re.findall(r"^  \(?(?:\w+_)?((?:table|fig)\d+)", sections[paper], re.MULTILINE)
        assert sorted(listed) == sorted(
            [f"table{n + 1}" for n in range(n_tables)] + [f"fig{n + 1}" for n in range(n_pictures)]
        )


@pytest.mark.exhaustive
def test_everything_runs_at_smoke_scale(tmp_path):
    printed = rephase_cli("reproduce", "all", "scale=smoke", f"output_dir={tmp_path}")
    assert len(re.findall(r"^- WLS beats LS: ", printed, re.MULTILINE)) == 1
    assert not re.search(r"\bp [=<]", printed)
    assert re.search(r"\bp [=<]", (tmp_path / "thien2023_fig8.md").read_text())
    assert "PGHI: phase gradient heap integration." in (tmp_path / "thien2023_fig8.md").read_text()
    firsts = [row["First stage"] for row in rows_of(tmp_path / "thien2023_fig8.csv") if row["Method"] == "GL"]
    assert firsts == ["none"]
    assert r"\label{tab:thien2023-fig8}" in (tmp_path / "thien2023_fig8.tex").read_text()
    for name, experiment in catalogue.experiments().items():
        text = (tmp_path / f"{name}.md").read_text()
        assert "smoke test" in text
        assert "synthetic" in text
        assert r"\begin{tabular}" in (tmp_path / f"{name}.tex").read_text()
        assert (tmp_path / f"{name}.png").exists() == bool(experiment.figure)
        # Only OPS is left out at this scale, so any other gap is a published value or a claim that matches nothing.
        assert "masuyama" in name or not re.search("n/a|not measured|manifest|not given", text), name
        assert ("- Published values: " in text) == bool(experiment.published), name
        assert ("- Published order" in text) == (bool(experiment.published) and name != "abdelmalek2022_table1"), name
    assert not list(tmp_path.glob("jobs/*/superseded"))
    row = rows_of(tmp_path / "abdelmalek2022_table2.csv")[0]
    assert (row["Voice"], row["5 it. as printed"], round(float(row["5 it. published"]), 2)) == (
        "Speech M",
        "40.2",
        17.46,
    )
    assert len(rows_of(tmp_path / "thien2023_fig8_tests.csv")) == 3 * (36 + 66)
    assert len(rows_of(tmp_path / "thien2023_table1.csv")) == 4
    methods = [row["Method"] for row in rows_of(tmp_path / "masuyama2018_table1.csv")]
    assert methods == ["Wiener", "GLA", "PU (oracle onsets)", "Proposed", "Oracle"]
    oboe = rows_of(tmp_path / "hosoda2021_table2.csv")[0]
    assert float(oboe["True phase (oracle)"]) < float(oboe["FLIP"])


def test_a_published_value_or_order_that_is_not_matched_is_named(tmp_path):
    keys = "logger=none", "workers=1", "dataset.count=4", f"output_dir={tmp_path}"
    printed = rephase_cli("reproduce", "hosoda2021_table1", *keys, "hosoda2021_fig3,hosoda_table1")
    assert re.findall(r"2021, (Table I|Fig. 3):", printed) == ["Table I", "Fig. 3"]
    markdown, latex = ((tmp_path / f"hosoda2021_table1.{kind}").read_text() for kind in ("md", "tex"))
    for text in (printed, markdown, latex):
        assert re.search(r"Published values: \d of 10 not matched. Furthest off: WB-LSD[^;]*STFTPI", text)
        assert "Here STFTPI is ahead of GL (2 cases)." in text
    assert re.search(r"\| 2\.\d+ \(≠ 4\.60\) \| \*\*2\.\d+ \(2\.22\)\*\* \|", markdown)
    assert re.search(r"\(\$\\neq\$ 4\.60\) & \\textbf", latex)
    row = rows_of(tmp_path / "hosoda2021_table1.csv")[0]
    assert (row["STFTPI matched"], row["Prop matched"]) == ("False", "True")
    swapped = [row for row in rows_of(tmp_path / "hosoda2021_table1_order.csv") if row["matched"] == "False"]
    assert [(row["ahead"], row["behind"]) for row in swapped] == [("GL", "STFTPI")] * 2


@pytest.mark.parametrize(
    ("mean", "printed", "divisor", "is_matched"),
    [
        (2.29, "2.22", 1, True),
        (2.35, "2.22", 1, False),
        (0.024, "0.02", 1, True),
        (0.024, "0.020", 1, False),
        (-1.5, "1.5", 1, False),
        (17.4, "40.2", math.log(10), True),
        (40.2, "40.2", math.log(10), False),
    ],
)
def test_a_value_is_matched_within_five_percent_or_its_rounding(mean, printed, divisor, is_matched):
    rows = pd.DataFrame({"data": ["set"], "item": ["file"], "value": [mean]})
    assert tables.Cell("ser", rows, Decimal(printed), divisor).is_matched == is_matched


def test_rows_that_are_not_measured_say_why_and_what_to_give(tmp_path, voice, capsys):
    (data := tmp_path / "data").mkdir()
    for name in "ab":
        soundfile.write(data / f"{name}.wav", voice[ord(name) :], 16000)
    (tmp_path / "labels.csv").write_text("path,sex\na.wav,M\nb.wav,F\n")

    def reproduce(*keys):
        options = Options([*keys, "scale=smoke", f"output_dir={tmp_path}/out"])
        Reproduction(options).run(catalogue.select("abdelmalek2022_table2"))
        return capsys.readouterr().out

    printed = reproduce(f"dataset.root={data}")
    assert "75 of 75 are n/a, since no file has a score for Speech M, Speech F, Music." in printed
    assert re.search(r"holds 2 files without the labels.*dataset.manifest=CSV.*path, kind .* sex \(M, F\)", printed)
    printed = reproduce(f"folders.timit={data}", f"dataset.manifest={tmp_path}/labels.csv")
    assert "25 of 75 are n/a, since no file has a score for Music." in printed
    assert "SQAM was not given: use corpora.sqam=DIR, or folders.sqam=DIR" in printed
    assert "without the labels" not in printed


def test_a_set_of_several_rates_lists_them(tmp_path, voice):
    for name, rate in (("a", 44100), ("b", 44100), ("c", 48000)):
        soundfile.write(tmp_path / f"{name}.flac", voice, rate)
    options = Options([f"folders.sqam={tmp_path}", "logger=none", "workers=1", f"output_dir={tmp_path}/out"])
    Reproduction(options).run(catalogue.select("abdelmalek2022_table1"))
    assert "| 44.1, 48 (≠ 44.1) | 3 (≠ 10) |" in (tmp_path / "out/abdelmalek2022_table1.md").read_text()
    assert any({"44.1, 48", "3"} <= set(row.values()) for row in rows_of(tmp_path / "out/abdelmalek2022_table1.csv"))


def test_an_outlier_is_counted_in_the_rows_that_are_shown(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "grubbs_outlier", lambda values: 0)
    experiment = catalogue.experiments()["thien2023_fig8"]
    grid = {
        "first_stage": {"A": "model=constant", "B": "model=oracle"},
        "method": {"GL": "solver=gla", "LS": "solver=ls"},
    }
    small = replace(experiment, sweep=[grid], metrics=["consistency"], claims=[], figure=None, paired_tests=None)
    Reproduction(Options(["scale=smoke", f"output_dir={tmp_path}"])).run([small])
    assert "alone moves the mean in 3 of the 3 rows" in (tmp_path / "thien2023_fig8.md").read_text()


def test_with_the_corpus_it_follows_the_papers_protocol(tmp_path, voice):
    for track in (13, 14, 22, 49):
        soundfile.write(tmp_path / f"{track}.flac", np.stack([np.roll(voice, track)] * 2, 1), 44100)
    printed = rephase_cli(
        "reproduce",
        "hosoda2021_table2",
        f"corpora.sqam={tmp_path}",
        "logger=none",
        f"output_dir={tmp_path}/out",
    )
    assert "The paper's protocol. Measured on Oboe, from the paper's corpus (1 file)" in printed
    assert {row["item"] for path in tmp_path.glob("out/jobs/*/scores.csv") for row in rows_of(path)} == {
        "13",
        "14",
        "22",
    }
    assert "Prop is best on the oboe: untested." in printed  # one file allows no test
    text = (tmp_path / "out/hosoda2021_table2.md").read_text()
    assert (text.count("too few files"), text.count("**")) == (1, 0)


def test_the_music_of_sqam_is_ten_named_tracks(tmp_path, configure):
    for track in range(1, 71):
        (tmp_path / f"{track:02d}.flac").touch()
    (source,) = Options([f"corpora.sqam={tmp_path}"]).sources(catalogue.experiments()["abdelmalek2022_table1"])
    drawn = build_dataset(configure(*source.overrides)["dataset"])
    assert [each.labels["kind"] for each in drawn] == ["music"] * 10
    assert [int(each.name) for each in drawn] == [8, 16, 18, 25, 35, 41, 42, 58, 60, 66]


def test_one_stray_file_sways_the_t_test_but_not_the_ranks():
    steady = 4.3 + 0.1 * np.sin(np.arange(30))
    better = np.append(steady[:-1] + np.linspace(0.02, 0.06, 29), 1.2)
    other_files = pd.Series(steady - 0.5, range(30, 60))
    scores = {"a": pd.Series(better), "b": pd.Series(steady), "c": other_files}
    data = SimpleNamespace(
        shown=["pesq"],
        metrics={"pesq": Metric("pesq", "PESQ", True)},
        by_file=lambda selection: scores[selection["method"]],
        label=lambda field, value: value,
    )
    claims = [{"text": than, "better": {"method": "a"}, "than": {"method": than}} for than in "bc"]
    paired, unpaired = check_claims(SimpleNamespace(claims=claims), data)
    assert paired.text() == "not significant (-0.0625, p = 0.547); by ranks, holds (+0.0393, p < 0.001)"
    assert paired.by_ranks.p == pytest.approx(wilcoxon(better, steady).pvalue)
    assert unpaired.by_ranks == ("holds", pytest.approx(0.54, abs=0.02), mannwhitneyu(better, other_files).pvalue)


def test_a_box_is_drawn_once_for_each_job_that_ran(monkeypatch):
    frame = pd.DataFrame(
        [("GL", "MLP", 0), ("GL", "Conv", 0), ("LS", "MLP", 1), ("LS", "Conv", 2), ("tuned", "MLP", 3)],
        columns=["method", "stage", "job"],
    )
    data = SimpleNamespace(
        shown=[],
        values_of=lambda field: frame[field].unique(),
        where=lambda chosen: frame[(frame[list(chosen)] == pd.Series(chosen)).all(axis=1)],
        label=lambda field, value: value,
    )
    monkeypatch.setattr(figures.plots, "box_plots", lambda names, scores: names)
    assert figures.draw({"kind": "boxes", "by": ["method", "stage"]}, data) == [
        "GL",
        "LS, MLP",
        "LS, Conv",
        "tuned, MLP",
    ]


def test_a_named_folder_stands_in_and_is_never_trained_on(tmp_path):
    experiment = catalogue.experiments()["thien2023_fig8"]
    options = Options([f"dataset.root={tmp_path}"])
    assert f"{tmp_path.name} in place of TIMIT" in options.sources(experiment)[0].description
    assert options.training_data("timit")[0] == "dataset=synthetic"
    for split in ("train", "test"):
        (tmp_path / split).mkdir()
    assert options.sources(experiment)[0].overrides[1].endswith("/test'")
    assert options.training_data("timit")[1].endswith("/train'")
    assert (options.scale, Options(["dataset=timit", f"dataset.root={tmp_path}"]).scale) == ("cpu", "paper")


@pytest.mark.parametrize(
    ("results", "ties", "verdict"),
    [
        ([(1, 0.001), (2, 0.02)], False, "holds"),
        ([(1, 0.03), (2, 0.04)], False, "not significant"),  # after the correction
        ([(1, 0.001), (-1, 0.3)], False, "not significant"),
        ([(1, 0.001), (-1, 0.01)], False, "does not hold"),
        ([(1, math.nan), (1, 0.001)], False, "untested"),
        ([(1, math.nan), (1, 0.5)], False, "not significant"),
        ([(0.1, 0.5)], True, "holds"),
        ([(-0.1, 0.5)], True, "not significant"),
        ([(-0.1, 0.01)], True, "does not hold"),
        ([(1, 0.001), None], False, "not measured"),
    ],
)
def test_verdicts(results, ties, verdict):
    assert judge(results, ties)[0] == verdict
