"""Intervals, tests and the correction for making many, and numbers as text. A p that does not exist is NaN."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy  # loads scipy.stats, which is slow, at its first use

from rephase.dsp.arrays import Array

ALPHA = 0.05
UNTESTED = "untested"
Name = TypeVar("Name")
_ROUNDING = 1e-6  # of a score's size: a few units in the last place of float32, in which some metrics work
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


def counted(count: int, noun: str) -> str:
    """Return the count with its noun, as in "1 file" and "1,200 files"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def p_value(p: float) -> str:
    return UNTESTED if math.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.3f}"


def _rounding_error(first: Array, second: Array | float) -> Array:
    return np.asarray(_ROUNDING * np.maximum(np.abs(first), np.abs(second)))


def _varies(first: Array, second: Array | float = 0.0) -> bool:
    """Whether the paired differences vary by more than rounding. If not, no variance can be estimated."""
    differences, error = first - second, _rounding_error(first, second)
    return len(differences) > 1 and bool((differences - error).max() > (differences + error).min())


def estimate(values: Sequence[float] | Array) -> Estimate:
    """Return the mean with Student's t interval."""
    array, count = np.asarray(values, float), len(values)
    margin = scipy.stats.t.isf(ALPHA / 2, count - 1) * array.std(ddof=1) / math.sqrt(count) if count > 1 else math.nan
    return Estimate(float(array.mean()), float(margin), count)


def t_test(first: Array, second: Array | float = 0.0) -> float:
    """Return the two-sided p of the paired t-test, or NaN if the differences do not vary."""
    return float(scipy.stats.ttest_1samp(first - second, 0).pvalue) if _varies(first, second) else math.nan


def welch_test(first: Array, second: Array) -> float:
    """Return the two-sided p of equal means in two independent samples, or NaN if neither varies."""
    if min(len(first), len(second)) < 2 or not (_varies(first) or _varies(second)):
        return math.nan
    moments = [moment for sample in (first, second) for moment in (sample.mean(), sample.std(ddof=1), len(sample))]
    return float(scipy.stats.ttest_ind_from_stats(*moments, equal_var=False).pvalue)


def rank_test(first: Array, second: Array | float = 0.0) -> float:
    """Return the two-sided p of Wilcoxon's signed-rank test, or NaN for one pair, or if no pair differs."""
    differences = np.asarray(first - second, float)
    unequal = differences[np.abs(differences) > _rounding_error(first, second)]
    if len(differences) < 2 or not len(unequal):
        return math.nan
    tied = np.round(unequal / np.abs(unequal).max(), 12)  # or rounding errors would rank equal differences
    return float(scipy.stats.wilcoxon(tied).pvalue) if len(tied) > 1 else 1.0


def least_rank_p(count: int, other_count: int | None = None) -> float:
    """Return the least p that ranks can give so many pairs, or two independent samples of these sizes."""
    orders: int = 2**count if other_count is None else math.comb(count + other_count, count)
    return 2 / orders


def fewest_for_ranks(n_tests: int) -> int:
    """Return the fewest pairs with which one of so many signed-rank tests can be significant, once corrected."""
    return next(count for count in itertools.count(1) if n_tests * least_rank_p(count) < ALPHA)


def rank_sum_test(first: Array, second: Array) -> float:
    """Return the two-sided p of Mann and Whitney's test of two independent samples, or NaN if all values are equal."""
    if min(len(first), len(second)) < 2 or not _varies(np.concatenate([first, second])):
        return math.nan
    return float(scipy.stats.mannwhitneyu(first, second).pvalue)


def hodges_lehmann(first: Array, second: Array | None = None) -> float:
    """Return the shift that a rank test is about: that of paired differences, or between two samples."""
    if second is not None:
        return float(np.median(np.subtract.outer(_quantiles(first), _quantiles(second))))
    values = _quantiles(first[first != 0] if first.any() else first)
    return float(np.median(np.add.outer(values, values)[np.triu_indices(len(values))]) / 2)


def _quantiles(values: Array) -> Array:
    """Return the values, or if they are too many to pair, their quantiles."""
    return values if len(values) <= _MOST_PAIRED else np.quantile(values, np.linspace(0, 1, _MOST_PAIRED))


def grubbs_outlier(values: Array) -> int | None:
    """Return the index of an outlier, at 1%, if it moves the mean by more than the others' standard error."""
    if (count := len(values)) < 4:
        return None
    index = int(np.abs(values - values.mean()).argmax())
    others = np.delete(values, index)
    distance, deviation = abs(values[index] - others.mean()), others.std(ddof=1)
    is_outlier = distance > scipy.stats.t.isf(0.005 / count, count - 2) * deviation * math.sqrt(count / (count - 1))
    is_visible = number(values.mean()) != number(others.mean())
    return index if is_outlier and is_visible and distance / count > deviation / math.sqrt(count - 1) else None


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction. NaNs stay, and do not count."""
    tested = sorted((p, index) for index, p in enumerate(p_values) if not math.isnan(p))
    corrected, highest = [math.nan] * len(p_values), 0.0
    for rank, (p, index) in enumerate(tested):
        corrected[index] = highest = max(highest, min(1.0, p * (len(tested) - rank)))
    return corrected


def _pairs(scores: Mapping[Name, Array]) -> dict[tuple[Name, Name], tuple[Array, Array]]:
    """Return the scores of every two names, at the positions where neither is NaN."""
    pairs = {}
    for first, second in itertools.combinations(scores, 2):
        if (shared := ~np.isnan(scores[first] - scores[second])).any():
            pairs[first, second] = scores[first][shared], scores[second][shared]
    return pairs


def paired_tests(scores: Mapping[str, Array]) -> list[PairedTest]:
    """Test every pair, corrected together. The arrays are aligned; a NaN drops its position from that pair."""
    pairs = _pairs(scores)
    by_mean, by_rank = ([test(*pair) for pair in pairs.values()] for test in (t_test, rank_test))
    rows = zip(pairs.items(), by_mean, holm(by_mean), by_rank, holm(by_rank), strict=True)
    return [
        PairedTest(*names, estimate(a - b), p, corrected, float(np.median(a - b)), rank_p, rank_corrected)
        for (names, (a, b)), p, corrected, rank_p, rank_corrected in rows
    ]


def leaders(
    scores: Mapping[Name, Array], higher_is_better: bool, places: int, oracles: Collection[Name] = ()
) -> list[Name]:
    """Return the best mean's name with those that it does not beat, if that group has a lead.

    It has if each of them beats all the rest and none of the group, and they are at most half of all, rounded up.
    To beat another, a mean must be better at `places` decimals, and by the corrected t-test of `paired_tests`.
    The `oracles` do not compete.
    """
    pairs, sign = _pairs(scores), 1 if higher_is_better else -1
    corrected = holm([t_test(*pair) for pair in pairs.values()])
    significant = {frozenset(names) for names, p in zip(pairs, corrected, strict=True) if p < ALPHA}
    means = {name: sign * round(float(np.nanmean(scores[name])), places) for name in scores if name not in oracles}

    def beats(first: Name, second: Name) -> bool:
        return means[first] > means[second] and frozenset((first, second)) in significant

    beaten = [name for name in means if beats(max(means, key=means.__getitem__), name)]
    ahead = [name for name in means if name not in beaten]
    is_apart = all(beats(first, second) == (second in beaten) for first, second in itertools.product(ahead, means))
    return ahead if beaten and is_apart and len(ahead) <= math.ceil(len(means) / 2) else []
