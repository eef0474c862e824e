"""Reading CSV files however a spreadsheet saved them, and writing ones that are safe to open in one."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rephase.errors import InputError
from rephase.files import write_text
from rephase.limits import MAX_TABLE_BYTES

_DELIMITERS = "\t;,|"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def decode(path: Path, saved_as: str = "CSV UTF-8") -> str:
    """Read a UTF-8, UTF-16 or UTF-32 file. Other encodings cannot be told apart, and are refused."""
    if (size := path.stat().st_size) > MAX_TABLE_BYTES:
        raise InputError(f"{path} has {size:,} bytes; the limit for a table is {MAX_TABLE_BYTES:,}.")
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return raw.decode(encoding).rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not {error.encoding}. Save it as {saved_as}.") from error


def split_rows(text: str, delimiter: str, path: Path) -> list[Row]:
    """Split the text into rows of trimmed cells, and leave out the empty rows."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from error
    return [row for row in rows if any(row.cells)]


def column_name(cell: str) -> str:
    return re.sub(r"[\s_-]+", "_", unguard(cell).strip().lower())


def read_records(path: Path, key_columns: Sequence[str]) -> list[dict[str, str]]:
    """Read one dict per row. The header is the first row that names one of `key_columns`, in any letter case."""
    text = decode(path)
    head = "\n".join(text.splitlines()[:50])
    for delimiter in _DELIMITERS:
        for index, row in enumerate(split_rows(head, delimiter, path)):
            names = [column_name(cell) for cell in row.cells]
            is_split = len(names) > 1 or not set(row.cells[0]) & set(_DELIMITERS)
            if is_split and set(names) & set(key_columns):
                return _records(names, split_rows(text, delimiter, path)[index + 1 :], path)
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


def parse_number(text: str) -> float:
    """A number written with a decimal point or a decimal comma. Raises ValueError otherwise."""
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))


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
