"""Spreading a kernel over the cores.

Kernels release the GIL and run in plain Python threads. Unlike numba's own threading layers, that is safe
after a fork and from several threads at once. Work is cut so that results never depend on the count.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """The cores that may be used, held to the lower of NUMBA_NUM_THREADS and OMP_NUM_THREADS."""
    settings = [os.environ.get(name, "").split(",")[0] for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    limits = [int(setting) for setting in settings if setting.strip().isdigit()]
    return min(limit for limit in (available_cores(), _limit.get(), *limits) if limit)


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    token = _limit.set(count)
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="rephase")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child has none of the parent's threads


def in_parallel(work: Callable[..., Any], count: int, *args: Any, grain: int = 1) -> None:
    """Call work(start, stop, *args) on shares of range(count), each of at least `grain` items."""
    shares = max(1, min(thread_count(), count // max(1, grain)))
    bounds = [count * share // shares for share in range(shares + 1)]
    others = [_pool().submit(work, bounds[share], bounds[share + 1], *args) for share in range(1, shares)]
    try:
        work(0, bounds[1], *args)
    finally:
        if others:
            wait(others)
    for other in others:
        other.result()
