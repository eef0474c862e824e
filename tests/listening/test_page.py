"""The page as listeners use it: on shared computers, by mouse, keyboard and touch. The answers are made up."""

import functools
import itertools
import json
import shutil

import pytest
from helpers import rephase_cli, rows_of

pytestmark = pytest.mark.exhaustive
PROTOCOLS = ["bs1116", "mos", "dmos", "preference"]
PHONE = {"viewport": {"width": 320, "height": 640}, "has_touch": True, "is_mobile": True}
# While `isHeld`, no sound comes out and the audio clock stands still.
HOLD = """
window.isHeld = true;
const resume = AudioContext.prototype.resume;
AudioContext.prototype.resume = function () { return isHeld ? this.suspend() : resume.call(this); };
"""


@pytest.fixture(scope="module")
def site(sweep, tmp_path_factory):
    """Builds a protocol's test once: three trials (two in BS.1116), with no training."""

    @functools.cache
    def build(protocol):
        folder = tmp_path_factory.mktemp(protocol) / "site"
        options = ["--methods", "gla", "spsi", "--items", 1, "--training", 0, "--max-seconds", 0.1]
        rephase_cli("listen", "build", sweep, "--protocol", protocol, "--out", folder, *options)
        return folder

    return build


@pytest.fixture
def computer(browser):
    """Returns a function that opens a test in a new tab of one browser, whose options the first call sets."""
    contexts, errors = [], []

    def open_tab(folder, script="", **options):
        if not contexts:
            contexts.append(browser.new_context(offline=True, **options))
        page = contexts[0].new_page()
        page.set_default_timeout(10_000)
        page.add_init_script(script)
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((folder / "index.html").as_uri())
        return page

    yield open_tab
    contexts[0].close()
    assert errors == []


def start(page, listener):
    page.fill("#listener", listener)
    page.click("#start")
    page.wait_for_selector("#play-A")
    return page


def listen(page, action="click"):
    page.wait_for_selector("#play-A")
    for button in page.locator("#sounds button").all():
        getattr(button, action)()
        page.wait_for_function(
            "id => $(id).style.getPropertyValue('--heard') === '100%'", arg=button.get_attribute("id")
        )


def rate(page, *grades):
    for grade in grades:
        listen(page)
        page.keyboard.type(str(grade))
        page.click("#next")


def saved(page, button="#save"):
    with page.expect_download() as download:
        page.click(button)
    return json.loads(download.value.path().read_text())


def go_on(page, listener):
    page.locator("#sittings li", has_text=listener).locator(".resume").click()
    return page


def grades(page):
    return page.locator("output").all_inner_texts()


def test_listeners_who_share_a_computer_keep_their_own_sittings(site, computer):
    ann, idle = computer(site("mos")), computer(site("mos"))
    rate(start(ann, "ann"), 1)
    ann.close()
    bo = computer(site("mos"))
    assert bo.is_hidden("#trial")
    assert "ann\nTrial 2 of 3" in bo.inner_text("#sittings")
    assert start(bo, "<b>o").inner_text("#name") == "<b>o"
    rate(bo, 2, 2)
    rate(start(idle, "cy"), 3)  # in a tab that was opened before the others began
    idle.click("#leave")
    rate(bo, 2)
    rate(go_on(idle, "ann"), 1, 1)
    files = [saved(idle), saved(bo), saved(go_on(computer(site("mos")), "cy"), "#save-early")]
    found = {file["listener"]: list(file["answers"].values()) for file in files}
    assert found == {"ann": [1, 1, 1], "<b>o": [2, 2, 2], "cy": [3]}


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_second_tab_never_takes_a_sitting_back(site, computer, is_frozen):
    script = "addEventListener('storage', (event) => event.stopImmediatePropagation())" * is_frozen
    first = start(computer(site("mos"), script), "ann")
    listen(first)
    first.keyboard.type("1")
    rate(go_on(computer(site("mos")), "ann"), 4, 4)
    if is_frozen:
        first.click("#next")
    first.wait_for_selector("text=went on in another tab")
    rate(first, 5)
    assert list(saved(first)["answers"].values()) == [4, 4, 5]


@pytest.mark.parametrize("script", ["", "Storage.prototype.setItem = () => { throw new Error('full'); }"])
def test_answers_outlive_a_failed_download_until_someone_erases_them(site, computer, script):
    page = start(computer(site("mos"), script), "ann")
    rate(page, 3, 4, 5)
    assert ("cannot store" in page.inner_text("#problem")) == bool(script)
    with page.expect_download() as download:
        page.click("#save")
    download.value.delete()
    page.click("#leave")
    start(page, "bo").click("#leave")
    erase = page.get_by_label("Erase: ann")
    erase.click()  # Playwright declines every question that nobody listens for
    page.fill("#listener", "Ann")
    page.click("#start")
    assert list(saved(go_on(page, "ann"))["answers"].values()) == [3, 4, 5]
    page.click("#leave")
    page.once("dialog", lambda dialog: dialog.accept())
    erase.click()
    assert page.locator("#sittings b").all_inner_texts() == ["bo"]


