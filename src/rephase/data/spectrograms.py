"""Reading a spectrogram from the files that NumPy, torch, MATLAB and spreadsheets write."""

import math
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from rephase.data import tables
from rephase.dsp.arrays import Array, as_array, as_real
from rephase.errors import InputError, unknown
from rephase.limits import MAX_BINS

SCALES = ("magnitude", "power", "db", "log")
_COMMENT = re.compile(r"^(#(?![A-Z/0]+[!?]|N/A|#)|sep=|```).*$", re.MULTILINE)  # but not #DIV/0! and its kin
_DECIMAL_COMMA = re.compile(r"\d,\d")


def read_spectrogram(path: Path, key: str | None = None) -> Array:
    """The array in `path`. Of several, the one named `key`. No format can run code."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise unknown("kind of file", path.suffix, _READERS)
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is an empty file.")
    try:
        return as_array(reader(path, key), path.name)
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:  # each parser has its own ways to fail on a damaged file
        reason = str(error).strip().split("\n")[0][:200]
        raise InputError(f"{path.name} is damaged, or is not a {path.suffix} file of plain arrays: {reason}") from error


def to_magnitude(values: Array, scale: str) -> Array:
    """`db` is 20 log10 of the magnitude (10 log10 of the power), and `log` its natural logarithm."""
    if scale in ("db", "log") and values.dtype.kind == "f":
        values = np.where(np.isneginf(values), -1e4, values)  # the log of silence
    values = as_real(values, "The spectrogram", if_complex="Save abs(X), the magnitude of the STFT.")
    if scale in ("db", "log"):
        with np.errstate(over="ignore"):
            values = np.exp(values * (math.log(10) / 20 if scale == "db" else 1))
        if not np.isfinite(values).all():
            raise InputError(f"The values are too large to be on the {scale} scale. Check --scale.")
    elif values.size and values.min() < 0:
        raise InputError(
            f"The spectrogram has negative values (down to {values.min():.4g}). Pass --scale db or --scale log."
        )
    return np.sqrt(values) if scale == "power" else values


def _check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_BINS:
        raise InputError(f"{path.name} claims the shape {shape}, past the limit of {MAX_BINS:,} values.")


def _choose(path: Path, shapes: Mapping[str, tuple[int, ...]], key: str | None) -> str:
    if key is None:
        matrices = [name for name, shape in shapes.items() if sum(size > 1 for size in shape) >= 2]
        candidates = matrices or list(shapes)
        if len(candidates) != 1:
            raise InputError(
                f"{path.name} holds {len(candidates)} arrays ({', '.join(candidates)}). Name one with --key."
            )
        key = candidates[0]
    if key not in shapes:
        raise unknown(f"array in {path.name}:", key, shapes)
    _check_size(path, shapes[key])
    return key


def _npy_shape(path: Path, file: IO[bytes], size: int) -> tuple[int, ...]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    _check_size(path, shape)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{path.name} is cut short: its header claims the shape {shape}.")
    return tuple(shape)


def _read_npy(path: Path, key: str | None) -> Any:
    with path.open("rb") as file:
        _npy_shape(path, file, path.stat().st_size)
    return np.load(path, allow_pickle=False)


def _read_npz(path: Path, key: str | None) -> Any:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        shapes = {m.filename.removesuffix(".npy"): _npy_shape(path, archive.open(m), m.file_size) for m in members}
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[_choose(path, shapes, key)]


def _read_torch(path: Path, key: str | None) -> Any:
    import pickle

    import torch

    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path.name} is damaged or holds more than tensors. Save it as torch.save(tensor, path)."
        ) from None
    tensors = content if isinstance(content, Mapping) else {key or "tensor": content}
    shapes = {name: tuple(value.shape) for name, value in tensors.items() if isinstance(value, torch.Tensor)}
    return tensors[_choose(path, shapes, key)]


def _read_mat(path: Path, key: str | None) -> Any:
    import scipy.io

    try:
        shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind not in ("char", "cell", "struct")}
    except NotImplementedError:
        raise InputError(f"{path.name} is a MATLAB v7.3 file. Save it with save(..., '-v7').") from None
    name = _choose(path, shapes, key)
    return scipy.io.loadmat(path, variable_names=[name])[name]


def _read_csv(path: Path, key: str | None) -> Any:
    """One row per frequency. Comment lines, and a title or a header above the numbers, are skipped."""
    text = _COMMENT.sub("", "\n".join(tables.decode(path).splitlines()))
    last_line = text.strip().splitlines()[-1]
    delimiter = next((each for each in "\t;|" if each in last_line), ",")
    if delimiter == "," and ("," not in last_line or re.search(r"\d +[-+.\d]", last_line)):
        delimiter, text = " ", re.sub(r"(?m)^ +| +$", "", text)
    rows = tables.split_rows(text, delimiter, path)
    while rows and not any(_is_number(cell) or cell.startswith("#") for cell in rows[0].cells):
        del rows[0]
    if not rows:
        raise InputError(f"{path.name} holds no numbers.")
    if any(_DECIMAL_COMMA.search(cell) for row in rows for cell in row.cells) and any(
        "." in cell for row in rows for cell in row.cells
    ):
        raise InputError(
            f"{path.name} has both points and commas in its numbers. Save it without thousands separators."
        )
    return _numbers(path, rows)


def _numbers(path: Path, rows: list[tables.Row]) -> Array:
    width = max(len(row.cells) for row in rows)
    cells = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    filled = [column for column in range(width) if any(row[column] for row in cells)]
    cells = [row[filled[0] : filled[-1] + 1] for row in cells]
    # pandas numbers the columns in a first row, and by default the rows in a first column.
    has_index = cells[0][0] == "" and cells[0][1:] == [str(n) for n in range(len(cells[0]) - 1)]
    has_header = has_index or (len(cells[0]) > 2 and cells[0] == [str(n) for n in range(len(cells[0]))])
    values = []
    for row, row_cells in zip(rows[has_header:], cells[has_header:], strict=True):
        try:
            values.append([tables.parse_number(cell) for cell in row_cells[has_index:]])
        except ValueError:
            bad = next(cell for cell in row_cells[has_index:] if not _is_number(cell))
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


_READERS: dict[str, Callable[[Path, str | None], Any]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".pt": _read_torch,
    ".pth": _read_torch,
    ".mat": _read_mat,
    ".csv": _read_csv,
    ".tsv": _read_csv,
}
SPECTROGRAM_SUFFIXES = frozenset(_READERS)
