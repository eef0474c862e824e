"""The measurements in the shape of the paper's table, each beside its published value."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.measurements import Measurements
from rephase.lab.reporting.statistics import Estimate, estimate, lone_mover, number
from rephase.lab.reporting.summary import Table

Key = tuple[str, ...]
_HEADINGS = {"metric": "Measure", "khz": "Rate (kHz)", "snr": "Input SNR"}
_MOST_OUTLIERS = 4


@dataclass(frozen=True)
class Cell:
    measured: Estimate | None
    median: float | None
    printed: float | None
    divisor: float  # what puts the printed value in the measured one's units

    def text(self, with_interval: bool, is_count: bool) -> str:
        if self.measured is None:
            own = "n/a" if self.printed is not None else ""
        else:
            own = (
                str(self.measured.count)
                if is_count
                else str(self.measured)
                if with_interval
                else number(self.measured.mean)
            )
        own += "" if self.median is None else f", median {number(self.median)}"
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
        rows = [
            self._labels(experiment.rows, row)
            + [
                self._cells[row, column].text(experiment.intervals, self._metric(row, column) == "files")
                for column in self.columns
            ]
            for row in self.rows
        ]
        notes = ["Each cell is the measured value, then the paper's in brackets."] if experiment.published else []
        notes += ["Each cell is a mean with its 95% interval."] if experiment.intervals else []
        notes += [*experiment.notes, *self._measurements.notes, *(self._outlier_notes() if experiment.medians else [])]
        return Table([*keys, *names], rows, notes, n_keys=len(keys))

    def _outlier_notes(self) -> list[str]:
        """Return a note for each outlier: a file that alone moves a mean."""
        counts: Counter[tuple[str, str]] = Counter()
        for at, scores in self._scores.items():
            if (index := lone_mover(scores["value"].to_numpy())) is not None:
                counts[self._measurements.label("metric", self._metric(*at)), scores["item"].iloc[index]] += 1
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
            cells: list[object] = list(self._labels(self._experiment.rows, row))
            for column in self.columns:
                cell = self._cells[row, column]
                mean = cell.measured and (
                    cell.measured.count if self._metric(row, column) == "files" else cell.measured.mean
                )
                values = {
                    "": mean,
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
