"""Each protocol from a sweep, through a browser, to statistics. The answers are made up by rule, for these tests."""

import base64
import io
import json
import re
from urllib.parse import parse_qs

import numpy as np
import pytest
import scipy.stats
import soundfile
import yaml
from helpers import rephase_cli, rows_of

METHODS = ("Original", "gla", "spsi")
GRADES = {"ann": (5, 4, 2), '=R&D+%22 "[/b]<i>\\': (5, 3, 2), "Zoë": (5, 4, 1)}

# Records the start of each buffer that is played, and the gain that it is sent to.
SPY = """
window.spied = [];
const connect = AudioBufferSourceNode.prototype.connect, ramp = AudioParam.prototype.linearRampToValueAtTime;
AudioBufferSourceNode.prototype.connect = function (gate) {
  const samples = [...this.buffer.getChannelData(0).slice(200, 2200)];
  spied.push(gate.gain.spied = { samples, target: 0, gain: gate.gain });
  return connect.call(this, gate);
};
AudioParam.prototype.linearRampToValueAtTime = function (value, time) {
  this.spied.target = value;
  return ramp.call(this, value, time);
};
"""


class Ears:
    """Tells which method is playing from the samples alone, without the key."""

    def __init__(self, sweep):
        self.signals = []
        for method in METHODS[1:]:
            folder = next(sweep.glob(f"{method}-*"))
            for item in json.loads((folder / "job.json").read_text())["items"]:
                for name, path in ((method, item["audio"]), ("Original", item["reference"])):
                    self.signals.append((name, soundfile.read(folder / path)[0][200:2200]))

    def hear(self, page, key):
        page.keyboard.press(key)
        page.wait_for_function("() => spied.findLast(each => each.target === 1).gain.value > 0.99")
        page.wait_for_function(f"() => $('play-{key.upper()}').style.getPropertyValue('--heard') === '100%'")
        samples = page.evaluate("spied.findLast(each => each.target === 1).samples")
        likeness, name = max((np.corrcoef(samples, signal)[0, 1], name) for name, signal in self.signals)
        assert likeness > 0.999
        return name


def answer(page, protocol, ears, grades):
    """By keyboard alone. Returns what was heard, in order."""
    page.wait_for_selector("#play-A")
    assert page.is_disabled("#next")
    heard = [ears.hear(page, key) for key in "abc"[: {"bs1116": 3, "mos": 1}.get(protocol, 2)]]
    if protocol == "bs1116":
        assert heard[0] == "Original"
        assert page.evaluate("spied.length") == 3  # switching restarted nothing
        processed = 1 if heard[2] == "Original" else 2
        for key in ("abc"[processed], str(grades[heard[processed]]), "ArrowUp"):
            page.keyboard.press(key)
    elif protocol == "preference":
        first, second = (grades[name] for name in heard)
        page.keyboard.press("3" if abs(first - second) < 2 else "1" if first > second else "2")
    else:
        assert protocol == "mos" or heard[0] == "Original"
        page.keyboard.press(str(grades[heard[-1]]))
    page.evaluate("spied.length = 0")
    page.keyboard.press("Enter")
    return tuple(heard)


def sit(browser, site, protocol, ears, listener, downloads):
    context, events = browser.new_context(offline=True), []
    context.add_init_script(SPY)
    page = context.new_page()
    page.on("request", lambda request: request.url.startswith(site.as_uri()) or events.append(request.url))
    page.on("pageerror", events.append)
    page.goto((site / "index.html").as_uri())
    page.keyboard.type(listener)
    page.keyboard.press("Enter")
    assert "Training 1 of 1" in page.inner_text("#position")
    answer(page, protocol, ears, dict.fromkeys(METHODS, 1))
    total, heard = 4 if protocol == "bs1116" else 6, []
    for number in range(1, total + 1):
        if number == 3:
            page.reload()
            for key in ("Tab", "Tab", "Enter"):  # past Start, to the listener's own sitting
                page.keyboard.press(key)
        assert page.inner_text("#position") == f"Trial {number} of {total}"
        heard.append(answer(page, protocol, ears, dict(zip(METHODS, GRADES[listener], strict=True))))
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    download.value.save_as(downloads / download.value.suggested_filename)
    context.close()
    assert events == []
    return tuple(heard)


