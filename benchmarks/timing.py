"""Timing things side by side."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from rephase.dsp.threads import limit_threads, thread_count

Key = TypeVar("Key")

# ru_maxrss is inherited from the parent, so the kernel's own mark for this program is read instead.
_PRINT_PEAK = "\nprint(int([l for l in open('/proc/self/status') if 'VmHWM' in l][0].split()[1]) * 1024)"


@contextmanager
def threads(count: int) -> Iterator[None]:
    if "torch" in sys.modules:
        sys.modules["torch"].set_num_threads(count)
    with limit_threads(count), threadpool_limits(count):
        if thread_count() < count:
            raise SystemExit(f"This table needs {count} cores. Unset OMP_NUM_THREADS and NUMBA_NUM_THREADS.")
        yield


def interleaved(
    calls: Mapping[Key, Callable[[], object]],
    rounds: int,
    warm_up: bool = True,
    clock: Callable[[], float] = time.perf_counter,
) -> dict[Key, float]:
    """Each call's median time in seconds. They take turns, so that a slow moment of the machine hits all."""
    times: dict[Key, list[float]] = {name: [] for name in calls}
    for _ in range(rounds + warm_up):
        for name, call in calls.items():
            started = clock()
            call()
            times[name].append(clock() - started)
    return {name: float(np.median(values[warm_up:])) for name, values in times.items()}


def by_threads(calls: Mapping[str, Callable[[], object]], rounds: int) -> list[dict[str, float]]:
    """The median times on one thread and on two, all taking turns."""
    found: dict[int, list[dict[str, float]]] = {1: [], 2: []}
    for _ in range(rounds + 1):
        for count, results in found.items():
            with threads(count):
                results.append(interleaved(calls, 1, warm_up=False))
    return [
        {name: float(np.median([each[name] for each in results[1:]])) for name in calls} for results in found.values()
    ]


def new_process(code: str) -> str:
    folders = filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")])
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
    return subprocess.run([sys.executable, "-c", code], env=env, check=True, capture_output=True, text=True).stdout


def peak_memory(code: str) -> float:
    """In bytes, of a whole process that runs `code`. Linux only."""
    return float(new_process(code + _PRINT_PEAK).split()[-1])
