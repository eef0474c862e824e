"""The corpora that vocoders and enhancers are trained on. Each recording is named by the corpus's own id."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from rephase.data.corpora import matching_files, missing
from rephase.data.recording import Recording
from rephase.data.tables import decode
from rephase.errors import check_choice, check_integer

_LJSPEECH = re.compile(r"/(lj\d{3}-\d{4})\.\w+$")
_LIBRITTS = re.compile(r"/((?:train|dev|test)-[a-z]+(?:-\d+)?)/(\d+)/\d+/(\d+_\d+_\d+_\d+)\.\w+$")
_VCTK = re.compile(r"/([ps]\d+)/(\1_\d+)(|_mic[12])\.\w+$")
_VOICEBANK = re.compile(r"/clean_(trainset(?:_28spk|_56spk)?|testset)_wav(?:_16k)?/((p\d+)_\d+)\.\w+$")

Table = dict[str, list[str]]


def ljspeech(root: str | Path | None) -> list[Recording]:
    """The clips in `wavs`. The transcript is the normalised one of metadata.csv."""
    table, recordings = cache(_table), []
    for path, (name,) in matching_files("ljspeech", root, _LJSPEECH):
        texts = table(path.parents[1] / "metadata.csv", "|").get(name.upper(), [])
        recordings.append(_recording(name.upper(), path, "LJ", "F", next(filter(None, reversed(texts)), "")))
    return recordings


def libritts(
    root: str | Path | None, split: str | None = None, subset: Sequence[str] | str | None = None
) -> list[Recording]:
    """The subsets that `subset` names, or else those of the `split`, or else all. It reads LibriTTS-R too."""
    check_choice("dataset.split", split or "train", ("train", "dev", "test"))
    files, table = list(matching_files("libritts", root, _LIBRITTS)), cache(_table)
    present = sorted({groups[0] for _, groups in files})
    wanted = [subset] if isinstance(subset, str) else subset or [own for own in present if own.startswith(split or "")]
    for absent in [own for own in wanted if own not in present] or [f"{split}-*"] * (not wanted):
        raise missing("libritts", f"{root} has no {absent}. dataset.subset may name {', '.join(present)}.")
    recordings = []
    for path, (own, speaker, name) in files:
        if own in wanted:
            sex = table(path.parents[3] / "SPEAKERS.txt", "|").get(speaker, [""])[0]
            texts = table(path.with_name(f"{speaker}_{path.parent.name}.trans.tsv"), "\t").get(name)
            transcript = texts[-1] if texts else _text(path.with_suffix(".normalized.txt"))
            recordings.append(_recording(name, path, speaker, sex, transcript, subset=own))
    return recordings


def vctk(root: str | Path | None, mic: int = 1) -> list[Recording]:
    """Version 0.92 through one of its two microphones, or version 0.80."""
    wanted, table, found = f"_mic{check_integer('dataset.mic', mic, 1, 2)}", cache(_table), {}
    for path, (speaker, name, microphone) in matching_files("vctk", root, _VCTK):
        if microphone == wanted or (not microphone and mic == 1):
            speakers = table(path.parents[2] / "speaker-info.txt", None)
            sex = (speakers.get(speaker) or speakers.get(speaker[1:]) or [])[1:2]
            transcript = _text(path.parents[2] / "txt" / speaker / f"{name}.txt")
            found[name] = _recording(name, path, speaker, "".join(sex), transcript)
    if not found:
        raise missing("vctk", f"{root} has no recordings of dataset.mic={mic}.")
    return list(found.values())


def voicebank(root: str | Path | None, split: str | None = None, speakers: int = 28) -> list[Recording]:
    """The clean half of VoiceBank-DEMAND. `speakers` chooses between its two training sets."""
    check_choice("dataset.split", split or "train", ("train", "test"))
    check_choice("dataset.speakers", str(speakers), ("28", "56"))
    sets = {"train": [f"trainset_{speakers}spk", "trainset"], "test": ["testset"]}
    wanted, table, found = sets[split] if split else sets["train"] + sets["test"], cache(_table), {}
    for path, (own, name, speaker) in matching_files("voicebank", root, _VOICEBANK):
        if own in wanted:
            top = path.parents[2] if path.parents[1].name == path.parent.name else path.parents[1]  # unzipped twice
            logs = (table(folder / f"log_{own}.txt", None) for folder in (top, top / "logfiles"))
            noise = _noise_labels(next((log[name] for log in logs if name in log), []))
            transcript = _text(top / f"{own}_txt" / f"{name}.txt") or _text(top / f"{own}_txt/{own}_txt/{name}.txt")
            found[name] = _recording(name, path, speaker, "", transcript, **noise)
    if not found:
        raise missing("voicebank", f"{root} has no clean_{wanted[0]}_wav.")
    return list(found.values())


def _noise_labels(cells: list[str]) -> dict[str, str]:
    with suppress(IndexError, ValueError):
        return {"noise": cells[0], "snr": f"{float(cells[1]):g}"}
    return {}


def _recording(name: str, path: Path, speaker: str, sex: str, transcript: str, **others: str) -> Recording:
    labels = {"speaker": speaker, "sex": sex, **others, "transcript": transcript}
    return Recording(name, path, {key: value for key, value in labels.items() if value})


def _table(path: Path, separator: str | None) -> Table:
    """Return each line's cells by its first one, or nothing if there is no such file. Quotes are plain text here."""
    rows = ([cell.strip() for cell in line.split(separator)] for line in re.split(r"[\r\n]+", _text(path)))
    return {row[0]: row[1:] for row in rows if row}


def _text(path: Path) -> str:
    return decode(path, "UTF-8 text").strip() if path.is_file() else ""
