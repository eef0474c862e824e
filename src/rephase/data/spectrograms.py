"""Reading a spectrogram from the files that NumPy, torch, MATLAB, spreadsheets and image tools write."""

import math
import warnings
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from rephase.data.images import IMAGE_SUFFIXES, read_pixels
from rephase.data.number_tables import TABLE_SUFFIXES, Labelled, read_numbers
from rephase.dsp.arrays import Array, as_array
from rephase.errors import InputError, InputWarning, optional_library, unknown
from rephase.limits import MAX_BINS

_OTHER_IMAGES = (".bmp", ".gif", ".webp")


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

    torch = optional_library("torch", f"Reading {path.name}")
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


_READERS: dict[str, Callable[[Path, str | None], Any]] = {
    ".npy": _read_npy,
    ".npz": _read_npz,
    ".pt": _read_torch,
    ".pth": _read_torch,
    ".mat": _read_mat,
    **dict.fromkeys(TABLE_SUFFIXES, lambda path, key: read_numbers(path)),
    **dict.fromkeys(sorted(IMAGE_SUFFIXES), lambda path, key: read_pixels(path)),
}
SPECTROGRAM_SUFFIXES = frozenset(_READERS)
