"""Lists of recordings, as papers publish their splits: a name or a path on each line, perhaps before `|text`."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePosixPath
from typing import Any

from rephase.data.audio import AUDIO_SUFFIXES
from rephase.data.recording import Recording
from rephase.data.tables import SAMPLE_LINES, SEPARATORS, column_name, decode, read_records
from rephase.errors import InputError

PATH_COLUMNS = ("path", "file", "filename", "file_name", "item")
Parts = tuple[str, ...]


def name_parts(name: str) -> Parts:
    """Split a name or a path at its slashes, and drop the extension of an audio file."""
    path = PurePosixPath(unicodedata.normalize("NFC", name))
    return (*path.parts[:-1], path.stem if path.suffix.lower() in AUDIO_SUFFIXES else path.name)


def listed(recordings: Sequence[Recording], path: Any, key: str, may_lack: bool = False) -> list[Recording]:
    """Return the recordings that the list names, in their own order. `key` is what messages call the list."""
    if not isinstance(path, str | os.PathLike) or not (file := Path(path).expanduser()).is_file():
        raise InputError(f"{key} must be a text file with a name or a path on each line. There is none at {path}.")
    index, chosen, lacking = _Index(recordings), dict[int, str](), []
    for fields in (entries := _entries(file, index)):
        name, found = next(((name, found) for name in fields if (found := index.find(name))), (fields[0], []))
        if len(found) > 1:
            names = " and ".join(recordings[number].name for number in found[:2])
            raise InputError(f"{name!r} in {file} fits {len(found)} recordings, such as {names}. Add its folders.")
        if not found:
            lacking.append(name)
        elif not _may_be_one_file(earlier := chosen.setdefault(found[0], name), name):
            raise InputError(f"{earlier!r} and {name!r} in {file} both fit only {recordings[found[0]].name}.")
    if not entries:
        raise InputError(f"{key}={file} lists nothing.")
    if lacking and not may_lack:
        raise InputError(
            f"{len(lacking)} of the {len(entries)} files in {key}={file} are missing, such as {lacking[0]!r}. "
            f"The recordings have names such as {(index.namesake(lacking[0]) or recordings[0]).name!r}."
        )
    return [recordings[number] for number in sorted(chosen)]


def _entries(file: Path, index: "_Index") -> list[list[str]]:
    """Return what may name the file in each row. A manifest has a header before any line that names a recording."""
    lines = [line.strip() for line in re.split(r"[\r\n]", decode(file, "UTF-8 text"))]
    lines = [line for line in lines if line.strip('|\t" ') and not line.startswith("# ")]
    rows = [_names_in(re.split(r"[|\t]", line)[:2]) for line in lines]
    heading = takewhile(lambda pair: not index.find(pair[1][0]), zip(lines[:SAMPLE_LINES], rows, strict=False))
    cells = {column_name(cell.strip('" ')) for line, _ in heading for cell in re.split(f"[{SEPARATORS}]", line)}
    if cells.isdisjoint(PATH_COLUMNS):
        return rows
    records = read_records(file, PATH_COLUMNS)
    return [_names_in([next(record[column] for column in PATH_COLUMNS if column in record)]) for record in records]


def _names_in(cells: list[str]) -> list[str]:
    """Return the first cell, and any other that is an audio file's path."""
    first, *rest = (cell.strip().strip('"').replace("\\", "/") for cell in cells)
    return [first, *(cell for cell in rest if cell.lower().endswith(tuple(AUDIO_SUFFIXES)))]


def _shared(ours: Parts, theirs: Parts) -> int:
    """Return how many parts at their ends are equal, in any letter case."""
    pairs = zip(reversed(ours), reversed(theirs), strict=False)
    return len(list(takewhile(lambda pair: pair[0].casefold() == pair[1].casefold(), pairs)))


def _may_be_one_file(ours: str, theirs: str) -> bool:
    both = name_parts(ours), name_parts(theirs)
    return _shared(*both) == min(map(len, both))


class _Index:
    """Finds recordings by the ends of their names and of their paths."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._recordings, self._by_stem = recordings, defaultdict[str, list[tuple[int, Parts, int]]](list)
        for number, recording in enumerate(recordings):
            name = name_parts(recording.name)
            paths = [] if callable(recording.source) else [Path(os.path.abspath(recording.source)).as_posix()]
            for parts in (name, *map(name_parts, paths)):
                self._by_stem[parts[-1].casefold()].append((number, parts, len(name)))

    def find(self, name: str) -> list[int]:
        """Return the best fits. The name may lack a recording's first folders, or have others before all of them."""
        wanted, ranks = name_parts(name), dict[int, tuple[int, ...]]()
        for number, parts, depth in self._by_stem.get(wanted[-1].casefold(), ()):
            if (shared := _shared(wanted, parts)) >= min(len(wanted), depth):
                is_same_kind = self._recordings[number].name.endswith(PurePosixPath(name).suffix)
                rank = shared, len(wanted) == depth, wanted[-shared:] == parts[-shared:], is_same_kind
                ranks[number] = max(rank, ranks.get(number, rank))
        best = max(ranks.values(), default=None)
        return [number for number, rank in ranks.items() if rank == best]

    def namesake(self, name: str) -> Recording | None:
        found = self._by_stem.get(name_parts(name)[-1].casefold())
        return self._recordings[found[0][0]] if found else None
