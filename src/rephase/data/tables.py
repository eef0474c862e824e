"""Reading CSV files however a spreadsheet saved them, and writing ones that are safe to open in one."""

import csv
import io
import logging
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from rephase.errors import InputError
from rephase.files import write_text
from rephase.limits import MAX_TABLE_BYTES

log = logging.getLogger(__name__)

SEPARATORS = "\t;|,"
SAMPLE_LINES = 50  # from the top of a file, to find its header and its separator
# A few accents cannot tell code pages apart. Given them all, the library reads Excel's "Hélène" as Czech or Chinese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252"]
_SAMPLE_WIDTH = 2000  # characters of a line
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def decode(path: Path, saved_as: str = "CSV UTF-8") -> str:
    """Read a file in Unicode or in Excel's Western code page. `saved_as` is the format that messages recommend."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for a table is {MAX_TABLE_BYTES:,}.")
    matches = charset_normalizer.from_path(path, threshold=1, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    # The best comes first, but in a short file "Иван" can score below its garbled twin.
    match = max(matches, key=lambda match: match.encoding == "utf_8", default=None)
    if match is None:
        raise InputError(f"{path} is not text in Unicode or Windows-1252. Save it as {saved_as}.")
    if match.encoding != "utf_8" and not match.bom:
        log.warning("%s was read as %s. If its letters come out wrong, save it as %s.", path, match.encoding, saved_as)
    return str(match).rstrip("\x1a")


def find_separator(lines: Sequence[str], is_expected: Callable[[str], bool], separators: str = SEPARATORS) -> str:
    """Return the separator that cuts the most expected cells out of a sample of lines, and the fewest others."""

    def fit(separator: str) -> tuple[int, int]:
        rows = csv.reader((line[:_SAMPLE_WIDTH] for line in lines), delimiter=separator, skipinitialspace=True)
        found = [is_expected(cell) for row in rows for cell in row if cell]
        return sum(found), -len(found)

    return max(separators, key=fit)


def split_rows(lines: Iterable[str], separator: str, path: Path) -> list[Row]:
    """Split the lines into rows of trimmed cells, and leave out the empty rows."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, list(map(str.strip, cells))) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from error
    return [row for row in rows if any(row.cells)]


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", unguard(cell).strip().lower())


def read_records(path: Path, key_columns: Sequence[str]) -> list[dict[str, str]]:
    """Read one dict per row. The header is the first row that names one of `key_columns`, in any letter case."""
    lines = io.StringIO(decode(path), newline=None).readlines()
    separator = find_separator(lines[:SAMPLE_LINES], lambda cell: column_name(cell) in key_columns)
    rows = split_rows(lines, separator, path)
    for index, row in enumerate(rows):
        if set(names := [column_name(cell) for cell in row.cells]) & set(key_columns):
            return _records(names, rows[index + 1 :], path)
    raise InputError(f"{path} has no header row with a column named {' or '.join(key_columns)}.")


def _records(names: list[str], rows: list[Row], path: Path) -> list[dict[str, str]]:
    if repeated := {name for name in names if name and names.count(name) > 1}:
        raise InputError(f"{path} has more than one column named {min(repeated)!r}.")
    records = []
    for row in rows:
        if any(row.cells[len(names) :]):
            raise InputError(
                f"{path}, line {row.line}: {len(row.cells)} cells under {len(names)} columns. "
                "Put quotes around a value that contains the separator."
            )
        cells = row.cells + [""] * len(names)
        records.append({name: unguard(cell) for name, cell in zip(names, cells, strict=False) if name})
    return records


def plain_digits(text: str) -> str:
    """Turn decimal commas into points, and typeset minus signs into hyphens."""
    return text.replace("\N{MINUS SIGN}", "-").replace(",", ".")


def parse_number(text: str) -> float:
    """A number written with a decimal point or a decimal comma. Raises ValueError otherwise."""
    return float(plain_digits(text))


def guard(text: str) -> str:
    """Prefix an apostrophe where a spreadsheet would run the text as a formula."""
    return "'" + text if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 CSV atomically. None and NaN become empty cells."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\r\n")
    for row in [header, *rows]:
        writer.writerow(guard(cell) if isinstance(cell, str) else "" if cell != cell else cell for cell in row)
    write_text(path, buffer.getvalue())
