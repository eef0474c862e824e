"""Reading listeners' answers, and naming every one that cannot be counted."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rephase import migrations
from rephase.data.audio import visible_files
from rephase.data.tables import parse_number, read_records
from rephase.errors import InputError, check_number
from rephase.files import read_json
from rephase.lab.reporting.statistics import counted
from rephase.listening.design import REFERENCE
from rephase.listening.webmushra import LISTENER_COLUMN, SOUND_CHECK

_MOST_BYTES = 2**27
_UNGRADED = [5, 5]  # where the sliders of a BS.1116 trial start
_LEAST_SECONDS = 2  # nobody plays and compares three sounds in less
_SKIPPED = object()  # in place of an answer


@dataclass(frozen=True)
class Sitting:
    """One listener's answers by trial id: a grade; for BS.1116 one per stimulus after A; or the preferred index.

    `seconds` has the time that each trial took, where the file tells.
    """

    listener: str
    origin: str
    answers: dict[str, Any]
    seconds: dict[str, Any] = field(default_factory=dict)


def read_key(path: Path) -> dict[str, Any]:
    key = migrations.listening_key(read_json(path), path)
    if not {"test", "protocol", "methods", "trials", "training", "data"} <= key.keys():
        raise InputError(f"{path} is not a key. The key is the .key.json file beside the test's folder.")
    return key


def collect(
    key: Mapping[str, Any], paths: Sequence[Path], allow_partial: bool = False, max_misses: float = 15
) -> tuple[list[Sitting], list[str]]:
    """Return the sittings to count, and a line about everything else.

    A listener may mark the hidden reference down in `max_misses` percent of the trials. At 100, nobody is screened.
    """
    check_number("--max-misses", max_misses, 0, 100)
    sittings, notes = [], []
    for path in _files(paths):
        try:
            found = list(_read(path, key))
        except InputError as error:
            notes.append(f"Not counted: {error}")
            continue
        for sitting in found:
            if isinstance(sitting, str):
                notes.append(f"Not counted: {sitting}")
            elif problem := _invalid(sitting, key):
                notes.append(f"Not counted: {sitting.origin} {problem}.")
            else:
                sittings.append(sitting)
    kept = []
    for sitting in _one_per_listener(sittings, notes):
        done, total = len(sitting.answers), len(key["trials"])
        if done < total:
            notes.append(
                f"{'Counted' if allow_partial and done else 'Not counted'}: "
                f"{sitting.origin} is partial, with {done} of {counted(total, 'trial')}."
            )
        if done == total or (allow_partial and done):
            if reason := _fails_screening(sitting, key, max_misses):
                notes.append(f"Dropped: {sitting.listener} {reason}.")
            else:
                kept.append(sitting)
    return kept, notes


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.exists():
            raise InputError(f"There is no file or folder {path}.")
        found = visible_files(path, frozenset({".json", ".csv"})) if path.is_dir() else [path]
        yield from (entry for entry in found if not entry.name.endswith(".key.json"))


def _read(path: Path, key: Mapping[str, Any]) -> Iterator[Sitting | str]:
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is too large to hold answers.")
    if path.suffix.lower() == ".csv":
        yield from _read_webmushra(path, key)
        return
    content = migrations.listening_answers(read_json(path), path)
    if content.get("test") != key["test"]:
        raise InputError(f"{path} is foreign: it belongs to another test.")
    listener, answers, seconds = map(content.get, ("listener", "answers", "seconds"))
    if not (isinstance(listener, str) and listener.strip() and isinstance(answers, dict) and isinstance(seconds, dict)):
        raise InputError(f"{path} is damaged: it lacks the listener, the answers or their times.")
    yield Sitting(listener.strip(), str(path), answers, seconds)


def _read_webmushra(path: Path, key: Mapping[str, Any]) -> Iterator[Sitting | str]:
    """webMUSHRA appends every sitting to one file. A trial that comes again starts the listener's next one."""
    trials, training = {t["id"]: t for t in key["trials"]}, {SOUND_CHECK, *(t["id"] for t in key["training"])}
    by_listener: dict[str, list[dict[str, dict[str, str]]]] = defaultdict(lambda: [{}])
    foreign = nameless = 0
    for row in (rows := read_records(path, ["session_test_id"])):
        if row["session_test_id"].lower() != key["test"]:
            foreign += 1
        elif not row.get(LISTENER_COLUMN):
            nameless += 1
        elif (trial := row.get("trial_id", "").lower()) not in training:
            own = by_listener[row[LISTENER_COLUMN]]
            own += [{}] if trial in own[-1] else []
            own[-1][trial] = row
    if foreign:
        yield f"{counted(foreign, 'row')} of {path} from another test."
    if nameless:
        yield f"{counted(nameless, 'row')} of {path} without a listener id."
    if not (foreign or nameless or by_listener or any(SOUND_CHECK in row.values() for row in rows)):
        yield f"{path} holds no answers."
    for listener, own in by_listener.items():
        for number, rated in enumerate(own, start=1):
            answers = {
                trial: _webmushra_answer(row, trials.get(trial), key["protocol"]) for trial, row in rated.items()
            }
            origin = f"{path} ({listener}{f', sitting {number}' if len(own) > 1 else ''})"
            given = {trial: answer for trial, answer in answers.items() if answer is not _SKIPPED}
            if skipped := len(answers) - len(given):
                yield f"{counted(skipped, 'trial')} of {origin}, skipped: left at 5 and 5 in under {_LEAST_SECONDS} s."
            yield Sitting(listener, origin, given, {trial: _webmushra_seconds(rated[trial]) for trial in given})


