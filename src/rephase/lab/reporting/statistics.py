"""Intervals, tests and the correction for making many."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from rephase.dsp.arrays import Array

ALPHA = 0.05
_MOST_PAIRED = 1000  # values of which every pair is formed


@dataclass(frozen=True)
class Estimate:
    """A mean with the half-width of its 95% interval, which is NaN for fewer than two values."""

    mean: float
    margin: float
    count: int

    def __str__(self) -> str:
        return self.text(_places(self.mean))

    def text(self, places: int) -> str:
        return f"{self.mean:.{places}f}" + ("" if math.isnan(self.margin) else f" ± {self.margin:.{places}f}")


@dataclass(frozen=True)
class PairedTest:
    first: str
    second: str
    difference: Estimate
    p: float
    corrected: float
    median: float  # of the differences
    rank_p: float
    rank_corrected: float


def _places(value: float) -> int:
    size = abs(value)
    if 0 < size < 0.1:
        return min(8, 2 - math.floor(math.log10(size)))
    return 1 if size >= 100 else 3 if 0.1 <= size < 5 else 2


def column_places(values: Iterable[float]) -> int:
    """Return one number of decimals for a column: a typical value's, and at most two more for the smallest."""
    sizes = sorted(abs(value) for value in values) or [0]
    typical = _places(sizes[len(sizes) // 2])
    return typical + min(2, max(0, _places(sizes[0]) - typical - 1))


def duration(seconds: float) -> str:
    if seconds >= 7200:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"


def number(value: float) -> str:
    return f"{value:.{_places(value)}f}"


def p_value(p: float) -> str:
    return "untested" if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def estimate(values: Sequence[float] | Array) -> Estimate:
    array = np.asarray(values, float)
    count = len(array)
    margin = stdtrit(count - 1, 1 - ALPHA / 2) * array.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
    return Estimate(float(array.mean()), float(margin), count)


def _two_sided(mean: float, error: float, freedom: float) -> float:
    if error == 0:
        return 1.0 if mean == 0 else 0.0
    return float(2 * stdtr(freedom, -abs(mean) / error))


def t_test(differences: Array) -> float:
    """The two-sided p of a mean of zero, or NaN for fewer than two values."""
    count = len(differences)
    return (
        _two_sided(differences.mean(), differences.std(ddof=1) / math.sqrt(count), count - 1) if count > 1 else math.nan
    )


def rank_test(differences: Array) -> float:
    """The two-sided p of Wilcoxon's signed-rank test, or NaN for fewer than two values. Zeros are dropped."""
    from scipy.stats import wilcoxon

    if len(differences) < 2:
        return math.nan
    unequal = differences[differences != 0]
    return float(wilcoxon(unequal).pvalue) if len(unequal) > 1 else 1.0


def rank_sum_test(first: Array, second: Array) -> float:
    """The two-sided p of Mann and Whitney's test of two independent samples."""
    from scipy.stats import mannwhitneyu

    return float(mannwhitneyu(first, second).pvalue) if min(len(first), len(second)) > 1 else math.nan


def typical_difference(first: Array, second: Array | None = None) -> float:
    """Hodges and Lehmann's estimate, which a rank test is about: of paired differences, or of two samples."""
    if second is not None:
        return float(np.median(np.subtract.outer(_thinned(first), _thinned(second))))
    values = _thinned(first[first != 0] if first.any() else first)
    return float(np.median(np.add.outer(values, values)[np.triu_indices(len(values))]) / 2)


def _thinned(values: Array) -> Array:
    return values if len(values) <= _MOST_PAIRED else np.quantile(values, np.linspace(0, 1, _MOST_PAIRED))


def lone_mover(values: Array) -> int | None:
    """The index of an outlier, by Grubbs's test at 1%, that moves the mean by more than the others' standard error."""
    if (count := len(values)) < 4:
        return None
    index = int(np.abs(values - values.mean()).argmax())
    others = np.delete(values, index)
    distance, deviation = abs(values[index] - others.mean()), others.std(ddof=1)
    is_outlier = distance > stdtrit(count - 2, 1 - 0.005 / count) * deviation * math.sqrt(count / (count - 1))
    is_visible = number(values.mean()) != number(others.mean())
    return index if is_outlier and is_visible and distance / count > deviation / math.sqrt(count - 1) else None


def welch_test(first: Array, second: Array) -> float:
    """The two-sided p of equal means in two independent samples."""
    if min(len(first), len(second)) < 2:
        return math.nan
    a, b = first.var(ddof=1) / len(first), second.var(ddof=1) / len(second)
    freedom = (a + b) ** 2 / (a**2 / (len(first) - 1) + b**2 / (len(second) - 1)) if a + b else 1
    return _two_sided(first.mean() - second.mean(), math.sqrt(a + b), freedom)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction. NaNs stay, and do not count."""
    tested = sorted((p, index) for index, p in enumerate(p_values) if not math.isnan(p))
    corrected, highest = [math.nan] * len(p_values), 0.0
    for rank, (p, index) in enumerate(tested):
        corrected[index] = highest = max(highest, min(1.0, p * (len(tested) - rank)))
    return corrected


def paired_tests(scores: Mapping[str, Array]) -> list[PairedTest]:
    """Every pair, corrected together. The arrays are aligned; a NaN drops its position from that pair."""
    differences = {(a, b): scores[a] - scores[b] for a, b in itertools.combinations(scores, 2)}
    usable = {pair: kept for pair, values in differences.items() if len(kept := values[~np.isnan(values)])}
    by_mean, by_rank = ([test(values) for values in usable.values()] for test in (t_test, rank_test))
    rows = zip(usable.items(), by_mean, holm(by_mean), by_rank, holm(by_rank), strict=True)
    return [
        PairedTest(*pair, estimate(values), p, corrected, float(np.median(values)), rank_p, rank_corrected)
        for (pair, values), p, corrected, rank_p, rank_corrected in rows
    ]
