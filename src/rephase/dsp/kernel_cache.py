"""Where compiled kernels are kept. numba's own cache fails on a damaged file, and ignores a read-only folder."""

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
    """NUMBA_CACHE_DIR, or else beside the source. A container image may have filled it as another user."""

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

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for cache in self._caches:
            try:
                if (compiled := cache.load_overload(sig, target_context)) is not None:
                    return compiled
            except Exception:  # a kill or a full disk left it cut, and unpickling that can raise anything
                with suppress(OSError):
                    cache.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self.is_writable:
            try:
                self._caches[-1].save_overload(sig, data)
            except Exception:  # the kernel is compiled, and the call can go on
                self.is_writable = False
