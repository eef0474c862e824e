"""The library's error types, and the checks of names and numbers that every layer shares."""

import difflib
import importlib
import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the cause."""


class ScaleError(InputError):
    """Values that cannot be on the stated scale. A caller that can work out theirs replaces the `advice`."""

    def __init__(self, symptom: str, advice: str) -> None:
        super().__init__(symptom, advice)
        self.symptom, self.advice = symptom, advice

    def __str__(self) -> str:
        return f"{self.symptom} {self.advice}"


class SetupError(InputError):
    """A metric's setting fails for every file. A job stops, and does not store it as each file's result."""


class InputWarning(UserWarning):
    """Input that is used, but is probably not what the call says it is. The message names the likely cause."""


def warn(message: str | None) -> None:
    """Raise an `InputWarning` at the line that called the library, if there is a message."""
    if message:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("rephase."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, InputWarning, stacklevel=level)


def unknown(kind: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choices: {', '.join(names) or 'none'}.")


def optional_library(module: str, user: str) -> Any:
    """Import a library that rephase-lite, or any install without an extra, lacks. `user` says what needs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise InputError(f"{user} needs {module}, which is not installed: pip install {module}") from None


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise unknown(name, value, names)


def check_flag(name: str, value: object, or_none: bool = False) -> None:
    if not (isinstance(value, bool) or (or_none and value is None)):
        raise InputError(f"{name} must be True or False, not {value!r}.")


def check_integer(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number {_span(low, high)}, not {value!r}.")
    return int(value)


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    if not is_number or not low <= value <= high:
        raise InputError(f"{name} must be a number {_span(low, high)}, not {value!r}.")
    return float(value)


def check_positive(name: str, value: Any, high: float = math.inf) -> float:
    if check_number(name, value, 0, high) == 0:
        raise InputError(f"{name} must be greater than 0.")
    return float(value)


def _span(low: float, high: float) -> str:
    if high < math.inf:
        return f"from {low:,} to {high:,}"
    return f"of at least {low:,}" if low > -math.inf else "that is finite"
