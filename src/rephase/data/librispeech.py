"""LibriSpeech (Panayotov, Chen, Povey and Khudanpur; CC BY 4.0), with a download that is opt-in and checked."""

import hashlib
import http.client
import os
import re
import tarfile
import tempfile
import urllib.request
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from filelock import FileLock
from rich.console import Console
from rich.progress import DownloadColumn, Progress

from rephase.data.corpora import draw_per_sex, matching_files, missing
from rephase.data.recording import Recording
from rephase.errors import InputError, check_choice
from rephase.files import write_bytes

_MAX_BYTES = 2**36  # twice the largest subset


def librispeech(
    root: str | Path | None,
    subset: str,
    url: str,
    sha256: Mapping[str, str],
    download: bool = False,
    per_sex: int | None = None,
    seed: int = 0,
) -> list[Recording]:
    """One subset under `root`, by default the user's cache folder. `sha256` has each subset's checksum."""
    check_choice("dataset.subset", subset, sha256)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "rephase"
    top = (cache if root is None else Path(str(root))).expanduser()
    pattern = re.compile(rf"/{re.escape(subset)}/(\d+)/\d+/([\d-]+)\.\w+$")
    try:
        files = list(matching_files("librispeech", top, pattern))
    except InputError:
        if not download:
            raise missing("librispeech", f"{subset} is not in {top}.") from None
        _fetch(f"{url.rstrip('/')}/{subset}.tar.gz", sha256[subset], top / "LibriSpeech" / subset)
        files = list(matching_files("librispeech", top, pattern))
    sexes = _read_sexes(files[0][0].parents[3] / "SPEAKERS.TXT")
    if per_sex is not None and not sexes:
        raise InputError(f"dataset.per_sex needs LibriSpeech's SPEAKERS.TXT beside the {subset} folder.")
    texts = _read_transcripts({path.parent for path, _ in files})
    recordings = [
        Recording(name, path, {"speaker": who, "sex": sexes.get(who, ""), **texts.get(name, {})})
        for path, (who, name) in files
    ]
    return draw_per_sex(recordings, per_sex, seed)


def _read_sexes(path: Path) -> dict[str, str]:
    text = path.read_text(errors="replace") if path.is_file() else ""
    return dict(re.findall(r"^\s*(\d+)\s*\|\s*([FM])\s*\|", text, re.MULTILINE))


def _read_transcripts(chapters: Iterable[Path]) -> dict[str, dict[str, str]]:
    """Return the label `transcript` of each utterance that has one."""
    tables = (path.read_text(errors="replace") for chapter in chapters for path in chapter.glob("*.trans.txt"))
    lines = (line.strip().partition(" ") for table in tables for line in table.splitlines())
    return {name: {"transcript": text} for name, _, text in lines}


def _fetch(url: str, checksum: str, target: Path) -> None:
    """Download and unpack a subset. Its folder appears whole or not at all, and only one job of a sweep fetches it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with (
        FileLock(target.parent / ".lock"),
        tempfile.TemporaryDirectory(".partial", ".", target.parent) as staging,
    ):
        if target.is_dir() and any(target.iterdir()):
            return
        archive = Path(staging, "archive.tar.gz")
        if (found := _download(url, archive)) != checksum:
            raise InputError(f"The download of {url} is damaged: its SHA-256 is {found}, not {checksum}. Try again.")
        with tarfile.open(archive) as tar:
            for member in tar:
                parts = PurePosixPath(member.name).parts
                content = tar.extractfile(member) if member.isfile() else None
                if content is None or parts[0] != "LibriSpeech" or ".." in parts:
                    continue
                if len(parts) == 2:
                    write_bytes(target.parent / parts[1], content.read())
                else:
                    Path(staging, *parts[1:-1]).mkdir(parents=True, exist_ok=True)
                    Path(staging, *parts[1:]).write_bytes(content.read())
        if not Path(staging, target.name).is_dir():
            raise InputError(f"{url} holds no LibriSpeech/{target.name} folder.")
        os.replace(Path(staging, target.name), target)


def _download(url: str, path: Path) -> str:
    checksum = hashlib.sha256()
    bar = Progress(*Progress.get_default_columns(), DownloadColumn(), console=Console(stderr=True), transient=True)
    try:
        with urllib.request.urlopen(url, timeout=60) as response, path.open("wb") as file, bar:
            task = bar.add_task("LibriSpeech", total=response.length)
            while chunk := response.read(2**20):
                if max(file.tell(), response.length or 0) > _MAX_BYTES:
                    raise InputError(f"{url} is larger than any part of LibriSpeech.")
                file.write(chunk)
                checksum.update(chunk)
                bar.advance(task, len(chunk))
    except (OSError, http.client.HTTPException) as error:
        raise InputError(f"Cannot download {url}: {error}. dataset.url names another mirror.") from error
    return checksum.hexdigest()
