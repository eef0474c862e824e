"""The measurements in the shape of the paper's table, each beside its published value."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.measurements import Measurements
from rephase.lab.reporting.statistics import Estimate, column_places, estimate, grubbs_outlier, leaders
from rephase.lab.reporting.summary import BOLD_NOTE, Table

Key = tuple[str, ...]
_HEADINGS = {"metric": "Measure", "khz": "Rate (kHz)", "snr": "Input SNR"}
_MOST_OUTLIERS = 4
_RIVALS = ("method", "first_stage")  # the fields whose values compete


@dataclass(frozen=True)
class Cell:
    measured: Estimate | None
    median: float | None
    printed: float | None
    divisor: float  # what puts the printed value in the measured one's units

    def text(self, with_interval: bool, places: int, instead: str | None) -> str:
        if self.measured is None:
            own = "n/a" if self.printed is not None else ""
        elif instead:
            own = instead
        else:
            own = self.measured.text(places) if with_interval else f"{self.measured.mean:.{places}f}"
        own += "" if self.median is None else f", median {self.median:.{places}f}"
        if self.printed is None:
            return own
        converted = f"{self.printed / self.divisor:.1f}, printed " if self.divisor != 1 else ""
        return f"{own} ({converted}{self.printed:g})"


class PaperTable:
    def __init__(self, experiment: Experiment, measurements: Measurements) -> None:
        self._experiment, self._measurements = experiment, measurements
        published = experiment.published
        printed_columns = [_key(name) for name in published.get("columns", [])]
        printed = {
            (_key(row), column): value
            for row, values in published.get("rows", {}).items()
            for column, value in zip(printed_columns, values, strict=False)
        }
        fields = [*experiment.rows, *experiment.columns]
        split = len(experiment.rows)
        self._scores = {
            (key[:split], key[split:]): scores
            for key, scores in measurements.where({"metric": measurements.shown}).groupby(fields, sort=False)
        }
        measured = {at: estimate(scores["value"].to_numpy()) for at, scores in self._scores.items()}
        medians = {at: float(scores["value"].median()) for at, scores in self._scores.items() if experiment.medians}
        self.rows = self._keys(experiment.rows, [row for row, _ in printed], {row for row, _ in measured})
        self.columns = self._keys(experiment.columns, printed_columns, {column for _, column in measured})
        self._shared = self._drop_repeated_rows({row for row, _ in printed})
        divisors = published.get("divide", {})
        self._cells = {
            at: Cell(measured.get(at), medians.get(at), printed.get(at), divisors.get(self._metric(*at), 1))
            for at in itertools.product(self.rows, self.columns)
        }

    def _keys(self, fields: Sequence[str], printed: list[Key], measured: set[Key]) -> list[Key]:
        own = itertools.product(*map(self._measurements.values_of, fields))
        keys = list(dict.fromkeys([*printed, *(key for key in own if key in measured)]))
        firsts = list(dict.fromkeys(key[0] for key in keys))
        return sorted(keys, key=lambda key: firsts.index(key[0]))

    def _drop_repeated_rows(self, kept: set[Key]) -> dict[Key, list[bool]]:
        """Keep one of the rows that show the same scores. Return which of each row's fields made no difference."""
        alike: dict[object, list[Key]] = defaultdict(list)
        for row in self.rows:
            parts = [self._scores[row, column] for column in self.columns if (row, column) in self._scores]
            content = frozenset(
                x for part in parts for x in zip(part["job"], part["item"], part["metric"], strict=True)
            )
            alike[row if row in kept or not content else content].append(row)
        self.rows = [rows[0] for rows in alike.values()]
        return {rows[0]: [len(set(values)) > 1 for values in zip(*rows, strict=True)] for rows in alike.values()}

    def _row_labels(self, row: Key) -> list[str]:
        labels = zip(self._labels(self._experiment.rows, row), self._shared[row], strict=True)
        return ["none" if is_shared else label for label, is_shared in labels]

    def _best(self, places: dict[str, int]) -> set[tuple[int, int]]:
        """Return the places of the leading methods' cells, among those that agree in all else."""
        fields, n_keys = [*self._experiment.rows, *self._experiment.columns], len(self._experiment.rows)
        rivals: dict[Key, dict[tuple[int, int], pd.Series]] = defaultdict(dict)
        oracles = []
        for (r, row), (c, column) in itertools.product(enumerate(self.rows), enumerate(self.columns, n_keys)):
            if (scores := self._scores.get((row, column))) is not None:
                rest = (x for field, x in zip(fields, row + column, strict=True) if field not in _RIVALS)
                rivals[self._metric(row, column), *rest][r, c] = scores.groupby(["data", "item"])["value"].mean()
                oracles += [(r, c)] * bool(scores["oracle"].any())
        best = set()
        for (metric, *_), cells in rivals.items():
            aligned = dict(zip(cells, pd.concat(cells.values(), axis=1).to_numpy().T, strict=True))
            best |= set(leaders(aligned, self._measurements.metrics[metric].higher_is_better, places[metric], oracles))
        return best

    def _metric(self, row: Key, column: Key) -> str:
        fields = dict(zip([*self._experiment.rows, *self._experiment.columns], [*row, *column], strict=True))
        return fields.get("metric") or self._measurements.shown[0]

    def _labels(self, fields: Sequence[str], key: Key) -> list[str]:
        return [self._measurements.label(field, value) for field, value in zip(fields, key, strict=True)]

    def _header(self) -> tuple[list[str], list[str]]:
        keys = [_HEADINGS.get(field, field.replace("_", " ").capitalize()) for field in self._experiment.rows]
        names = [", ".join(self._labels(self._experiment.columns, column)) for column in self.columns]
        is_iterations = self._experiment.columns == ["iterations"]
        return keys, [f"{name} it." for name in names] if is_iterations else names

    def as_text(self) -> Table:
        experiment, (keys, names) = self._experiment, self._header()
        means: dict[str, list[float]] = defaultdict(list)
        for at, cell in self._cells.items():
            means[self._metric(*at)] += [cell.measured.mean] if cell.measured else []
        places = {metric: column_places(values) for metric, values in means.items()}

        def text(row: Key, column: Key) -> str:
            metric = self._metric(row, column)
            return self._cells[row, column].text(experiment.intervals, places[metric], self._property(row, column))

        rows = [[*self._row_labels(row), *(text(row, column) for column in self.columns)] for row in self.rows]
        notes = ["Each cell is the measured value, then the paper's in brackets."] if experiment.published else []
        notes += ["Each cell is a mean with its 95% interval."] if experiment.intervals else []
        notes += [BOLD_NOTE]
        notes += [*experiment.notes, *self._measurements.notes, *(self._outlier_notes() if experiment.medians else [])]
        return Table([*keys, *names], rows, notes, self._best(places), len(keys))

    def _property(self, row: Key, column: Key) -> str | None:
        """Return the text of a cell whose mean would say nothing: the number of files, or their rates."""
        if (scores := self._scores.get((row, column))) is None:
            return None
        if (metric := self._metric(row, column)) == "rate":
            return ", ".join(f"{rate:g}" for rate in sorted(scores["value"].unique()))
        return str(len(scores)) if metric == "files" else None

    def _outlier_notes(self) -> list[str]:
        """Return a note for each outlier: a file that alone moves a mean."""
        moved: list[tuple[Key, str, str]] = []
        for (row, column), scores in self._scores.items():
            if row in self.rows and (index := grubbs_outlier(scores["value"].to_numpy())) is not None:
                metric = self._measurements.label("metric", self._metric(row, column))
                moved.append((row, metric, scores["item"].iloc[index]))
        counts = Counter((metric, item) for _, metric, item in dict.fromkeys(moved))
        return [
            f"{metric}: {item} alone moves the mean in {count} of the {len(self.rows)} rows."
            for (metric, item), count in counts.most_common(_MOST_OUTLIERS)
        ]

    def as_numbers(self) -> tuple[list[str], list[list[object]]]:
        """Return a header and rows for CSV. Each column is followed by its interval, median and published values."""
        keys, names = self._header()
        kinds = [
            "",
            *([" ci95"] * self._experiment.intervals),
            *([" median"] * self._experiment.medians),
            *([" published"] * bool(self._experiment.published)),
        ]
        kinds += [" as printed"] * bool(self._experiment.published.get("divide"))
        rows = []
        for row in self.rows:
            cells: list[object] = list(self._row_labels(row))
            for column in self.columns:
                cell = self._cells[row, column]
                values = {
                    "": self._property(row, column) or (cell.measured and cell.measured.mean),
                    " ci95": cell.measured and cell.measured.margin,
                    " median": cell.median,
                    " as printed": cell.printed,
                }
                values[" published"] = None if cell.printed is None else cell.printed / cell.divisor
                cells += [values[kind] for kind in kinds]
            rows.append(cells)
        return [*keys, *(name + kind for name in names for kind in kinds)], rows


def _key(name: object) -> Key:
    return tuple(str(name).split(" / "))
