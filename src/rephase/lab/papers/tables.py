"""The measurements in the shape of the paper's table, each beside its published value."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import pandas as pd

from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.measurements import Measurements
from rephase.lab.reporting.statistics import Estimate, column_places, counted, estimate, grubbs_outlier, leaders
from rephase.lab.reporting.summary import BOLD_NOTE, ORACLE_NOTE, Table

Key = tuple[str, ...]  # a value for each of the rows' fields, of the columns', or of both
TOLERANCE = 0.05  # the share of a published value by which a mean may miss it, and still match
_HEADINGS = {"metric": "Measure", "khz": "Rate (kHz)", "snr": "Input SNR"}
_MOST_OUTLIERS = 4
_RIVALS = ("method", "first_stage")  # the fields whose values compete


@dataclass(frozen=True, eq=False)
class Cell:
    metric: str
    rows: pd.DataFrame  # of `Measurements.frame`. It is empty if nothing was measured.
    printed: Decimal | None
    divisor: float  # what puts the printed value in the measured one's units

    @cached_property
    def by_file(self) -> pd.Series:
        return self.rows.groupby(["data", "item"], sort=False)["value"].mean()

    @cached_property
    def measured(self) -> Estimate | None:
        return None if self.rows.empty else estimate(self.by_file.to_numpy())

    @property
    def published(self) -> float | None:
        return None if self.printed is None else float(self.printed) / self.divisor

    @property
    def listing(self) -> str | None:
        """The text of a cell whose mean would say nothing: the number of files, or their rates."""
        if self.rows.empty or self.metric not in ("rate", "files"):
            return None
        rates = (f"{rate:g}" for rate in sorted(self.by_file.unique()))
        return ", ".join(rates) if self.metric == "rate" else str(len(self.by_file))

    @property
    def is_matched(self) -> bool | None:
        """Whether the measured value matches the published one, or None if one of them is missing."""
        if self.measured is None or self.printed is None:
            return None
        if self.listing:
            return self.listing == str(self.printed)
        printed, rounding = float(self.printed), 0.5 * 10 ** int(self.printed.as_tuple().exponent)
        return abs(self.measured.mean * self.divisor - printed) <= max(TOLERANCE * abs(printed), rounding)

    def text(self, places: int, with_interval: bool = False, with_median: bool = False) -> str:
        if self.measured is None:
            own = "n/a" if self.printed is not None else ""
        else:
            own = self.listing or (self.measured.text(places) if with_interval else f"{self.measured.mean:.{places}f}")
            own += f", median {self.by_file.median():.{places}f}" if with_median else ""
        if self.printed is None:
            return own
        converted = f"{self.published:.1f}, printed " if self.divisor != 1 else ""
        return f"{own} ({'≠ ' * (self.is_matched is False)}{converted}{self.printed:f})"


def field_heading(field: str) -> str:
    return _HEADINGS.get(field, field.replace("_", " ").capitalize())


class PaperTable:
    """`cells` has a key for each row and column: the row's key followed by the column's, as in `fields`."""

    def __init__(self, experiment: Experiment, measurements: Measurements) -> None:
        self.experiment, self.measurements = experiment, measurements
        self.fields, n_keys = [*experiment.rows, *experiment.columns], len(experiment.rows)
        printed_rows = {_key(row): values for row, values in experiment.published.get("rows", {}).items()}
        printed_columns = [_key(name) for name in experiment.published.get("columns", [])]
        printed = {
            row + column: Decimal(value)
            for row, values in printed_rows.items()
            for column, value in zip(printed_columns, values, strict=False)
        }
        shown = measurements.where({"metric": measurements.shown})
        measured = dict(list(shown.groupby(self.fields, sort=False)))
        self.rows = self._keys(experiment.rows, list(printed_rows), {key[:n_keys] for key in measured})
        self.columns = self._keys(experiment.columns, printed_columns, {key[n_keys:] for key in measured})
        self.cells: dict[Key, Cell] = {}
        for key in (row + column for row in self.rows for column in self.columns):
            metric = dict(zip(self.fields, key, strict=True)).get("metric") or measurements.shown[0]
            divisor = float(experiment.published.get("divide", {}).get(metric, 1))
            self.cells[key] = Cell(metric, measured.get(key, shown.iloc[:0]), printed.get(key), divisor)
        self._is_irrelevant = self._drop_repeated_rows(set(printed_rows))
        means: dict[str, list[float]] = defaultdict(list)
        for cell in self.cells.values():
            means[cell.metric] += [cell.measured.mean] if cell.measured else []
        self.places = {metric: column_places(values) for metric, values in means.items()}

    def _keys(self, fields: Sequence[str], printed: list[Key], measured: set[Key]) -> list[Key]:
        own = itertools.product(*map(self.measurements.values_of, fields))
        keys = list(dict.fromkeys([*printed, *(key for key in own if key in measured)]))
        firsts = list(dict.fromkeys(key[0] for key in keys))
        return sorted(keys, key=lambda key: firsts.index(key[0]))

    def _drop_repeated_rows(self, kept: set[Key]) -> dict[Key, list[bool]]:
        """Keep one of the rows that show the same scores. Return which of each row's fields made no difference."""
        alike: dict[object, list[Key]] = defaultdict(list)
        for row in self.rows:
            parts = (self.cells[row + column].rows[["job", "item", "metric"]] for column in self.columns)
            content = frozenset(score for part in parts for score in part.itertuples(index=False, name=None))
            alike[row if row in kept or not content else content].append(row)
        self.rows = [rows[0] for rows in alike.values()]
        self.cells = {row + column: self.cells[row + column] for row in self.rows for column in self.columns}
        return {rows[0]: [len(set(values)) > 1 for values in zip(*rows, strict=True)] for rows in alike.values()}

    def _labels(self, fields: Sequence[str], key: Key) -> list[str]:
        return [self.measurements.label(field, value) for field, value in zip(fields, key, strict=True)]

    def groups(self, varying: Sequence[str]) -> list[dict[Key, Cell]]:
        """Return the measured cells, in groups that differ only in the `varying` fields."""
        groups: dict[Key, dict[Key, Cell]] = defaultdict(dict)
        for key, cell in self.cells.items():
            if cell.measured:
                rest = (value for field, value in zip(self.fields, key, strict=True) if field not in varying)
                groups[tuple(rest)][key] = cell
        return list(groups.values())

    def _leaders(self, rivals: dict[Key, Cell]) -> list[Key]:
        metric = next(iter(rivals.values())).metric
        aligned = pd.concat([cell.by_file for cell in rivals.values()], axis=1).to_numpy().T
        oracles = [key for key, cell in rivals.items() if cell.rows["oracle"].any()]
        higher_is_better = self.measurements.metrics[metric].higher_is_better
        return leaders(dict(zip(rivals, aligned, strict=True)), higher_is_better, self.places[metric], oracles)

    def _row_labels(self, row: Key) -> list[str]:
        labels = zip(self._labels(self.experiment.rows, row), self._is_irrelevant[row], strict=True)
        return ["none" if is_irrelevant else label for label, is_irrelevant in labels]

    def _header(self) -> tuple[list[str], list[str]]:
        names = [", ".join(self._labels(self.experiment.columns, column)) for column in self.columns]
        is_iterations = self.experiment.columns == ["iterations"]
        return list(map(field_heading, self.experiment.rows)), [name + " it." * is_iterations for name in names]

    def as_text(self) -> Table:
        experiment, (keys, names) = self.experiment, self._header()
        texts = {
            key: cell.text(self.places[cell.metric], experiment.intervals, experiment.medians)
            for key, cell in self.cells.items()
        }
        rows = [[*self._row_labels(row), *(texts[row + column] for column in self.columns)] for row in self.rows]
        contests = [rivals for rivals in self.groups(_RIVALS) if len(rivals) > 1]
        best = {
            (self.rows.index(key[: len(keys)]), len(keys) + self.columns.index(key[len(keys) :]))
            for rivals in contests
            for key in self._leaders(rivals)
        }
        on_brackets = (
            "Each cell is the measured value, then the paper's in brackets."
            f" ≠ marks one that is missed by more than {TOLERANCE:.0%}, and by more than its rounding."
        )
        notes = [
            *[on_brackets] * bool(experiment.published),
            *["Each cell is a mean with its 95% interval."] * experiment.intervals,
            *[f"{BOLD_NOTE} {ORACLE_NOTE}"] * bool(contests),
            *experiment.notes,
            *self.measurements.notes,
            *(self._outlier_notes() if experiment.medians else []),
        ]
        return Table([*keys, *names], rows, notes, best, len(keys))

    def _outlier_notes(self) -> list[str]:
        """Return a note for each outlier: a file that alone moves a mean."""
        moved: list[tuple[Key, str, str]] = []
        for key, cell in self.cells.items():
            if (index := grubbs_outlier(cell.rows["value"].to_numpy())) is not None:
                metric = self.measurements.label("metric", cell.metric)
                moved.append((key[: len(self.experiment.rows)], metric, cell.rows["item"].iloc[index]))
        counts = Counter((metric, item) for _, metric, item in dict.fromkeys(moved))
        return [
            f"{metric}: {item} alone moves the mean in {count} of the {counted(len(self.rows), 'row')}."
            for (metric, item), count in counts.most_common(_MOST_OUTLIERS)
        ]

    def as_numbers(self) -> tuple[list[str], list[list[object]]]:
        """Return a header and rows for CSV. Each column is followed by its interval, median and published values."""
        experiment, (keys, names) = self.experiment, self._header()
        suffixes = [
            "",
            *[" ci95"] * experiment.intervals,
            *[" median"] * experiment.medians,
            *[" published"] * bool(experiment.published),
            *[" as printed"] * ("divide" in experiment.published),
            *[" matched"] * bool(experiment.published),
        ]
        rows = []
        for row in self.rows:
            cells: list[object] = list(self._row_labels(row))
            for cell in (self.cells[row + column] for column in self.columns):
                values = {
                    "": cell.listing or (cell.measured and cell.measured.mean),
                    " ci95": cell.measured and cell.measured.margin,
                    " median": cell.measured and float(cell.by_file.median()),
                    " published": cell.published,
                    " as printed": None if cell.printed is None else float(cell.printed),
                    " matched": cell.is_matched,
                }
                cells += [values[suffix] for suffix in suffixes]
            rows.append(cells)
        return [*keys, *(name + suffix for name in names for suffix in suffixes)], rows


def _key(name: str) -> Key:
    return tuple(name.split(" / "))
