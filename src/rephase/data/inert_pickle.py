"""Reading a dict that `numpy.save` pickled, without importing or calling anything that the file names."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np


class _Inert(dict[Any, Any]):
    """Stands in for every class and function of a pickle, and only records what it is given."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _Inert


def read_pickled_dict(path: Path) -> dict[str, Any] | None:
    """Return the dict's numbers, text, arrays of floats and inner dicts. None if the file is no pickled .npy file."""
    with path.open("rb") as file:
        if file.read(8) != np.lib.format.magic(1, 0) or not np.lib.format.read_array_header_1_0(file)[2].hasobject:
            return None
        (content,) = _Unpickler(file).load().state[-1]
    return dict(_plain(content))


def _plain(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    match getattr(value, "state", None):
        case (_, tuple(shape), _Inert(arguments=("f2" | "f4" | "f8" as kind, *_), state=(_, order, *_)), _, bytes(raw)):
            return np.frombuffer(raw, order + kind).reshape(shape)
        case dict(attributes) if not value:
            value = attributes
    return {key: _plain(entry) for key, entry in value.items()}
