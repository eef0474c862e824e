"""Answer files, ours and webMUSHRA's. The answers are made up, for these tests."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile
import yaml
from helpers import rephase_cli, rows_of

from rephase.listening.answers import collect

KEY = {
    "test": "t1",
    "protocol": "bs1116",
    "training": [],
    "trials": [{"id": f"x{n}", "item": "a", "methods": ["Original", "gla", "Original"]} for n in range(20)],
}


def save(folder, name, listener, count=20, misses=0, grade=3.0, **changes):
    answers = {f"x{n}": [5, 4.9] if n < misses else [grade, 5] for n in range(count)}
    (folder / name).write_text(
        json.dumps({"format_version": 1, "test": "t1", "listener": listener, "answers": answers, **changes})
    )


def test_whatever_is_not_counted_is_named(tmp_path):
    save(tmp_path, "good.json", "\u00e5nn")
    save(tmp_path, "copy.json", "A\u030ann", count=7)
    save(tmp_path, "15 percent.json", "bo", misses=3)
    save(tmp_path, "20 percent.json", "cy", misses=4)
    save(tmp_path, "partial.json", "di", count=19)
    save(tmp_path, "foreign.json", "ed", test="t2")
    save(tmp_path, "first try.json", "flo")
    save(tmp_path, "second try.json", "flo", grade=4.0)
    save(tmp_path, "off scale.json", "gus", grade=7)
    (tmp_path / "cut.json").write_text('{"format_ver')
    sittings, notes = collect(KEY, [tmp_path])
    assert sorted(sitting.listener for sitting in sittings) == ["bo", "\u00e5nn"]
    expected = [
        "copy.json is a duplicate",
        "cy marked the hidden reference down in 4 of 20",
        "partial.json is partial",
        "foreign.json is foreign",
        "from flo that disagree",
        "off scale.json is damaged",
        "cut.json is not valid",
    ]
    assert [sum(part in note for note in notes) for part in expected] == [1] * len(notes) == [1] * 7
    assert "di" in [sitting.listener for sitting in collect(KEY, [tmp_path], allow_partial=True)[0]]


@pytest.mark.parametrize(("percent", "counted"), [(0, 1), (19.9, 2), (20, 3)])
def test_the_screening_has_a_flag(tmp_path, percent, counted):
    (tmp_path / "t.key.json").write_text(
        json.dumps({**KEY, "format_version": 1, "methods": ["gla"], "data": "made up"})
    )
    for misses in (0, 3, 4):
        save(tmp_path, f"{misses}.json", f"made up {misses}", misses=misses)
    printed = rephase_cli("listen", "analyze", tmp_path / "t.key.json", tmp_path, "--max-misses", percent)
    assert f": {counted} listener" in printed
    assert printed.count(f"over {percent}%") == 3 - counted


def test_a_listener_who_grades_nothing_is_dropped(tmp_path):
    save(tmp_path, "next.json", "ann", grade=5)
    save(tmp_path, "faint.json", "bo", answers={f"x{n}": [5 if n else 4.9, 5] for n in range(20)})
    sittings, (note,) = collect(KEY, [tmp_path])
    assert [sitting.listener for sitting in sittings] == ["bo"]
    assert "ann left both grades at 5 in every trial" in note
    assert len(collect(KEY, [tmp_path], max_misses=100)[0]) == 2


def test_a_trial_that_was_clicked_away_in_webmushra_is_no_answer(tmp_path):
    graded, heard, clicked = "5,3.2,8000", "5,5,8000", "5,5,400"
    listeners = {
        "careful": [graded] * 10 + [heard] * 10,
        "tired": [graded] * 12 + [clicked] * 8,
        "quick": [clicked] * 20,
        "slow": [heard] * 20,
    }
    lines = ["session_test_id,listener,trial_id,rating_reference_score,rating_non_reference_score,rating_time"]
    lines += [f"t1,{name},x{n},{row}" for name, rows in listeners.items() for n, row in enumerate(rows)]
    (tmp_path / "bs1116.csv").write_text("\n".join(lines))
    (tmp_path / "lss.csv").write_text("session_test_id,listener,trial_id,stimuli_rating\nt1,careful,soundcheck,ready")
    for allow_partial, expected in ((False, {"careful": 20}), (True, {"careful": 20, "tired": 12})):
        sittings, notes = collect(KEY, [tmp_path], allow_partial)
        assert {sitting.listener: len(sitting.answers) for sitting in sittings} == expected
        for part in ("8 trials of", "(tired) is partial", "(quick), skipped", "slow left both grades at 5"):
            assert any(part in note for note in notes)
        assert not any("careful" in note or "lss.csv" in note for note in notes)


@pytest.mark.parametrize("protocol", ["bs1116", "mos"])
def test_webmushras_kind_of_parser_reads_the_export_as_pyyaml_does(sweep, tmp_path, protocol):
    if not (parser := Path(sys.prefix, "node_modules/yamljs")).exists():
        pytest.skip("needs yamljs, which `make test` installs where there is npm")
    rephase_cli("listen", "export", sweep, "--protocol", protocol, "--out", tmp_path / "web", "--items", 2)
    path = next((tmp_path / "web/configs").glob("*.yaml"))
    script = "console.log(JSON.stringify(require(process.argv[1]).load(process.argv[2])))"
    assert json.loads(subprocess.check_output(["node", "-e", script, parser, path])) == yaml.safe_load(path.read_text())


@pytest.mark.parametrize(("protocol", "page_type"), [("bs1116", "bs1116"), ("mos", "likert_single_stimulus")])
def test_webmushra_there_and_back(sweep, tmp_path, protocol, page_type):
    rephase_cli("listen", "export", sweep, "--protocol", protocol, "--out", tmp_path / "web", "--items", 2)
    text = next((tmp_path / "web/configs").glob("*.yaml")).read_text()
    config, key = yaml.safe_load(text), json.loads((tmp_path / "web.key.json").read_text())
    first, *training, (marker, *pages), finish = config["pages"]
    assert (marker, {page["type"] for page in training + pages}, finish["type"]) == (
        "random",
        {page_type},
        "finish",
    )
    assert not any(name in text for name in ("gla", "pghi", "spsi"))
    answered = [page for page in (first, *training, *pages) if page["type"] != "generic"]
    assert (finish["showErrors"], answered[0]["type"]) == (True, "likert_single_stimulus")  # or PHP 8 reports a failure
    for page in answered:
        assert page["type"] == "bs1116" or (page["mustRate"], page["mustPlayback"]) == (True, "ended")
        paths = [*page["stimuli"].values(), *([page["reference"]] if page["type"] == "bs1116" else [])]
        for left, right in (soundfile.read(tmp_path / "web" / path)[0].T for path in paths):
            assert (len(left), left.any(), (left == right).all()) == (48000, True, True)
    assert "\n  -\n    - random\n" in text

    methods = {trial["id"]: max(trial["methods"]) for trial in key["trials"] + key["training"]}
    grades = {"Original": 5, "gla": 4, "pghi": 3, "spsi": 2}
    scores = "rating_reference,rating_non_reference,rating_reference_score,rating_non_reference_score,rating_time"
    scores = f"{scores},choice_comment" if protocol == "bs1116" else "stimuli_rating,stimuli,rating_time"
    lines = [f"session_test_id,{finish['questionnaire'][0]['name']},trial_id,{scores}"]
    for listener, lower in (("ann", 0), ("bo", 1), ("ann", 0)):
        for trial in (page["id"] for page in training + pages):
            grade = grades[methods[trial]] - lower
            lines.append(
                f"{config['testId']},{listener},{trial},"
                + (f"reference,{trial},5,{grade}.0,900," if protocol == "bs1116" else f'" {grade} ",{trial},900')
            )
    lines.append("another,cy" + lines[-1][len(config["testId"]) + 4 :])
    resaved = "\r\n".join(lines).replace(",", ";").replace(".", ",")
    for name, content in (("plain", "\n".join(lines).encode()), ("resaved", resaved.encode("utf-16"))):
        (tmp_path / f"{name}.csv").write_bytes(content)
        printed = rephase_cli(
            "listen", "analyze", tmp_path / "web.key.json", tmp_path / f"{name}.csv", "--out", tmp_path / name
        )
        assert "duplicate" in printed
        assert "1 row of" in printed
        assert {row["seconds"] for row in rows_of(tmp_path / name / "ratings.csv")} == {"0.9"}
        means = {
            row["method"]: (float(row["mean"]), row["listeners"]) for row in rows_of(tmp_path / name / "means.csv")
        }
        assert [means[method] for method in ("gla", "pghi", "spsi")] == [(3.5, "2"), (2.5, "2"), (1.5, "2")]
