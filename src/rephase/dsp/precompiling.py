"""Compiling the tiles' kernels in a second process, while a first call compiles the others.

numba compiles one function at a time in each process, and the tiles take half of it. The second process only fills the
cache on disk. If it fails, the call compiles them itself.
"""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from rephase.dsp import jit, tile_kernels
from rephase.dsp.threads import thread_count

_PATIENCE = 60  # seconds
# Collecting garbage and tidying up at the exit would take another second.
_PROGRAM = "import gc, os; gc.disable(); from rephase.dsp.tiles import exercise; exercise({}, '{}', {}); os._exit(0)"


class _SecondProcess(event.Listener):
    """Starts when a kernel is not in the cache and tiles are expected, at most once."""

    def __init__(self) -> None:
        self._code: str | None = None
        self._process: subprocess.Popen[bytes] | None = None

    def expect_tiles(self, n_fft: int, dtype: Any, fits_bands: bool) -> None:
        """Say that other kernels will run now, and then those of a `Tiling`."""
        is_python = Path(sys.executable or "").name.lower().startswith("python")  # and not an app that embeds it
        if is_python and thread_count() > 1 and not (self._process or tile_kernels.convert.signatures):
            self._code = _PROGRAM.format(n_fft, dtype, fits_bands)

    def wait(self) -> None:
        self._code = None
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_PATIENCE)
            self._stop()

    def on_start(self, compilation: event.Event) -> None:
        if self._code and jit.is_ours(compilation) and all(cache.is_writable for cache in jit.caches):
            command, self._code = [sys.executable, "-P", "-c", self._code], None
            cache = numba.config.CACHE_DIR  # type: ignore[attr-defined]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "NUMBA_CACHE_DIR": cache}
            with suppress(OSError):
                quiet = subprocess.DEVNULL
                self._process = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
                atexit.register(self._stop)

    def on_end(self, compilation: event.Event) -> None:
        pass

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


second_process = _SecondProcess()
event.register("numba:compile", second_process)