def test_a_sitting_that_an_earlier_release_left_goes_on(site, computer, tmp_path):
    folder = shutil.copytree(site("mos").parent, tmp_path / "copy")
    key = json.loads((folder / "site.key.json").read_text())
    order = [{"id": trial["id"], "swapped": False} for trial in key["trials"]]
    left = {"listener": "ann", "started": "2026-12-19T00:00:00.000Z", "order": order, "done": 2, "saved": False}
    left["answers"] = {trial["id"]: 2 for trial in order[:2]}
    page = computer(folder / "site")
    page.evaluate("entry => localStorage.setItem(...entry)", [f"listening-{key['test']}", json.dumps(left)])
    page.reload()
    rate(start(page, "bo"), 5)
    page.reload()
    rate(go_on(page, "ann"), 4)
    (folder / "answers.json").write_text(json.dumps(saved(page)))
    assert "1 listener\n" in rephase_cli("listen", "analyze", "site.key.json", "answers.json", cwd=folder) + "\n"
    rows = rows_of(folder / "site-results/ratings.csv")
    assert [(row["grade"], bool(row["seconds"])) for row in rows] == [("2.0", False), ("2.0", False), ("4.0", True)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_nothing_is_rated_unheard(site, computer, protocol):
    page = start(computer(site(protocol), HOLD), "ann")
    for key in [*"abcabc", "2", "Enter"]:
        page.keyboard.press(key)
    assert page.is_disabled("#next")
    assert page.locator(":checked").count() == 0
    page.keyboard.press("s")
    page.evaluate("isHeld = false")
    page.click("#play-A")
    if protocol != "mos":
        page.wait_for_function("() => !$('missing').textContent.includes('A')")
        assert "B" in page.inner_text("#missing")
        assert page.is_disabled("#next")
    assert page.inner_text("#position").startswith("Trial 1 ")
    rate(page, 2)
    (seconds,) = saved(page, "#save-early")["seconds"].values()
    assert seconds >= 0.1 * page.locator("#sounds button").count()


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_enter_on_a_button_presses_that_button(site, computer, protocol):
    page = start(computer(site(protocol)), "ann")
    listen(page)
    page.keyboard.type("2")
    for button in page.locator("#player button").all():
        button.evaluate("button => button.addEventListener('click', () => button.dataset.presses += 'x')")
        button.evaluate("button => button.dataset.presses = ''")
        button.focus()
        page.keyboard.press("Enter")
        page.keyboard.press("Enter")
        assert (button.get_attribute("data-presses"), page.inner_text("#position")[:7]) == ("xx", "Trial 1")
    page.keyboard.type("3")
    page.keyboard.press("Enter")
    assert page.inner_text("#position").startswith("Trial 2")


def test_a_typed_grade_is_the_grade(site, computer):
    page = start(computer(site("bs1116")), "ann")
    for typed, grade in {"4.2": "4.2", "3,7": "3.7", "2.25": "2.2", "43": "3.0", "4.21.5": "1.5", "7.2": "1.5"}.items():
        page.keyboard.type(f"b{typed}")
        assert grades(page) == [grade, "5.0"]


@pytest.mark.parametrize("protocol", PROTOCOLS[1:])
def test_a_decimal_is_no_answer_on_a_scale_without_them(site, computer, protocol):
    page = start(computer(site(protocol)), "ann")
    listen(page)
    page.keyboard.type("3.2")
    assert page.is_disabled("#next")
    assert page.inner_text("#missing").startswith("3.2 is not one of 1, 2, 3")


def test_moving_one_slider_leaves_the_other(site, computer):
    page = start(computer(site("bs1116")), "ann")
    listen(page)
    page.keyboard.type("b3.5c")
    page.keyboard.press("ArrowDown")
    assert (grades(page), page.is_disabled("#next")) == (["3.5", "4.9"], True)
    assert "put it back at 5.0" in page.inner_text("#missing")
    page.keyboard.press("ArrowUp")
    page.keyboard.press("Enter")
    assert [sorted(answer) for answer in saved(page, "#save-early")["answers"].values()] == [[3.5, 5]]


def assert_fits_a_finger(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    # All at once, since the next trial may appear in between.
    boxes = page.locator("button:visible").evaluate_all("all => all.map(b => b.getBoundingClientRect().toJSON())")
    for first, second in itertools.combinations(boxes, 2):
        gaps = [
            max(first[start] - second[start] - second[size], second[start] - first[start] - first[size])
            for start, size in (("x", "width"), ("y", "height"))
        ]
        assert max(gaps) >= 7.5


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_on_a_phone(site, computer, protocol):
    page = start(computer(site(protocol), **PHONE), "a-listener-whose-id-is-long@example.org" + "x" * 20)
    assert len({button.bounding_box()["y"] for button in page.locator("#player button").all()}) == 1
    while page.is_hidden("#end"):
        assert_fits_a_finger(page)
        listen(page, "tap")
        page.tap("#grade-C" if protocol == "bs1116" else ".option >> nth=2")
        assert grades(page) in ([], ["5.0", "3.0"])
        page.tap("#next")
    assert_fits_a_finger(page)
    page.tap("#leave")
    assert "not saved yet" in page.inner_text("#sittings")
    assert_fits_a_finger(page)
