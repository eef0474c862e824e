"""How every kernel is compiled: on first use, cached on disk, and without the GIL."""

import logging
from collections.abc import Callable
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

import numba
from numba.core import event

log = logging.getLogger("rephase")


def _if_numba_has(**options: Any) -> dict[str, Any]:
    """Keep those of these undocumented options that this version of numba knows. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_OPTIONS |= _if_numba_has(no_cfunc_wrapper=True)
# Without wrappers, helpers compile faster, and without the runtime they count no references.
_HELPER = _if_numba_has(no_cpython_wrapper=True, _nrt=False)

caches: list[Any] = []  # of the kernels that have been imported; each says whether it `is_writable`


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It is cached on disk, where that is possible."""
    compiled = numba.njit(**_OPTIONS)(function)
    # numba's cache does not tell checked code from unchecked, and would hand out either for the other.
    if not numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        try:
            from rephase.dsp.kernel_cache import attach_cache

            caches.append(attach_cache(compiled))
            return compiled
        except Exception as error:  # it builds on numba's private names, which any release may change
            log.debug("%s uses numba's own cache: %r", function.__name__, error)
        with suppress(RuntimeError):  # no folder is writable
            return numba.njit(cache=True, **_OPTIONS)(function)
    caches.append(SimpleNamespace(is_writable=False))
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function that only kernels call, and inline it. It can neither make nor return an array."""
    return _without_literals(numba.njit(forceinline=True, **_HELPER, **_OPTIONS)(function))


def helper(function: Callable[..., Any]) -> Any:
    """Like `inline`, but the function is compiled once and then called."""
    return _without_literals(numba.njit(**_HELPER, **_OPTIONS)(function))


def _without_literals(compiled: Any) -> Any:
    """Stop numba from compiling a function anew for each integer constant that it is called with."""
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, keywords: resolve(tuple(map(numba.types.unliteral, args)), keywords)
    return compiled


def is_ours(compilation: event.Event) -> bool:
    return bool(compilation.data["dispatcher"].py_func.__module__.startswith("rephase."))


class _CompileNotice(event.Listener):
    """Explains the wait, once per process."""

    said = False

    def on_start(self, compilation: event.Event) -> None:
        if not self.said and is_ours(compilation):
            self.said = True
            log.warning("rephase is compiling the kernels that this call needs. Later runs load them from a cache.")

    def on_end(self, compilation: event.Event) -> None:
        pass


def expect_compiling() -> None:
    _CompileNotice.said = True


event.register("numba:compile", _CompileNotice())