def _webmushra_seconds(row: Mapping[str, str]) -> float:
    """Return the time that the row's trial took, or NaN if it has none."""
    try:
        return parse_number(row["rating_time"]) / 1000
    except (KeyError, ValueError):
        return math.nan


def _webmushra_answer(row: Mapping[str, str], trial: Mapping[str, Any] | None, protocol: str) -> Any:
    """Return the row's answer, or None if it holds none. webMUSHRA lets a BS.1116 trial be skipped unheard."""
    try:
        if protocol == "mos":
            return parse_number(row["stimuli_rating"])
        hidden, processed = (parse_number(row[f"rating_{name}_score"]) for name in ("reference", "non_reference"))
        if [hidden, processed] == _UNGRADED and _webmushra_seconds(row) < _LEAST_SECONDS:
            return _SKIPPED
    except (KeyError, ValueError):
        return None
    return trial and [hidden if method == REFERENCE else processed for method in trial["methods"][1:]]


def _is_grade(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value <= 5


def _invalid(sitting: Sitting, key: Mapping[str, Any]) -> str:
    known = {trial["id"] for trial in key["trials"]}
    for trial, answer in sitting.answers.items():
        if trial not in known:
            return f"is foreign: this test has no trial {trial!r}"
        if key["protocol"] == "bs1116":
            is_valid = isinstance(answer, list) and len(answer) == 2 and all(map(_is_grade, answer))
        elif key["protocol"] == "preference":
            is_valid = answer == "neither" or (type(answer) is int and answer in (0, 1))
        else:
            is_valid = _is_grade(answer) and answer == round(answer)
        if not is_valid:
            return f"is damaged: its answer to trial {trial} is {answer!r}"
    return ""


def _one_per_listener(sittings: list[Sitting], notes: list[str]) -> Iterator[Sitting]:
    """Keep each listener's fullest sitting, of which the others must be copies or parts. If not, keep none."""
    by_listener: dict[str, list[Sitting]] = defaultdict(list)
    for sitting in sittings:
        by_listener[unicodedata.normalize("NFC", sitting.listener).casefold()].append(sitting)
    for own in by_listener.values():
        fullest = max(own, key=lambda sitting: len(sitting.answers))
        others = [sitting for sitting in own if sitting is not fullest]
        if all(fullest.answers.get(trial) == answer for other in others for trial, answer in other.answers.items()):
            notes += [f"Not counted: {other.origin} is a duplicate of {fullest.origin}." for other in others]
            yield fullest
        else:
            origins = " and ".join(sitting.origin for sitting in own)
            notes.append(
                f"Not counted: {origins} are sittings from {fullest.listener} that disagree. "
                "Keep one, or if two people took the same id, change it in one's answers."
            )


def _fails_screening(sitting: Sitting, key: Mapping[str, Any], max_misses: float) -> str:
    """Return why a BS.1116 listener has not shown that they can find the hidden reference, or "" if they have."""
    if key["protocol"] != "bs1116" or max_misses == 100:
        return ""
    trials = [trial for trial in key["trials"] if trial["id"] in sitting.answers]
    if all(answer == _UNGRADED for answer in sitting.answers.values()):
        return "left both grades at 5 in every trial (--max-misses 100 keeps everyone)"
    misses = sum(sitting.answers[trial["id"]][trial["methods"][1:].index(REFERENCE)] < 5 for trial in trials)
    if 100 * misses > max_misses * len(trials) + 1e-9:
        share = f"{misses} of {counted(len(trials), 'trial')}"
        return f"marked the hidden reference down in {share}, over {max_misses:g}% (--max-misses)"
    return ""
