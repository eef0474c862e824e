"""Progress of a long loop: a bar on a terminal, and a line now and then in a pipe or a log file."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.markup import escape
from rich.progress import track

from rephase.lab.reporting.markup import progress_console

_SECONDS_BETWEEN_LINES = 15
T = TypeVar("T")


class Interval:
    def __init__(self) -> None:
        self._started = time.monotonic()

    def has_passed(self) -> bool:
        """Return whether the next line is due. If so, a new interval starts."""
        if time.monotonic() - self._started < _SECONDS_BETWEEN_LINES:
            return False
        self._started = time.monotonic()
        return True


def with_progress(files: Iterable[T], title: str, total: int) -> Iterator[T]:
    if progress_console.is_terminal:
        yield from track(files, escape(title), total, console=progress_console, transient=True)
        return
    interval = Interval()
    for count, file in enumerate(files, 1):
        yield file
        if interval.has_passed():
            print(f"{title}: {count}/{total} files", file=sys.stderr, flush=True)