@pytest.mark.exhaustive
@pytest.mark.parametrize("protocol", ["bs1116", "mos", "dmos", "preference"])
def test_from_a_sweep_to_statistics(sweep, tmp_path, browser, protocol):
    site, answers, out = tmp_path / "site", tmp_path / "answers", tmp_path / "site-results"
    options = ["--methods", "gla", "spsi", "--items", 2, "--training", 1, "--max-seconds", 0.15]
    rephase_cli("listen", "build", sweep, "--protocol", protocol, "--out", site, *options)
    orders = {sit(browser, site, protocol, Ears(sweep), listener, answers) for listener in GRADES}
    assert len(orders) > 1
    rephase_cli("listen", "analyze", tmp_path / "site.key.json", answers)
    if protocol == "preference":
        rows = {(row["a"], row["b"]): row for row in rows_of(out / "preferences.csv")}
        shares = {
            pair: [round(3 * float(row[f"share_{side}"]), 6) for side in ("a", "neither", "b")]
            for pair, row in rows.items()
        }
        assert shares == {
            ("Original", "gla"): [1, 2, 0],
            ("Original", "spsi"): [3, 0, 0],
            ("gla", "spsi"): [2, 1, 0],
        }
        assert float(rows["gla", "spsi"]["p"]) == pytest.approx(scipy.stats.ttest_rel([1, 0, 1], [0, 0, 0]).pvalue)
    else:
        grades = np.array(list(GRADES.values())) + (protocol == "bs1116") * np.array([0, 0.1, 0.1])
        means = rows_of(out / "means.csv")
        assert tuple(row["method"] for row in means) == METHODS
        assert [float(row["mean"]) for row in means] == pytest.approx(grades.mean(axis=0))
        assert [float(row["ci95"]) for row in means] == pytest.approx(4.302653 * scipy.stats.sem(grades), abs=1e-5)
        assert float(rows_of(out / "tests.csv")[2]["p"]) == pytest.approx(
            scipy.stats.ttest_rel(grades[:, 1], grades[:, 2]).pvalue
        )
    timed = rows_of(out / ("choices.csv" if protocol == "preference" else "ratings.csv"))
    assert min(float(row["seconds"]) for row in timed) >= 0.1
    page = browser.new_page()
    page.goto((out / "report.html").as_uri())
    assert all(part in page.inner_text("body") for part in ("3 listeners", *GRADES))
    assert page.evaluate("document.images[0].naturalWidth") > 0


def test_any_id_survives_webmushras_unencoded_form(sweep, tmp_path, browser):
    rephase_cli("listen", "export", sweep, "--protocol", "mos", "--out", tmp_path / "web", "--items", 1)
    finish = yaml.safe_load(next((tmp_path / "web/configs").glob("*.yaml")).read_text())["pages"][-1]
    page = browser.new_page()  # as there: the content is HTML whose scripts run, and the field comes after it
    page.set_content(f"{finish['content']}<input id='{finish['questionnaire'][0]['name']}'>")
    kept = ["ann", "Zoë O'Neil", "李 a@b.c", 'x=1;y,"z"#']
    expected = {"R&D": "R_D", "a+b": "a_b", "100%22": "100_22", 'a\\"b': 'a_"b', "  ": ""} | {
        each: each for each in kept
    }
    for typed, saved in expected.items():
        page.fill("input", typed)
        body = "session=" + page.evaluate("JSON.stringify([document.querySelector('input').value, 'answers'])")
        assert json.loads(parse_qs(body)["session"][0]) == [saved, "answers"]


def test_the_folder_gives_nothing_away(sweep, tmp_path):
    site = tmp_path / "site"
    rephase_cli("listen", "build", sweep, "--protocol", "bs1116", "--out", site)
    key, sounds = json.loads((tmp_path / "site.key.json").read_text()), {}
    for path in filter(lambda path: path.is_file(), site.rglob("*")):
        text = path.read_text()
        sounds[path.stem] = [base64.b64decode(each) for each in re.findall(r'"(UklGR[^"]+)"', text)]
        assert not re.search(
            r"\b(gla|pghi|spsi|synthetic|speech)\b|https?:", path.name + re.sub(r'"UklGR[^"]+"', "", text)
        )
    files = [each for trial in sounds.values() for each in trial]
    assert len(set(files)) == len(files) == 3 * (12 + 2)
    assert len({each[:44] for each in files}) == 1
    assert len({path.stat().st_mtime for path in (site / "sounds").iterdir()}) == 1
    assert max(abs(soundfile.read(io.BytesIO(each))[0]).max() for each in files) == pytest.approx(0.89, abs=0.001)
    for trial in key["trials"]:
        ((position, method),) = [(index, name) for index, name in enumerate(trial["methods"]) if name != "Original"]
        source = soundfile.read(next(sweep.glob(f"{method}-*/audio/*{trial['item'][-10:]}.wav")))[0]
        stimulus = soundfile.read(io.BytesIO(sounds[trial["id"]][position]))[0]
        np.testing.assert_allclose(stimulus[200:-200], key["gain"] * source[200:-200], atol=1e-4)
    assert "answers may depend on it" in rephase_cli(
        "listen", "build", sweep, "--protocol", "mos", "--out", site, fails=True
    )
    inside = ["--out", tmp_path / "other", "--key", tmp_path / "other/key.json"]
    assert "outside" in rephase_cli("listen", "build", sweep, "--protocol", "mos", *inside, fails=True)
