"""The channels of a spectrogram, or the clips of a batch: each is solved on its own."""

from collections.abc import Callable, Iterable
from threading import Lock

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.threads import in_parallel, limit_threads, thread_count


def stacked(channels: Iterable[Callable[[], Array]], leading: tuple[int, ...], in_turn: bool = False) -> Array:
    """The results, with these leading axes. If there are enough, each thread takes whole channels.

    `channels` is always read in order, so it may draw random numbers. `in_turn` also calls them in order.
    """
    queue, count, lock = enumerate(channels), int(np.prod(leading)), Lock()
    if not leading:
        return next(queue)[1]()
    whole: Array | None = None
    failed = False

    def work(*_: int) -> None:
        nonlocal whole, failed
        try:
            while not failed:
                with lock:
                    index, solve = next(queue, (0, None))
                if solve is None:
                    return
                result = solve()
                with lock:
                    if whole is None:
                        whole = np.empty((count, *result.shape), result.dtype)
                whole[index] = result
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
    assert whole is not None
    return whole.reshape(*leading, *whole.shape[1:])
