"""The channels of a spectrogram, or the clips of a batch: each is solved on its own."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from threading import Lock

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.threads import in_parallel, limit_threads, thread_count
from rephase.solvers.auto.plan import Plan, announce, collected_plans


def stacked(
    calls: Iterable[Callable[[], Array]], leading: tuple[int, ...], in_turn: bool = False, size: int | None = None
) -> Array:
    """Make one call for each item, and stack the results under these leading axes. Zeros fill the last axis to `size`.

    If there are enough items, each thread takes whole ones. `calls` is always read in order, so it may draw random
    numbers. `in_turn` also makes them in order. The items' plans are announced at the end, in order.
    """
    queue, count, lock = enumerate(calls), int(np.prod(leading)), Lock()
    if not leading:
        result = next(queue)[1]()
        missing = size - result.shape[-1] if size else 0
        return np.pad(result, [(0, 0)] * (result.ndim - 1) + [(0, missing)]) if missing else result
    whole: Array | None = None
    plans: dict[int, list[Plan]] = {}
    failed = False

    def work(*_: int) -> None:
        nonlocal whole, failed
        try:
            while not failed:
                with lock:
                    index, solve = next(queue, (0, None))
                if solve is None:
                    return
                with collected_plans() as plans[index]:
                    result = solve()
                with lock:
                    if whole is None:
                        whole = np.zeros((count, *result.shape[:-1], size or result.shape[-1]), result.dtype)
                whole[index, ..., : result.shape[-1]] = result
        except BaseException:
            failed = True
            raise

    def work_alone(*_: int) -> None:
        with limit_threads(1):
            work()

    if in_turn or count < thread_count():
        work()
    else:
        in_parallel(work_alone, count)
    for index, item in enumerate(np.ndindex(leading)):
        for plan in plans[index]:
            announce(replace(plan, item=item))
    assert whole is not None
    return whole.reshape(*leading, *whole.shape[1:])
