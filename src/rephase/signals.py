"""Ending in order on SIGTERM, which by default stops Python without any clean-up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NoReturn


def exit_for(number: int, frame: Any = None) -> NoReturn:
    """Exit with the shell's code for this signal. Hydra goes on with a sweep after an error, but not after this."""
    raise SystemExit(128 + number)


def exiting_on_sigterm() -> AbstractContextManager[None]:
    """Turn SIGTERM into SystemExit, so that child processes are stopped and unsaved work is written."""
    return on_sigterm(exit_for) if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL else nullcontext()


@contextmanager
def on_sigterm(handler: Callable[[int, Any], None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # no other thread may set a handler
        yield
        return
    earlier = signal.signal(signal.SIGTERM, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
