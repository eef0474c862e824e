"""Any tree of audio files, labelled by an optional manifest."""

import logging
import os
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from rephase.data.audio import AUDIO_SUFFIXES, visible_files
from rephase.data.lists import PATH_COLUMNS
from rephase.data.recording import Recording
from rephase.data.tables import read_records
from rephase.errors import InputError

log = logging.getLogger(__name__)

_SEXES = {"f": "F", "female": "F", "m": "M", "male": "M"}


def folder(
    root: str | Path | None,
    manifest: str | Path | None = None,
    include: Sequence[str] | str = (),
    exclude: Sequence[str] | str = (),
) -> list[Recording]:
    """Every audio file under `root`, named by its relative path.

    `include` and `exclude` are patterns on that path. The columns of `manifest`, by default the folder's own
    manifest.csv, become labels. The label `folder` is the first folder of the path.
    """
    if root is None:
        raise InputError("The folder dataset needs a folder of recordings: set dataset.root=DIR.")
    top = Path(str(root)).expanduser()
    if not top.exists():
        raise InputError(f"dataset.root does not exist: {top}")
    paths = [top] if top.is_file() else visible_files(top, AUDIO_SUFFIXES)
    top = top.parent if top.is_file() else top
    names = {path: path.relative_to(top).as_posix() for path in paths}
    chosen = [p for p in paths if (not include or _matches(names[p], include)) and not _matches(names[p], exclude)]
    if not chosen:
        reason = "that dataset.include and dataset.exclude let through" if paths else "(WAV, FLAC, OGG, MP3, ...)"
        raise InputError(f"{top} has no audio files {reason}.")
    if manifest is None:
        manifest = next((path for path in top.iterdir() if path.name.lower() == "manifest.csv"), None)
    labels = _read_manifest(Path(manifest).expanduser(), top, paths) if manifest else {}
    return [Recording(names[path], path, {**_folder_label(names[path]), **labels.get(path, {})}) for path in chosen]


def _matches(name: str, patterns: Sequence[str] | str) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in ([patterns] if isinstance(patterns, str) else patterns))


def _folder_label(name: str) -> dict[str, str]:
    return {"folder": name.split("/")[0]} if "/" in name else {}


def _comparable(path: str | Path) -> str:
    return unicodedata.normalize("NFC", os.path.abspath(path))


def _read_manifest(manifest: Path, top: Path, paths: list[Path]) -> dict[Path, dict[str, str]]:
    """Return each file's labels. A row's path is relative to the manifest or to the root, or is a unique file name."""
    if not manifest.is_file():
        raise InputError(f"dataset.manifest does not exist: {manifest}")
    exact = {_comparable(path): path for path in paths}
    loose: dict[str, list[Path]] = defaultdict(list)
    for key, path in exact.items():
        for alias in (key, os.path.basename(key)):
            loose[alias.casefold()].append(path)
    labels: dict[Path, dict[str, str]] = {}
    for record in read_records(manifest, PATH_COLUMNS):
        written = record.pop(next(column for column in PATH_COLUMNS if column in record))
        relative = PurePosixPath(unicodedata.normalize("NFC", written.replace("\\", "/")))
        keys = [_comparable(base / relative) for base in (manifest.parent, top)]
        found = [exact[key] for key in keys if key in exact][:1]
        found = found or next((loose[k.casefold()] for k in [*keys, str(relative)] if k.casefold() in loose), [])
        if len(found) > 1:
            raise InputError(f"{manifest}: {written!r} fits {len(found)} files. Give its path from the root.")
        if "sex" in record:
            record["sex"] = _SEXES.get(record["sex"].lower(), record["sex"])
        for path in found:
            if labels.setdefault(path, record) != record:
                raise InputError(f"{manifest} lists {written!r} twice, with different labels.")
    if not labels:
        raise InputError(f"No row of {manifest} names a file under {top}.")
    if unlisted := [path for path in paths if path not in labels]:
        log.warning("%s has no row for %d files, such as %s.", manifest.name, len(unlisted), unlisted[0].name)
    return labels
