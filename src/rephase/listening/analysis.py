"""Statistics of the counted answers. The listener is the unit: each one's grades are averaged first."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.lab.reporting.statistics import holm, t_test
from rephase.listening.answers import Sitting
from rephase.listening.design import REFERENCE


class Rating(NamedTuple):
    listener: str
    item: str
    method: str
    grade: float
    seconds: float | None


class Vote(NamedTuple):
    """A pair of methods in the key's order, and the `preferred` one, which is "" for neither."""

    listener: str
    item: str
    a: str
    b: str
    preferred: str
    seconds: float | None


@dataclass(frozen=True)
class Preference:
    """`shares` are those of the first method, of neither, and of the second."""

    first: str
    second: str
    shares: tuple[float, float, float]
    count: int
    p: float
    corrected: float


def ratings(key: Mapping[str, Any], sittings: Sequence[Sitting]) -> list[Rating]:
    """List each grade with its trial's time. In BS.1116 the hidden reference's grades are those of the original."""
    rows = []
    for sitting, trial in itertools.product(sittings, key["trials"]):
        if (answer := sitting.answers.get(trial["id"])) is not None:
            grades = answer if isinstance(answer, list) else [answer]
            graded = zip(trial["methods"][-len(grades) :], grades, strict=True)
            seconds = sitting.seconds.get(trial["id"])
            rows += [Rating(sitting.listener, trial["item"], method, float(grade), seconds) for method, grade in graded]
    return rows


def listener_means(key: Mapping[str, Any], sittings: Sequence[Sitting]) -> dict[str, Array]:
    """Map each method to one mean per listener, which is NaN for a listener who never graded it."""
    grades = defaultdict(list)
    for rating in ratings(key, sittings):
        grades[rating.method, rating.listener].append(rating.grade)
    return {
        method: np.array([np.mean(grades.get((method, sitting.listener), np.nan)) for sitting in sittings])
        for method in (REFERENCE, *key["methods"])
        if any((method, sitting.listener) in grades for sitting in sittings)
    }


def choices(key: Mapping[str, Any], sittings: Sequence[Sitting]) -> list[Vote]:
    order, rows = [REFERENCE, *key["methods"]], []
    for sitting, trial in itertools.product(sittings, key["trials"]):
        if (answer := sitting.answers.get(trial["id"])) is not None:
            first, second = sorted(trial["methods"], key=order.index)
            preferred = "" if answer == "neither" else trial["methods"][answer]
            rows.append(
                Vote(sitting.listener, trial["item"], first, second, preferred, sitting.seconds.get(trial["id"]))
            )
    return rows


def preferences(key: Mapping[str, Any], sittings: Sequence[Sitting]) -> list[Preference]:
    """Each pair's shares over all trials, with a paired t-test of each listener's shares for its two methods."""
    votes: dict[tuple[str, str], dict[str, Counter[str]]] = defaultdict(lambda: defaultdict(Counter))
    for vote in choices(key, sittings):
        votes[vote.a, vote.b][vote.listener][vote.preferred] += 1
    pairs = [pair for pair in itertools.combinations([REFERENCE, *key["methods"]], 2) if pair in votes]
    p_values = [t_test(np.array([(own[a] - own[b]) / own.total() for own in votes[a, b].values()])) for a, b in pairs]
    found = []
    for (a, b), p, corrected in zip(pairs, p_values, holm(p_values), strict=True):
        total = sum(votes[a, b].values(), Counter[str]())
        count = total.total()
        found.append(Preference(a, b, (total[a] / count, total[""] / count, total[b] / count), count, p, corrected))
    return found
