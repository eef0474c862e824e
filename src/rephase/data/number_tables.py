"""Reading a CSV or text file of numbers, with whatever labels pandas or a spreadsheet gave its rows and columns."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rephase.data import tables
from rephase.dsp.arrays import Array
from rephase.errors import InputError, warn
from rephase.limits import MAX_RATE

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_SAMPLED_LINES, _SAMPLED_CELLS = 20, 100
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#)|sep=|```")  # but not #DIV/0! and its kin
_CUT = "\x1e"  # stands for the file's separator; no line holds one, since `splitlines` breaks there
_BLANK = _CUT + " \t\N{NO-BREAK SPACE}"
_UNIT = re.compile(r"(?<![a-z])(k?hz|m?s)(?![a-z])", re.IGNORECASE)
_LEAST_LABELS = 8  # fewer numbers may be evenly spaced by chance
_USUAL_RATES = np.array([8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000])
LEAST_TOP_HZ = 1000  # of labels that are frequencies
_LONGEST_HOP_MS = 50  # of mel bands, whose labels do not give the length of a frame


class Labelled(NamedTuple):
    """An array, and the numbers beside its rows and above its columns, if a file has them.

    Frequencies are in Hz and times in seconds, also where the file has kHz or ms.
    """

    values: Array
    rows: Array | None = None
    columns: Array | None = None


def read_numbers(path: Path) -> Labelled:
    """Read a table of numbers. Comment lines, and a title or a header of words above the numbers, are skipped."""
    lines, separator = _lines_and_separator(path)
    lines = {number: cut for number, line in lines.items() if (cut := _cut(line, separator, path)).strip(_BLANK)}
    named: list[int] = []
    for number in list(itertools.takewhile(lambda number: not _has_numbers(_cells(lines[number])), lines)):
        named = [column for column, cell in enumerate(_cells(lines.pop(number))) if cell]
    if not lines:
        raise InputError(f"{path.name} holds no numbers.")
    body = list(lines.values())
    if body[0][0] == _CUT or body[0][0].isalpha():
        del body[0]  # a spreadsheet may keep a header as text, with its points
    if any("," in line and re.search(r"\d,\d", line) for line in body) and any("." in line for line in body):
        raise InputError(
            f"{path.name} has both points and commas in its numbers. Save it without thousands separators."
        )
    return _labelled(path, _without_empty_edges(path, lines, named if separator != " " else []))


def is_a_list(path: Path) -> bool:
    """Whether a file's last lines have too few numbers for a spectrogram, as a corpus's metadata or any prose has."""
    is_text = path.suffix.lower() == ".txt"  # most are notes or transcripts, so it must show itself to be a table
    try:
        lines, separator = _lines_and_separator(path)
    except InputError:  # reading a table will say why
        return is_text
    rows = (line.split(separator) for line in list(lines.values())[-_SAMPLED_LINES:])
    last = [list(filter(None, cells))[:_SAMPLED_CELLS] for cells in rows]
    counts = [sum(_is_number(cell.strip('" ')) for cell in cells) for cells in last]
    if not counts:
        return is_text
    usual, n_cells = int(np.median(counts)), np.median(list(map(len, last)))
    is_regular = counts.count(usual) > max(1, len(counts) / 2) and usual > n_cells / 2
    return bool(usual < _LEAST_LABELS or (is_text and not is_regular))


def _lines_and_separator(path: Path) -> tuple[dict[int, str], str]:
    numbered = enumerate(tables.decode(path).splitlines(), start=1)
    lines = {number: line.strip(" ") for number, line in numbered if line and not _COMMENT.match(line)}
    return lines, tables.find_separator(list(lines.values())[-_SAMPLED_LINES:], _is_number, tables.SEPARATORS + " ")


def _cut(line: str, separator: str, path: Path) -> str:
    """Put `_CUT` between a line's cells. Lines stay whole for NumPy, since a string for each cell is slow."""
    if '"' in line or separator == " ":
        return _CUT.join(cell for row in tables.split_rows([line], separator, path) for cell in row.cells)
    return line.replace(separator, _CUT)


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.split(_CUT)]


