"""Reading a CSV file of numbers, with whatever labels pandas or a spreadsheet gave its rows and columns."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rephase.data import tables
from rephase.dsp.arrays import Array
from rephase.errors import InputError, warn

_COMMENT = re.compile(r"^(#(?![A-Z/0]+[!?]|N/A|#)|sep=|```).*$", re.MULTILINE)  # but not #DIV/0! and its kin
_DECIMAL_COMMA = re.compile(r"\d,\d")
_LEAST_LABELS = 8  # fewer numbers may be evenly spaced by chance


class Labelled(NamedTuple):
    """An array, and the numbers beside its rows and above its columns, if a file has them."""

    values: Array
    rows: Array | None = None
    columns: Array | None = None


def read_numbers(path: Path) -> Labelled:
    """Read a table of numbers. Comment lines, and a title or a header of words above the numbers, are skipped."""
    text = _COMMENT.sub("", "\n".join(tables.decode(path).splitlines()))
    last_line = text.strip().splitlines()[-1]
    delimiter = next((each for each in "\t;|" if each in last_line), ",")
    if delimiter == "," and ("," not in last_line or re.search(r"\d +[-+.\d]", last_line)):
        delimiter, text = " ", re.sub(r"(?m)^ +| +$", "", text)
    rows, named = tables.split_rows(text, delimiter, path), []
    while rows and not any(_is_number(cell) or cell.startswith("#") for cell in rows[0].cells):
        named = [column for column, cell in enumerate(rows.pop(0).cells) if cell]
    if not rows:
        raise InputError(f"{path.name} holds no numbers.")
    cells = [cell for row in rows for cell in row.cells if _is_number(cell) or _DECIMAL_COMMA.search(cell)]
    if any(_DECIMAL_COMMA.search(cell) for cell in cells) and any("." in cell for cell in cells):
        raise InputError(
            f"{path.name} has both points and commas in its numbers. Save it without thousands separators."
        )
    return _labelled(path, _without_empty_edges(path, rows, named if delimiter != " " else []))


def _without_empty_edges(path: Path, rows: list[tables.Row], named: list[int]) -> list[tables.Row]:
    """Drop the empty columns on both sides. `named` are the columns that have words above them."""
    width = max(len(row.cells) for row in rows)
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    filled = [column for column in range(width) if any(row[column] for row in cells)]
    kept = range(filled[0], filled[-1] + 1)
    is_header = len(named) >= max(2, len(kept))  # rather than a title
    for column in (column for column in range(width) if column not in kept):
        empty = f"{path.name}: column {column + 1} is empty in every row"
        if is_header and column in named:
            raise InputError(f"{empty}, although the header names it. Fill in that frame, or remove the column.")
        if not is_header:
            warn(f"{empty}, and is left out. If it is a frame of NaN or of silence, write zeros there.")
            break
    return [tables.Row(row.line, each[kept.start : kept.stop]) for row, each in zip(rows, cells, strict=True)]


def _labelled(path: Path, rows: list[tables.Row]) -> Labelled:
    corner, *header = rows[0].cells
    if len(rows) > 1 and header and not _is_number(corner) and not corner.startswith("#"):
        # Labels both ways leave the corner empty, or give it the name of the index.
        body = _numbers(path, [row for row in rows[1:] if any(row.cells[1:]) or _is_number(row.cells[0])])
        columns = _numbers(path, [tables.Row(rows[0].line, header)])[0]
        is_numbered = np.array_equal(columns, np.arange(len(columns)))
        if is_numbered or (len(columns) > 2 and _is_even(columns)) or (len(body) > 2 and _is_even(body[:, 0])):
            return Labelled(body[:, 1:], body[:, 0], columns)
    values, labels = _numbers(path, rows), list[Array | None]()
    for _ in ("columns", "rows"):
        is_numbered = not labels and values.shape[1] > 2 and np.array_equal(values[0], np.arange(values.shape[1]))
        stands_out = len(values) > 1 and values.shape[1] >= _LEAST_LABELS and _is_even(values[0]) > _is_even(values[1])
        labels.append(values[0] if is_numbered or stands_out else None)
        values = values[is_numbered or stands_out :].T
    return Labelled(values, labels[1], labels[0])


def _is_even(numbers: Array) -> bool:
    """Tell whether the numbers rise or fall in equal steps, as far as rounding allows."""
    step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
    return bool(np.isfinite(step) and step != 0 and np.abs(np.diff(numbers) - step).max() < abs(step) / 4)


def _numbers(path: Path, rows: list[tables.Row]) -> Array:
    values = []
    for row in rows:
        try:
            values.append([tables.parse_number(cell) for cell in row.cells])
        except ValueError:
            bad = next(cell for cell in row.cells if not _is_number(cell))
            problem = f"{bad!r} is not a number" if bad else "a value is missing"
            raise InputError(
                f"{path.name}, line {row.line}: {problem}. Every row needs one number per frame."
            ) from None
    return np.array(values)


def _is_number(text: str) -> bool:
    try:
        tables.parse_number(text)
    except ValueError:
        return False
    return True
