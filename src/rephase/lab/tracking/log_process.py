"""A second process that logs to wandb while the jobs go on. Loading wandb alone takes as long as a short job."""

import importlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress

from rephase.signals import exiting_on_sigterm

log = logging.getLogger(__name__)

_PRELOADED = ("wandb", "pandas", "rephase.lab.reporting.spectrograms", "rephase.lab.tracking.wandb_runs")
_executors: list[ProcessPoolExecutor] = []
_sent: list[Future[None]] = []


@contextmanager
def running() -> Iterator[None]:
    """Start the logging process, which then makes the calls given to `send`. On leaving, wait for it to finish."""
    _sent.clear()
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    with exiting_on_sigterm(), ProcessPoolExecutor(1, context, initializer=_prepare) as executor:
        executor.submit(os.getpid)  # any call starts the process
        (process,) = set(multiprocessing.active_children()) - others
        _executors.append(executor)
        try:
            yield
        finally:
            _executors.pop()
            if not _sent:  # a command that logs nothing need not wait for wandb to load
                process.kill()
    for error in [error for future in _sent if (error := future.exception())][:1]:
        log.warning("wandb failed, and local results are unaffected. The same command tries it again: %s", error)


def send(call: Callable[[], None]) -> None:
    """Make the call in the logging process, in order with the others, or here if there is none."""
    if _executors:
        with suppress(BrokenExecutor):
            _sent.append(_executors[-1].submit(_call_with, dict(os.environ), call))
            return
    call()


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    for module in _PRELOADED:
        importlib.import_module(module)


def _exit_with_parent() -> None:
    """End this process with the command. An executor's worker would wait for ever for one that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call_with(environment: dict[str, str], call: Callable[[], None]) -> None:
    os.environ.update(environment)  # a job's config or code may have set wandb's variables
    call()
