"""How long work takes, by the wall and on the processor. The two differ where other work had the processor too."""

import platform
import re
import time
from functools import cache
from pathlib import Path

import numpy as np

from rephase.dsp.arrays import Array


def now() -> Array:
    """Return the wall's and this process's seconds."""
    return np.array([time.perf_counter(), time.process_time()])


@cache
def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.processor() or platform.machine()
