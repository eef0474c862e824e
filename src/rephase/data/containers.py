"""The arrays of files that may hold several. Each is listed with its shape, to be chosen and checked unread."""

import math
import mmap
import re
import warnings
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from rephase.errors import InputError, optional_library
from rephase.limits import MAX_BINS, MAX_TABLE_BYTES

_KALDI_START = re.compile(rb"\s*\S+ (\0B| *\[ *\r?\n)")  # a key, and a binary or a written matrix
_KALDI_BINARY = re.compile(rb"\0B(?:[FD]M|CM[23]?) ")
_MATLAB_OTHERS = ("char", "cell", "struct")


class Entry(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Any]


Entries = dict[str, Entry]


def check_size(path: Path, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_BINS:
        raise InputError(f"{path.name} claims the shape {shape}, past the limit of {MAX_BINS:,} values.")


def npy_shape(path: Path, file: IO[bytes], size: int) -> tuple[int, ...]:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    check_size(path, shape)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{path.name} is cut short: its header claims the shape {shape}.")
    return tuple(shape)


def _entries(shapes: Mapping[str, Any], read: Callable[[str], Any]) -> Entries:
    return {name: Entry(tuple(shape), partial(read, name)) for name, shape in shapes.items()}


def of_npz(path: Path) -> Entries:
    def read(name: str) -> Any:
        with np.load(path, allow_pickle=False) as arrays:
            return arrays[name]

    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        shapes = {m.filename.removesuffix(".npy"): npy_shape(path, archive.open(m), m.file_size) for m in members}
    return _entries(shapes, read)


def of_torch(path: Path) -> Entries:
    """A lone tensor has the name "", which stands for any."""
    import pickle

    torch = optional_library("torch", f"Reading {path.name}")
    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(path, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{path.name} is damaged or holds more than tensors. Save it as torch.save(tensor, path)."
        ) from None
    tensors = content if isinstance(content, Mapping) else {"": content}
    shapes = {name: value.shape for name, value in tensors.items() if isinstance(value, torch.Tensor)}
    return _entries(shapes, tensors.__getitem__)


def of_safetensors(path: Path) -> Entries:
    from safetensors import safe_open

    def read(name: str) -> Any:
        if is_foreign := types[name].startswith(("BF", "F8")):  # NumPy has no such floats
            optional_library("torch", f"Reading the {types[name]} values of {path.name}")
        with safe_open(path, "pt" if is_foreign else "np") as file:
            return file.get_tensor(name).float() if is_foreign else file.get_tensor(name)

    with safe_open(path, "np") as file:
        slices = {name: file.get_slice(name) for name in file.keys()}  # noqa: SIM118 (it is no mapping)
        types = {name: part.get_dtype() for name, part in slices.items()}
        return _entries({name: part.get_shape() for name, part in slices.items()}, read)


def of_matlab(path: Path) -> Entries:
    import scipy.io

    try:
        shapes = {name: shape for name, shape, kind in scipy.io.whosmat(path) if kind not in _MATLAB_OTHERS}
    except NotImplementedError:  # v7.3
        return of_hdf5(path)
    return _entries(shapes, lambda name: scipy.io.loadmat(path, variable_names=[name])[name])


def of_hdf5(path: Path) -> Entries:
    """List the numeric datasets by their paths. MATLAB's get their axes back, which it stores in reverse."""
    h5py, entries = optional_library("h5py", f"Reading {path.name}"), Entries()

    def read(name: str, is_matlabs: bool) -> Any:
        with h5py.File(path, "r") as file:
            if file[name].external or file[name].is_virtual:
                raise InputError(f"{path.name} keeps the values of {name} in other files, which are not opened.")
            values = np.asarray(file[name][()])
        values = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return values.T if is_matlabs else values

    def add(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.shape is None or name.startswith("#"):  # MATLAB's own groups
            return
        kind = item.attrs.get("MATLAB_class")
        if (item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")) and kind not in (b"char", "char"):
            is_matlabs = kind is not None
            entries[name] = Entry(item.shape[:: -1 if is_matlabs else 1], partial(read, name, is_matlabs))

    with h5py.File(path, "r") as file:
        file.visititems(add)  # it follows no link to another file
    return entries


def is_kaldis(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_KALDI_START.match(file.read(1024)))


def of_kaldi(path: Path) -> Entries:
    """List an archive's matrices (time, frequency), which may be binary, compressed or text."""
    kaldi = optional_library("kaldi_native_io", f"Reading {path.name}")
    name = str(path.absolute())  # Kaldi runs a name that starts or ends with "|", but this one has a root and a suffix
    if "|" in name:
        raise InputError(f"Kaldi takes the | in {name} for a command. Rename the file or its folder.")
    if not is_kaldis(path):
        raise InputError(f"{path.name} is not a Kaldi archive of matrices: it does not start with a key and one.")

    def read(key: str) -> Any:
        with kaldi.RandomAccessFloatMatrixReader(f"ark:{name}") as archive:
            return np.array(archive[key])

    count = _checked_kaldi_matrices(path, name, kaldi)
    with kaldi.SequentialFloatMatrixReader(f"ark:{name}") as archive:
        shapes = [(key, matrix.shape) for key, matrix in archive]
    if len(shapes) < count:  # the reader stops at a fault as it does at the end
        raise InputError(f"{path.name} is damaged after the matrix {shapes[-1][0]}.")
    return _entries(dict(shapes), read)


def _checked_kaldi_matrices(path: Path, name: str, kaldi: Any) -> int:
    """Count the matrices by their marks, and check each one's size, since Kaldi allocates what a header claims."""
    size = path.stat().st_size
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        starts = [mark.start() for mark in _KALDI_BINARY.finditer(content)]
        is_text = not starts and content.find(b"\0") < 0
        if is_text and size > MAX_TABLE_BYTES:
            raise InputError(f"{path.name} has {size:,} bytes; the limit for text is {MAX_TABLE_BYTES:,}.")
        starts = [mark.start() for mark in re.finditer(rb"\[", content)] if is_text else starts
    if not starts:
        raise InputError(f"{path.name} holds no matrix. Vectors, alignments and sound are not read from an archive.")
    try:
        for start in () if is_text else starts:
            claimed = kaldi.MatrixShape.read(f"{name}:{start}")
            check_size(path, shape := (claimed.num_rows, claimed.num_cols))
            if math.prod(shape) > size - start:
                raise InputError(f"{path.name} is cut short: a header claims the shape {shape}.")
        for start in (starts[0], starts[-1]):
            kaldi.FloatMatrix.read(f"{name}:{start}")
    except (RuntimeError, UnicodeError) as error:
        raise InputError(f"{path.name} is cut short or damaged, in the matrix at byte {start:,}.") from error
    return len(starts)
