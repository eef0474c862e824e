"""A second process that logs to wandb while the jobs go on. Loading wandb alone takes as long as a short job."""

import importlib
import logging
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

log = logging.getLogger(__name__)

_SIZE_BYTES = 8
_NEEDED = (
    "wandb",
    "wandb.sdk.launch",
    "rephase.lab.reporting.spectrograms",
    "rephase.lab.tracking.wandb_runs",
    "pandas",
)


@dataclass
class _LogProcess:
    process: "subprocess.Popen[bytes]"
    has_work: bool = False


_active: list[_LogProcess] = []


@contextmanager
def running() -> Iterator[None]:
    """Start the logging process, which then makes the calls given to `send`. On leaving, wait for it to finish."""
    with subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE) as process:
        _active.append(_LogProcess(process))
        try:
            yield
        finally:
            if not _active.pop().has_work:
                process.kill()
            with suppress(BrokenPipeError):
                process.communicate()
    if process.returncode > 0:
        log.warning("Logging to wandb failed, and local results are unaffected. The same command tries it again.")


def send(call: Callable[[], None]) -> None:
    """Make the call in the logging process, in order with the others, or here if there is none."""
    if _active and (pipe := _active[-1].process.stdin):
        _active[-1].has_work = True
        with suppress(BrokenPipeError):
            content = pickle.dumps((dict(os.environ), call))  # a job's config or code may have set wandb's variables
            pipe.write(len(content).to_bytes(_SIZE_BYTES) + content)
            pipe.flush()
            return
    call()


def _serve() -> None:
    calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()

    def receive() -> None:  # at once, so that a full pipe never holds up the jobs
        with open(0, "rb", closefd=False) as pipe:
            while size := pipe.read(_SIZE_BYTES):
                calls.put(pipe.read(int.from_bytes(size)))
        calls.put(None)

    threading.Thread(target=receive, daemon=True).start()
    for module in _NEEDED:
        with suppress(ImportError):
            importlib.import_module(module)
    while content := calls.get():
        environment, call = pickle.loads(content)
        os.environ.update(environment)
        call()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        _serve()