def _has_numbers(cells: list[str]) -> bool:
    """Tell a row of values, or of labels such as "10 ms" beside a corner, from a title or a header of words."""
    is_label = [_is_number(_UNIT.sub("", cell)) for cell in cells]
    is_header = not is_label[0] and sum(is_label) > 2
    return is_header or any(_is_number(cell) or cell.startswith("#") for cell in cells)


def _without_empty_edges(path: Path, lines: dict[int, str], named: list[int]) -> dict[int, str]:
    """Drop the empty columns on both sides. `named` are the columns that have words above them."""
    first = min(line.count(_CUT, 0, len(line) - len(line.lstrip(_BLANK))) for line in lines.values())
    trimmed = {number: line.split(_CUT, first)[-1].rstrip(_BLANK) for number, line in lines.items()}
    kept = range(first, first + _width(trimmed))
    is_header = len(named) >= max(2, len(kept))  # rather than a title
    for column in (column for column in range(_width(lines)) if column not in kept):
        empty = f"{path.name}: column {column + 1} is empty in every row"
        if is_header and column in named:
            raise InputError(f"{empty}, although the header names it. Fill in that frame, or remove the column.")
        if not is_header:
            warn(f"{empty}, and is left out. If it is a frame of NaN or of silence, write zeros there.")
            break
    return {number: line + _CUT * (len(kept) - 1 - line.count(_CUT)) for number, line in trimmed.items()}


def _width(lines: dict[int, str]) -> int:
    return 1 + max(line.count(_CUT) for line in lines.values())


def _labelled(path: Path, lines: dict[int, str]) -> Labelled:
    (top, first_line), *others = lines.items()
    corner, _, header = first_line.partition(_CUT)
    if others and header and not _is_number(corner) and not corner.startswith("#"):
        # Labels both ways leave the corner empty, or give it the name of the index.
        split = {number: line.partition(_CUT) for number, line in others}
        below = {
            number: (label, rest)
            for number, (label, _, rest) in split.items()
            if rest.strip(_BLANK) or _is_number(label)
        }
        body = _numbers(path, {number: _UNIT.sub("", label) + _CUT + rest for number, (label, rest) in below.items()})
        columns = _numbers(path, {top: _UNIT.sub("", header)})[0]
        is_numbered = np.array_equal(columns, np.arange(len(columns)))
        if is_numbered or (len(columns) > 2 and _is_even(columns)) or (len(body) > 2 and _is_even(body[:, 0])):
            name = re.sub(r"\d *[A-Za-z]+", "", corner)  # "16 kHz" there is no unit of the labels
            units = _UNIT.findall(" ".join([*(label for label, _ in below.values()), name, header]).lower())
            return Labelled(body[:, 1:], *_in_hertz_and_seconds(path, [body[:, 0], columns], units))
    values, labels = _numbers(path, lines), list[Array | None]()
    for _ in ("columns", "rows"):
        is_numbered = not labels and values.shape[1] > 2 and np.array_equal(values[0], np.arange(values.shape[1]))
        stands_out = len(values) > 1 and values.shape[1] >= _LEAST_LABELS and _is_even(values[0]) > _is_even(values[1])
        labels.append(values[0] if is_numbered or stands_out else None)
        values = values[is_numbered or stands_out :].T
    return Labelled(values, *_in_hertz_and_seconds(path, labels[::-1], []))


