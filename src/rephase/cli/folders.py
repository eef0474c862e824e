"""Which files of a folder a command may take, what their outputs are called, and which are there already."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rephase import __version__
from rephase.data.audio import sound_file, visible_files
from rephase.files import digest, file_digest


def files_of(folder: Path, target: Path, command: str) -> list[Path]:
    """List the folder's files, without the command's earlier outputs within `target`."""
    inside, files = target.resolve(), visible_files(folder)
    return [path for path in files if not (path.resolve().is_relative_to(inside) and stamp_in(path, command))]


def in_kinds(paths: Iterable[Path]) -> str:
    """Count the files by their suffix, and name one that is alone of its kind."""
    kinds: dict[str, list[str]] = {}
    for path in paths:
        kinds.setdefault(path.suffix.lower() or "without a suffix", []).append(path.name)
    return ", ".join(names[0] if len(names) == 1 else f"{len(names)} {kind}" for kind, names in kinds.items())


def outputs_for(sources: Sequence[Path], folder: Path, target: Path, command: str) -> list[Path]:
    """Name a WAV file under `target` for each source under `folder`.

    It keeps the source's suffix too, where its name would be that of another output or of a recording beside it.
    """
    stems, outputs = Counter(str(path.with_suffix("")).casefold() for path in sources), []
    taken = {str(path.resolve()).casefold() for path in sources}
    for source in sources:
        place = target / source.parent.relative_to(folder)
        is_beside = place.resolve() == source.parent.resolve()
        names = [source.stem] * (stems[str(source.with_suffix("")).casefold()] == 1) + [source.name]
        for name in itertools.chain(names, (f"{source.name}-{number}" for number in itertools.count(2))):
            output = place / f"{name}.wav"
            is_recording = is_beside and output.exists() and not stamp_in(output, command)
            if not is_recording and (key := str(output.resolve()).casefold()) not in taken:
                break
        taken.add(key)
        outputs.append(output)
    return outputs


def stamp_for(source: Path, settings: dict[str, Any], command: str) -> str:
    """Return the comment of a WAV file that the command makes of this source, with these settings."""
    return f"rephase {command} {digest([__version__, _content(source), _content(settings)])[:32]}"


def stamp_in(path: Path, command: str) -> str | None:
    """Return the comment of a WAV file, if this command wrote it."""
    if path.suffix.lower() != ".wav":
        return None
    try:
        with sound_file(path) as file:
            return str(file.comment) if file.comment.startswith(f"rephase {command} ") else None
    except soundfile.LibsndfileError:
        return None


def _content(value: Any) -> Any:
    """Put its content in the place of an array, a preset file, a model's folder or any other file."""
    if isinstance(value, dict):
        return {name: _content(item) for name, item in value.items()}
    if isinstance(value, Path) and value.is_dir():
        return [file_digest(path) for path in sorted(value.glob("*.safetensors"))]
    if isinstance(value, str | Path) and (path := Path(value).expanduser()).is_file():
        return file_digest(path)
    return value.tolist() if isinstance(value, np.ndarray) else value
