"""Writing a test's folder whole or not at all, with its key outside it."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from rephase.errors import InputError
from rephase.listening.design import Design

_TIMESTAMP = 946684800  # the order in which files were written must not tell them apart


def key_path(folder: Path, key: Path | None) -> Path:
    """Return the key's path. Refuse to overwrite a test or a key: answers can only be read with their own key."""
    folder = folder.resolve()
    key = folder.with_name(f"{folder.name}.key.json") if key is None else key
    if key.resolve().is_relative_to(folder):
        raise InputError("The key must stay outside the test's folder, which listeners can read.")
    if key.exists() or (folder.exists() and (folder.is_file() or any(folder.iterdir()))):
        raise InputError(
            f"{key if key.exists() else folder} exists, and answers may depend on it. "
            "Choose another --out, or delete it."
        )
    return key


def write_test(folder: Path, key: Path, design: Design, files: Iterable[tuple[str, bytes]]) -> None:
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".partial", ".", folder.parent) as temporary:
        staging = Path(temporary, "test")
        for name, content in files:
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(content)
            os.utime(staging / name, (_TIMESTAMP, _TIMESTAMP))
        design.save_key(key)
        os.replace(staging, folder)
