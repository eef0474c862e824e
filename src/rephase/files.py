"""Writing files so that a kill or a full disk never leaves half of one."""

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rephase.errors import InputError

_INCOMING = ".incoming"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` once it is whole and on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        if error.filename in (None, str(temporary)):
            error.filename = str(path)
        raise
    finally:
        temporary.unlink(missing_ok=True)


def replace_contents(folder: Path, staged: Path) -> None:
    """Move each entry of `staged` over its namesake in `folder`. An empty subfolder only deletes its namesake.

    If a kill interrupts this, `finish_replacing` completes it.
    """
    staged.replace(folder / _INCOMING)
    finish_replacing(folder)


def is_being_replaced(folder: Path) -> bool:
    return (folder / _INCOMING).is_dir()


def finish_replacing(folder: Path) -> None:
    if not is_being_replaced(folder):
        return
    for entry in list((folder / _INCOMING).iterdir()):
        if entry.is_dir():
            shutil.rmtree(folder / entry.name, ignore_errors=True)
        if entry.is_file() or any(entry.iterdir()):
            entry.replace(folder / entry.name)
    shutil.rmtree(folder / _INCOMING)


def write_bytes(path: Path, content: bytes) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="backslashreplace"))


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest(content: Any) -> str:
    """Return a hash of any JSON content. The order of its keys does not matter."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=repr).encode()).hexdigest()
