"""`rephase report --columns`: which columns the tables show, in what order, and with how many decimals."""

from collections.abc import Sequence
from dataclasses import replace

from rephase.errors import InputError, check_integer, unknown
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.results import metric_of

TIME, WEIGHTS, MULTIPLY_ADDS, TRAINING_TIME = COSTS = "time", "weights", "multiply_adds", "training_time"
_MOST_DIGITS = 12


def choose_columns(
    comparisons: Sequence[Comparison], requests: Sequence[str] | None, digits: int | None = None
) -> list[Comparison]:
    """Return the comparisons with these columns, or for None with all. `digits` is for those that state none.

    A request is NAME or NAME:DIGITS. The name is a cost, a metric, or one of a metric's results, as in pitch/f0.
    """
    if digits is not None:
        check_integer("--digits", digits, 0, _MOST_DIGITS)
    if requests is None:
        return [replace(comparison, digits=digits) for comparison in comparisons]
    if not comparisons:
        raise InputError("--columns chooses among the scores of jobs, and this folder has only trainings.")
    keys = [*dict.fromkeys(metric.name for comparison in comparisons for metric in comparison.metrics), *COSTS]
    columns: dict[str, int | None] = {}
    for request in filter(str.strip, requests):
        name, has_places, places = (part.strip() for part in request.partition(":"))
        if has_places and not (places.isdecimal() and int(places) <= _MOST_DIGITS):
            raise InputError(f"In the column {request!r}, the digits must be a whole number up to {_MOST_DIGITS}.")
        if not (found := [key for key in keys if name in (key, metric_of(key))]):
            raise unknown("column", name, {*keys, *map(metric_of, keys)})
        columns |= dict.fromkeys(found, int(places) if has_places else None)
    if not columns:
        raise InputError("--columns needs at least one name, as in --columns pesq,stoi:3,time.")
    return [replace(comparison, columns=columns, digits=digits) for comparison in comparisons]
