"""How every kernel is compiled: on first use, cached on disk, and without the GIL."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from rephase.dsp.kernel_cache import KernelCache

log = logging.getLogger("rephase")

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
# Without wrappers they compile faster, and without the runtime they count no references.
_HELPER: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}

caches: list[KernelCache] = []  # of the kernels that have been imported


def kernel(function: Callable[..., Any]) -> Any:
    compiled: Any = numba.njit(**_OPTIONS)(function)
    compiled._cache = KernelCache(function)
    caches.append(compiled._cache)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """A small helper of kernels, which costs no call. It can neither make nor return an array."""
    return numba.njit(forceinline=True, **_HELPER, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Like `inline`, for a routine that is compiled once and called."""
    return numba.njit(**_HELPER, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Explains the wait, once per process."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.said and compilation.data["dispatcher"].py_func.__module__.startswith("rephase."):
            self.said = True
            log.warning("rephase is compiling the kernels that this call needs. Later runs load them from a cache.")

    def on_end(self, compilation: event.Event) -> None:
        pass


def expect_compiling() -> None:
    _CompileNotice.said = True


event.register("numba:compile", _CompileNotice())
