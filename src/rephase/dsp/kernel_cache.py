"""Where compiled kernels are kept. numba's own cache fails on a damaged file, and ignores a read-only folder.

All use of the private names of numba's cache is here. If importing this module or `attach_cache` fails, `jit.kernel`
falls back on `cache=True`.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache


class _EvenIfReadOnly(CompileResultCacheImpl):
    _locator_classes: Any = [  # noqa: RUF012
        type(locator.__name__, (locator,), {"ensure_cache_path": lambda self: None})
        for locator in CompileResultCacheImpl._locator_classes
    ]


class _FirstChoice(FunctionCache):
    """The cache in NUMBA_CACHE_DIR, or else beside the source. A container image may have filled it as another user."""

    _impl_class = _EvenIfReadOnly


class KernelCache(NullCache):
    """Loads from the first choice of folder, and from the first that is writable. Saves to the latter."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._caches: list[Any] = []
        self.is_writable = False
        with suppress(RuntimeError):  # no folder will do, so each process compiles for itself
            self._caches.append(_FirstChoice(function))
            self._caches.append(FunctionCache(function))
            self.is_writable = True

    @property
    def cache_path(self) -> str | None:
        return self._caches[-1].cache_path if self._caches else None

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        for cache in self._caches:
            try:
                if (compiled := cache.load_overload(*args, **kwargs)) is not None:
                    return compiled
            except Exception:  # a kill or a full disk left it cut, and unpickling that can raise anything
                with suppress(Exception):
                    cache.flush()
        return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        if self.is_writable:
            try:
                self._caches[-1].save_overload(*args, **kwargs)
            except Exception:  # the kernel is compiled, and the call can go on
                self.is_writable = False


def attach_cache(dispatcher: Any) -> KernelCache:
    """Give a compiled function a `KernelCache`. Raises an error if numba would not use it."""
    if not all(hasattr(dispatcher._cache, method) for method in ("load_overload", "save_overload")):
        raise TypeError("numba's caches have other methods now")
    dispatcher._cache = KernelCache(dispatcher.py_func)
    return dispatcher._cache
