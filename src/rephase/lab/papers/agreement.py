"""How far a table agrees with the published one, in its values and their order, and why any is not measured."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rephase.lab.papers.claims import compare_scores
from rephase.lab.papers.measurements import OTHER, PROPERTIES
from rephase.lab.papers.tables import TOLERANCE, Cell, Key, PaperTable, field_heading
from rephase.lab.reporting.results import first_few
from rephase.lab.reporting.statistics import ALPHA, counted, holm

_MOST_SWAPS = 5  # that a line names
_UNITS = {"iterations": " it.", "khz": " kHz"}


class PublishedOrder(NamedTuple):
    """Two cells that differ in one field, of which the paper puts `ahead` first. The advantages are that one's."""

    field: str
    case: str
    ahead: str
    behind: str
    published_advantage: float
    advantage: float
    p_holm: float
    matched: bool


def published_orders(table: PaperTable) -> list[PublishedOrder]:
    """Return every such pair of measured cells. The t-tests of one field are corrected together."""
    orders = []
    for field in (field for field in table.fields if field != "metric"):
        uncorrected = list(_orders_by(table, field))
        corrected = holm([order.p_holm for order in uncorrected])
        orders += [order._replace(p_holm=p) for order, p in zip(uncorrected, corrected, strict=True)]
    return orders


def _label(table: PaperTable, field: str, value: str) -> str:
    return table.measurements.label(field, value) + _UNITS.get(field, "")


def _labels(table: PaperTable, key: Key) -> list[str]:
    return [_label(table, field, value) for field, value in zip(table.fields, key, strict=True)]


def _orders_by(table: PaperTable, field: str) -> Iterator[PublishedOrder]:
    index = table.fields.index(field)
    for group in table.groups([field]):
        labels = {key: _labels(table, key) for key in group}
        for (key, cell), (other_key, other) in itertools.permutations(group.items(), 2):
            if cell.published is None or other.published is None or cell.metric in PROPERTIES:
                continue
            metric = table.measurements.metrics[cell.metric]
            if (lead := (cell.published - other.published) * (1 if metric.higher_is_better else -1)) > 0:
                advantage, p = compare_scores(cell.by_file, other.by_file, metric).by_means
                case = ", ".join(labels[key][:index] + labels[key][index + 1 :])
                names = labels[key][index], labels[other_key][index]
                yield PublishedOrder(field, case, *names, lead, advantage, p, advantage > 0)


def agreement_lines(table: PaperTable, orders: Sequence[PublishedOrder]) -> list[str]:
    """Return a line on the published values, one on their order by each field, and those on what is missing."""
    return [*_on_values(table), *_on_orders(orders, table.experiment.name), *_on_gaps(table)]


def _on_values(table: PaperTable) -> Iterator[str]:
    compared = {key: cell for key, cell in table.cells.items() if cell.is_matched is not None}
    missed = [key for key, cell in compared.items() if not cell.is_matched]
    if missed:
        furthest = {}
        for key in sorted(missed, key=lambda key: _relative_miss(compared[key])):
            cell = compared[key]
            furthest[cell.metric] = f"{', '.join(_labels(table, key))}: {cell.text(table.places[cell.metric])}"
        examples = "; ".join(furthest[metric] for metric in table.measurements.shown if metric in furthest)
        yield f"Published values: {len(missed)} of {len(compared)} not matched. Furthest off: {examples}."
    elif compared:
        yield f"Published values: {len(compared)} of {len(compared)} matched within {TOLERANCE:.0%}."


def _relative_miss(cell: Cell) -> float:
    """Return how far a cell is from its published value, as a share of the larger of the two."""
    measured, published = len(cell.by_file) if cell.metric == "files" else cell.by_file.mean(), cell.published or 0
    return float(abs(measured - published) / max(abs(measured), abs(published)))


def _on_orders(orders: Sequence[PublishedOrder], name: str) -> Iterator[str]:
    for field, group in itertools.groupby(orders, lambda order: order.field):
        pairs = list(group)
        start, total = f"Published order by {field_heading(field)}", counted(len(pairs), "pair")
        swapped = sorted((pair for pair in pairs if not pair.matched), key=lambda pair: not pair.p_holm < ALPHA)
        if not swapped:
            yield f"{start}: matched in {len(pairs)} of {total}."
            continue
        cases = defaultdict(list)
        for pair in swapped:
            cases[f"{pair.behind} {'is ahead of' if pair.advantage else 'equals'} {pair.ahead}"].append(pair.case)
        swaps = [f"{swap} ({own[0] if len(own) == 1 else f'{len(own)} cases'})" for swap, own in cases.items()]
        yield (
            f"{start}: not matched in {len(swapped)} of {total}, {sum(pair.p_holm < ALPHA for pair in swapped)} of them"
            f" significantly. Here {first_few(swaps, _MOST_SWAPS)}. {name}_order.csv has each pair."
        )


def _on_gaps(table: PaperTable) -> Iterator[str]:
    """Yield what is not measured, and what the user can give to have it measured."""
    experiment, measurements = table.experiment, table.measurements
    published = [key for key, cell in table.cells.items() if cell.printed is not None]
    if gaps := [key for key in published if not table.cells[key].measured]:
        absent = dict.fromkeys(
            _label(table, field, value)
            for key in gaps
            for field, value in zip(table.fields, key, strict=True)
            if measurements.where({field: value}).empty
        )
        lacking = ", ".join(absent) or "these combinations"
        yield f"Published values: {len(gaps)} of {len(published)} are n/a, since no file has a score for {lacking}."
    groups = {field: rules for field, rules in experiment.paper.groups.items() if field in experiment.fields}
    if ungrouped := {file for field in groups for file in measurements.by_file({field: OTHER}).index}:
        columns: dict[str, dict[str, None]] = defaultdict(dict)
        for label, wanted in (pair for rules in groups.values() for rule in rules.values() for pair in rule.items()):
            columns[label] |= dict.fromkeys(wanted if isinstance(wanted, list) else [wanted])
        described = " and ".join(f"{label} ({', '.join(values)})" for label, values in columns.items())
        yield (
            f'"{OTHER}" holds {counted(len(ungrouped), "file")} without the labels by which the paper groups them.'
            f" Give dataset.manifest=CSV, a table with the columns path, {described}."
        )
    given = {point.source.label for point in measurements.points}
    for name in experiment.parts:
        if (part := experiment.paper.parts[name]).label not in given:
            yield f"{part.label} was not given: use corpora.{part.corpus}=DIR, or folders.{name}=DIR for a stand-in."
