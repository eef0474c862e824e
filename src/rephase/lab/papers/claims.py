"""Checking what a paper's text claims against the measurements."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.measurements import Measurements
from rephase.lab.reporting import statistics
from rephase.lab.reporting.results import Metric
from rephase.lab.reporting.statistics import ALPHA, UNTESTED, holm, number, p_value
from rephase.lab.reporting.summary import Table

Selection = dict[str, Any]
Result = tuple[float, float]  # of one test: (advantage, p)
HOLDS, FAILS, UNSURE, UNMEASURED = "holds", "does not hold", "not significant", "not measured"
TOO_FEW = "too few files"  # for any of a claim's rank tests to be significant


class Tests(NamedTuple):
    by_means: Result
    by_ranks: Result
    least_rank_p: float  # that so many files allow


class Judgement(NamedTuple):
    """`advantage` and `p` are those of the comparison that is least favourable to the claim."""

    verdict: str
    advantage: float = math.nan
    p: float = math.nan

    def p_text(self) -> str:
        p = p_value(self.p)
        return p if p == UNTESTED else f"p {p}" if p.startswith("<") else f"p = {p}"

    def text(self, more: str = "") -> str:
        p = "" if self.verdict == UNTESTED else f", {self.p_text()}"
        return f"{self.verdict} ({'+' * (self.advantage >= 0)}{number(self.advantage)}{p}{more})"


@dataclass(frozen=True)
class ClaimResult:
    claim: str
    case: str
    metric: str
    by_means: Judgement
    by_ranks: Judgement

    def text(self) -> str:
        if self.by_means.verdict == UNMEASURED:
            return UNMEASURED
        if self.by_ranks.verdict == TOO_FEW:
            return self.by_means.text()
        if self.by_means.verdict == self.by_ranks.verdict:
            return self.by_means.text(f"; ranks {self.by_ranks.p_text()}")
        return f"{self.by_means.text()}; by ranks, {self.by_ranks.text()}"


def check_claims(experiment: Experiment, measurements: Measurements) -> list[ClaimResult]:
    checked = []
    for claim in experiment.claims:
        fields, where = claim.get("each", []), claim.get("where", {})
        cases = [
            [value for value in measurements.values_of(field) if value in where.get(field, [value])] for field in fields
        ]
        metrics = [None] if "metric" in claim.get("order", {}) else claim.get("metrics", measurements.shown)
        for values, metric in itertools.product(itertools.product(*cases), metrics):
            within = {
                **where,
                **dict(zip(fields, values, strict=True)),
                **({"metric": metric} if metric else {}),
            }
            tests = [
                _compare(measurements, within | first, second and within | second, claim)
                for first, second in _pairs(claim)
            ]
            label = measurements.label("metric", metric) if metric else "Verdict"
            by_means = judge([test and test.by_means for test in tests], claim.get("ties", False))
            by_ranks = judge([test and test.by_ranks for test in tests], claim.get("ties", False))
            if all(test and test.least_rank_p * len(tests) >= ALPHA for test in tests):
                by_ranks = by_ranks._replace(verdict=TOO_FEW)
            checked.append(ClaimResult(claim["text"], ", ".join(values), label, by_means, by_ranks))
    return checked


def _pairs(claim: Mapping[str, Any]) -> Iterator[tuple[Selection, Selection | None]]:
    """Yield (the selection that should be better, the one to compare it with). None stands for the threshold."""
    if "order" in claim:
        ((field, values),) = claim["order"].items()
        yield from itertools.pairwise({field: value} for value in values)
    else:
        yield from itertools.product(
            _expanded(claim["better"]), _expanded(claim["than"]) if "than" in claim else [None]
        )


def _expanded(selection: Any) -> list[Any]:
    """Expand a list of selections, and any field with several values, into selections with one value per field."""
    if isinstance(selection, list):
        return [single for part in selection for single in _expanded(part)]
    choices = (value if isinstance(value, list) else [value] for value in selection.values())
    return [dict(zip(selection, values, strict=True)) for values in itertools.product(*choices)]


def _compare(
    measurements: Measurements, first: Selection, second: Selection | None, claim: Mapping[str, Any]
) -> Tests | None:
    ours = measurements.by_file(first)
    theirs = pd.Series(claim["threshold"], ours.index) if second is None else measurements.by_file(second)
    return None if ours.empty or theirs.empty else compare_scores(ours, theirs, measurements.metrics[first["metric"]])


def compare_scores(ours: pd.Series, theirs: pd.Series, metric: Metric) -> Tests:
    """Return a t-test and a rank test of two sets of scores by file. They are paired, unless they share no file."""
    first, second = (scores.to_numpy() for scores in ours.align(theirs, join="inner"))
    if len(first):
        shift, least = statistics.hodges_lehmann(first - second), statistics.least_rank_p(len(first))
        p, rank_p = statistics.t_test(first, second), statistics.rank_test(first, second)
    else:
        first, second = ours.to_numpy(), theirs.to_numpy()
        shift, least = statistics.hodges_lehmann(first, second), statistics.least_rank_p(len(first), len(second))
        p, rank_p = statistics.welch_test(first, second), statistics.rank_sum_test(first, second)
    sign = 1 if metric.higher_is_better else -1
    return Tests((sign * float(first.mean() - second.mean()), p), (sign * shift, rank_p), least)


def judge(results: Sequence[Result | None], ties: bool) -> Judgement:
    """A claim fails if any comparison is significantly against it, and holds if all are significantly for it.

    With `ties` it says "no worse", and holds as soon as no advantage is negative. Holm's correction covers the
    claim's comparisons.
    """
    measured = [result for result in results if result is not None]
    if len(measured) < len(results):
        return Judgement(UNMEASURED)
    tests = [(advantage, p) for (advantage, _), p in zip(measured, holm([p for _, p in measured]), strict=True)]
    if against := [test for test in tests if test[0] < 0 and test[1] < ALPHA]:
        return Judgement(FAILS, *min(against))
    unsupported = [test for test in tests if not (test[0] >= 0 if ties else test[0] > 0 and test[1] < ALPHA)]
    if tested := [test for test in unsupported if not math.isnan(test[1])]:
        return Judgement(UNSURE, *min(tested))
    return Judgement(UNTESTED if unsupported else HOLDS, *min(unsupported or tests))


def claim_lines(results: list[ClaimResult]) -> list[str]:
    """Return one line for each claim, which counts the t-test's verdicts on its cases and metrics."""
    lines = []
    for claim in dict.fromkeys(result.claim for result in results):
        counts = Counter(result.by_means.verdict for result in results if result.claim == claim)
        verdicts = HOLDS, FAILS, UNSURE, UNTESTED, UNMEASURED
        parts = [f"{verdict} in {counts[verdict]}" for verdict in verdicts if verdict in counts]
        verdict = f"{', '.join(parts)} of {counts.total()} cases" if len(counts) > 1 else next(iter(counts))
        lines.append(f"{claim}: {verdict}.")
    return lines


def claims_table(results: list[ClaimResult]) -> Table:
    metrics = list(dict.fromkeys(result.metric for result in results))
    cases: dict[tuple[str, str], dict[str, str]] = {}
    for result in results:
        cases.setdefault((result.claim, result.case), {})[result.metric] = result.text()
    rows = [
        [f"{claim} ({case})" if case else claim, *(cells.get(metric, "") for metric in metrics)]
        for (claim, case), cells in cases.items()
    ]
    note = (
        "In brackets: the mean advantage and the corrected p of the comparison that is least favourable to the claim."
        " The rank test's p follows, with its own verdict if that differs."
    )
    if any(result.by_ranks.verdict == TOO_FEW for result in results):
        note += " A cell without that p has too few files for a corrected rank test to be significant."
    return Table(["The paper's claim", *metrics], rows, [note])
