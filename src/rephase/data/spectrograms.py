"""Reading a spectrogram from the files that NumPy, torch, MATLAB, Kaldi, spreadsheets and image tools write."""

import difflib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rephase.data import containers
from rephase.data.images import IMAGE_SUFFIXES, read_pixels
from rephase.data.number_tables import TABLE_SUFFIXES, Labelled, is_a_list, read_numbers
from rephase.dsp.arrays import Array, as_array
from rephase.errors import InputError, InputWarning, unknown

_OTHER_IMAGES = (".avif", ".gif", ".heic", ".pdf", ".svg")
_MOST_NAMED = 8  # of an archive's thousands of keys


def read_spectrogram(path: Path, key: str | None = None) -> Array:
    return read_labelled(path, key).values


def read_labelled(path: Path, key: str | None = None) -> Labelled:
    """Read the array in `path`, or the one named `key` if it holds several. No format can run code."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        mend = "Save an image as PNG." if path.suffix.lower() in _OTHER_IMAGES else f"These are: {', '.join(_READERS)}."
        raise InputError(f"{path.name} is neither sound nor a kind of spectrogram file that is read. {mend}")
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is an empty file.")
    try:
        content = reader(path, key)
        return content if isinstance(content, Labelled) else Labelled(as_array(content, path.name))
    except (InputError, InputWarning, PermissionError, MemoryError):
        raise
    except Exception as error:  # each parser has its own ways to fail on a damaged file
        reason = str(error).strip().split("\n")[0][:200]
        raise InputError(f"{path.name} is damaged, or is not a {path.suffix} file of plain arrays: {reason}") from error


def is_an_array(path: Path) -> bool:
    """Whether a file's suffix is an array's, and it is no text or table with few numbers, such as a transcript."""
    suffix = path.suffix.lower()
    return suffix in SPECTROGRAM_SUFFIXES - IMAGE_SUFFIXES and not (suffix in TABLE_SUFFIXES and is_a_list(path))


def _read_npy(path: Path, key: str | None) -> Any:
    with path.open("rb") as file:
        containers.npy_shape(path, file, path.stat().st_size)
    return np.load(path, allow_pickle=False)


def _read_text(path: Path, key: str | None) -> Any:
    return _read_one(containers.of_kaldi, path, key) if containers.is_kaldis(path) else read_numbers(path)


def _read_one(entries_of: Callable[[Path], containers.Entries], path: Path, key: str | None) -> Any:
    """Read the array named `key`, or else the file's only matrix."""
    entries = entries_of(path)
    if key is None or list(entries) == [""]:
        matrices = [name for name, entry in entries.items() if sum(size > 1 for size in entry.shape) >= 2]
        if not (names := matrices or list(entries)):
            raise InputError(f"{path.name} holds no array of numbers.")
        if len(names) > 1:
            raise InputError(f"{path.name} holds {len(names)} arrays ({_some(names)}). Name one with --key.")
        key = names[0]
    if key not in entries:
        raise unknown(f"array in {path.name}:", key, difflib.get_close_matches(key, entries, _MOST_NAMED, 0))
    containers.check_size(path, entries[key].shape)
    return entries[key].read()


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


_CONTAINERS = {
    ".npz": containers.of_npz,
    ".pt": containers.of_torch,
    ".pth": containers.of_torch,
    ".safetensors": containers.of_safetensors,
    ".mat": containers.of_matlab,
    ".h5": containers.of_hdf5,
    ".hdf5": containers.of_hdf5,
    ".ark": containers.of_kaldi,
}
_READERS: dict[str, Callable[[Path, str | None], Any]] = {
    ".npy": _read_npy,
    **{suffix: partial(_read_one, entries_of) for suffix, entries_of in _CONTAINERS.items()},
    **dict.fromkeys(TABLE_SUFFIXES, lambda path, key: read_numbers(path)),
    ".txt": _read_text,
    **dict.fromkeys(sorted(IMAGE_SUFFIXES), lambda path, key: read_pixels(path)),
}
SPECTROGRAM_SUFFIXES = frozenset(_READERS)