def _in_hertz_and_seconds(path: Path, labels: list[Array | None], units: list[str]) -> list[Array | None]:
    """Convert the rows' and columns' labels from kHz and ms. `units` are those that are named, the rows' first."""
    if {"hz", "khz"} <= set(units) or {"s", "ms"} <= set(units):
        raise InputError(f"{path.name} mixes units in its labels. Keep to one for frequency, and one for time.")
    axes = {axis: ticks for axis, ticks in enumerate(labels) if ticks is not None and not _is_count(ticks)}
    converted, frame_ms = list(labels), 0.0
    if found := _frequency_axis(path, axes, units):
        converted[found[0]] = hertz = axes.pop(found[0]) * found[1]
        frame_ms = 1000 * (len(hertz) - 1) / np.ptp(hertz) if _is_even(hertz) else _LONGEST_HOP_MS
    for axis, times in axes.items():
        # No hop is near a second, and none leaves gaps between its frames, as sample numbers would if they were ms.
        if "ms" in units or ("s" not in units and 1 < np.ptp(times) / (len(times) - 1) <= frame_ms):
            converted[axis] = times / 1000
    return converted


def _frequency_axis(path: Path, axes: dict[int, Array], units: list[str]) -> tuple[int, int] | None:
    """Return the axis whose labels are frequencies, and their unit in Hz. Bare labels are Hz unless kHz fits better."""
    scales = [1000] if "khz" in units else [1] if "hz" in units else [1, 1000]
    signs = {
        (axis, scale): _signs_of_bins(labels * scale)
        for scale in scales
        for axis, labels in axes.items()
        if LEAST_TOP_HZ <= labels.max() * scale <= MAX_RATE / 2
    }
    if len(scales) == 1:
        return (int("hz" not in units[0]), scales[0]) if len(signs) == 2 else next(iter(signs), None)
    # A clip's seconds look like kHz, so those need every sign, or the usual layout, with ms above the columns.
    needed = [1 if len(axes) == 2 and axes[1].max() > axes[0].max() else 2, 2]
    signs = {(axis, scale): count for (axis, scale), count in signs.items() if scale == 1 or count >= needed[axis]}
    best = max(signs, key=signs.__getitem__, default=None)
    if best == (1, 1) and signs.get((0, 1000)) == signs[best]:
        warn(
            f"{path.name}: the rows' labels are taken as seconds, and the columns' as Hz. "
            'If they are kHz and ms, write "kHz/ms" in the top left cell; if not, "s/Hz".'
        )
    return best


def _signs_of_bins(hertz: Array) -> int:
    """Count two signs that labels are frequencies: they end at half a usual rate, and their FFT size is a power of two.

    Labels that curve, as mel bands do and times never, have both.
    """
    ordered, step = np.sort(hertz), np.ptp(hertz) / (len(hertz) - 1)
    if np.abs(ordered - ordered[0] - step * np.arange(len(hertz))).max() > 2 * step:
        return 2
    is_usual = np.abs(_USUAL_RATES / 2 - ordered[-1]).min() < step / 2
    return int(is_usual) + ((len(hertz) - 1).bit_count() == 1)


def _is_count(labels: Array) -> bool:
    """Tell whether the labels only number the rows or columns, or are too few or too odd to say more."""
    return bool(len(labels) < 3 or not 0 < np.ptp(labels) < np.inf or (np.abs(np.diff(labels)) == 1).all())


def _is_even(numbers: Array) -> bool:
    """Tell whether the numbers rise or fall in equal steps, as far as rounding allows."""
    step = (numbers[-1] - numbers[0]) / (len(numbers) - 1)
    return bool(np.isfinite(step) and step != 0 and np.abs(np.diff(numbers) - step).max() < abs(step) / 4)


def _numbers(path: Path, lines: dict[int, str]) -> Array:
    if not lines:
        raise InputError(f"{path.name} holds no numbers.")
    try:
        return np.loadtxt(map(tables.plain_digits, lines.values()), delimiter=_CUT, comments=None, ndmin=2)
    except ValueError:
        for number, line in lines.items():
            for bad in itertools.filterfalse(_is_number, _cells(line)):
                problem = f"{bad!r} is not a number" if bad else "a value is missing"
                raise InputError(
                    f"{path.name}, line {number}: {problem}. Every row needs one number per frame."
                ) from None
        raise


def _is_number(text: str) -> bool:
    try:
        tables.parse_number(text)
    except ValueError:
        return False
    return True
