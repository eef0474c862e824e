"""Living with the libraries that some metrics borrow: their imports, their global state, and their slowness."""

import hashlib
import importlib
import importlib.metadata
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError

LIBRARY_STATE = threading.RLock()  # pesq has C globals, and others draw from NumPy's global generator

# Libraries import these for work that no metric asks of them. torchaudio loads only beside the very torch that it was
# built for, and setuptools no longer has pkg_resources. Each has the attributes that are read during the import.
_STAND_INS: dict[str, dict[str, Any]] = {
    "torchaudio": {},
    "pkg_resources": {"get_distribution": importlib.metadata.distribution},
}
_MOST_REMEMBERED = 1000
_remembered: dict[tuple[Any, ...], Any] = {}
Result = TypeVar("Result")


def extra_library(module: str, extra: str, does_without: str | None = None) -> Any:
    """Import a library of this extra. `does_without` names a module that it imports, and that may be missing."""
    with LIBRARY_STATE, _standing_in(None if module in sys.modules else does_without):
        try:
            return importlib.import_module(module)
        except ModuleNotFoundError as error:
            advice = f"pip install '.[{extra}]'" + f" ({error.name} is missing)" * (error.name != module)
            raise InputError(f"needs the {extra} extra: {advice}") from None


@contextmanager
def _standing_in(module: str | None) -> Iterator[None]:
    if module is None or _imports(module):
        yield
        return
    sys.modules[module] = stand_in = ModuleType(module)
    vars(stand_in).update(_STAND_INS[module])
    try:
        yield
    finally:
        del sys.modules[module]  # or other libraries would take it for the real one


def _imports(module: str) -> bool:
    try:
        importlib.import_module(module)
    except (ImportError, OSError, RuntimeError):
        return False
    return True


def remembered(analyse: Callable[..., Result], reference: Array, *options: Any) -> Result:
    """Return analyse(reference, *options), from memory if it can. The jobs of a sweep share their references."""
    key = analyse, hashlib.sha256(reference.tobytes()).digest(), *options
    result: Result = _remembered[key] if key in _remembered else analyse(reference, *options)
    if len(_remembered) < _MOST_REMEMBERED:  # each job goes through all files, so the latest are no better to keep
        _remembered[key] = result
    return result


@contextmanager
def fixed_numpy_seed() -> Iterator[None]:
    """Make NumPy's global generator give the same numbers each time, and then put back the caller's state."""
    with LIBRARY_STATE:
        state = np.random.get_state()
        np.random.seed(0)
        try:
            yield
        finally:
            np.random.set_state(state)
