"""Writing a test's folder, whole or not at all: the static page that listeners open, and the key outside it.

A page opened from disk may not fetch files, but it may load scripts. So each trial's sound is a script.
"""

import base64
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path

from rephase.errors import InputError
from rephase.listening.design import PROTOCOLS, Design

_TIMESTAMP = 946684800  # the order in which files were written must not tell them apart


def site_files(design: Design) -> Iterator[tuple[str, bytes]]:
    key = design.key
    for path in sorted(Path(__file__).with_name("page").iterdir()):
        yield path.name, path.read_bytes()
    public = {
        **{name: key[name] for name in ("test", "protocol")},
        **asdict(PROTOCOLS[key["protocol"]]),
        **{name: [trial["id"] for trial in key[name]] for name in ("training", "trials")},
    }
    yield "test.js", f"const TEST = {json.dumps(public, indent=1)};\n".encode()
    for trial in sorted([*key["training"], *key["trials"]], key=lambda trial: trial["id"]):
        sounds = [base64.b64encode(design.wav(trial["item"], method)).decode() for method in trial["methods"]]
        yield (
            f"sounds/{trial['id']}.js",
            f"Player.receive({json.dumps(trial['id'])}, {json.dumps(sounds)});\n".encode(),
        )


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
