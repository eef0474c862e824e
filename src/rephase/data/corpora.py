"""The papers' corpora, in the forms in which people have them. None can be redistributed with rephase."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from rephase.data.audio import AUDIO_SUFFIXES, visible_files
from rephase.data.recording import Recording
from rephase.errors import InputError, check_choice, check_integer

_SOURCES = {
    "timit": "TIMIT is licensed by the LDC: https://catalog.ldc.upenn.edu/LDC93S1",
    "ptdb": "PTDB-TUG is free from the Signal Processing and Speech Communication Laboratory of TU Graz",
    "sqam": "SQAM is free from the EBU, as the FLAC files of Tech 3253: https://tech.ebu.ch/publications/sqamcd",
    "kitamura": "songKitamura is free for academic research: http://d-kitamura.net/dataset_em.htm",
    "ljspeech": "LJSpeech is in the public domain: https://keithito.com/LJ-Speech-Dataset",
    "libritts": "LibriTTS is free: https://www.openslr.org/60",
    "vctk": "VCTK is free from the University of Edinburgh: https://datashare.ed.ac.uk/handle/10283/3443",
    "voicebank": "VoiceBank-DEMAND is free from the University of Edinburgh: https://datashare.ed.ac.uk/handle/10283/2791",
    "librispeech": "LibriSpeech is free: pass dataset.download=true, or get it from https://www.openslr.org/12",
}
_OF_THE_PAPERS = ("timit", "ptdb", "sqam", "kitamura", "librispeech")
_TIMIT = re.compile(r"/(train|test)/(dr[1-8])/([fm][a-z]{3}\d)/(s[aix]\d+)(?:\.\w+)+$")
_PTDB = re.compile(r"/mic_([fm]\d\d)_(\w+)(?:\.\w+)+$")
_SQAM = re.compile(r"/(\d\d)(?!\d)[^/]*$")
_KITAMURA = re.compile(r"/(gpo|mgs|ymh)/(melody1|melody2|midrange|bass)/(?:(?:gpo|mgs|ymh)_)?([^/]+?)\.\w+$")


def missing(corpus: str, problem: str) -> InputError:
    for_a_paper = f" (for `rephase reproduce`, corpora.{corpus}=DIR)" * (corpus in _OF_THE_PAPERS)
    return InputError(f"{problem} {_SOURCES[corpus]}. Then set dataset.root=DIR{for_a_paper}.")


def matching_files(
    corpus: str, root: str | Path | None, pattern: re.Pattern[str]
) -> Iterator[tuple[Path, tuple[str, ...]]]:
    """Find the files whose lower-case path matches, with their groups. Among duplicates, the shortest path wins."""
    if root is None:
        raise missing(corpus, f"The {corpus} dataset needs its corpus.")
    top = Path(str(root)).expanduser().absolute()
    if not top.is_dir():
        raise missing(corpus, f"There is no folder {top}.")
    found: dict[tuple[str, ...], Path] = {}
    for path in sorted(visible_files(top, AUDIO_SUFFIXES), key=lambda path: len(str(path))):
        if match := pattern.search(path.as_posix().lower()):
            found.setdefault(match.groups(), path)
    if not found:
        raise missing(corpus, f"{top} holds no recordings laid out as {corpus}'s.")
    return ((found[groups], groups) for groups in sorted(found))


def draw_per_sex(recordings: list[Recording], per_sex: int | None, seed: int) -> list[Recording]:
    """Draw up to `per_sex` files of each sex. The same seed draws the same files from any copy of the corpus."""
    if per_sex is None:
        return recordings
    check_integer("dataset.per_sex", per_sex, 1)
    generator = np.random.RandomState(check_integer("dataset.seed", seed, 0, 2**32 - 1))  # never changes in NumPy
    chosen: list[int] = []
    for sex in "FM":
        indices = [index for index, recording in enumerate(recordings) if recording.labels["sex"] == sex]
        chosen += generator.permutation(indices)[:per_sex].tolist()
    return [recordings[index] for index in sorted(chosen)]


def timit(
    root: str | Path | None, split: str | None = "test", per_sex: int | None = 150, seed: int = 0
) -> list[Recording]:
    """The whole training set, or a draw from the test set (Thien et al. drew 150 files of each sex). None is both."""
    check_choice("dataset.split", split or "test", ("train", "test"))
    recordings = [
        Recording(
            "/".join(groups).upper(),
            path,
            {"speaker": groups[2].upper(), "sex": groups[2][0].upper(), "dialect": groups[1].upper()},
        )
        for path, groups in matching_files("timit", root, _TIMIT)
        if split in (None, groups[0])
    ]
    if not recordings:
        raise missing("timit", f"{root} has no {str(split).upper()} folder.")
    return draw_per_sex(recordings, per_sex if split == "test" else None, seed)


def ptdb(root: str | Path | None, per_sex: int | None = None, seed: int = 0) -> list[Recording]:
    """PTDB-TUG's microphone files. The laryngograph files beside them are not speech."""
    recordings = [
        Recording(f"{speaker.upper()}/{sentence}", path, {"speaker": speaker.upper(), "sex": speaker[0].upper()})
        for path, (speaker, sentence) in matching_files("ptdb", root, _PTDB)
    ]
    return draw_per_sex(recordings, per_sex, seed)


def sqam(
    root: str | Path | None,
    tracks: Sequence[int] | None = None,
    speech: Mapping[str, Sequence[int]] | None = None,
    instruments: Mapping[str, int] | None = None,
    test_signals: Sequence[int] = (),
) -> list[Recording]:
    """The numbered tracks. `speech` (by sex), `instruments` and `test_signals` say which track is what."""
    sexes = {track: sex for sex, numbers in (speech or {}).items() for track in numbers}
    names = {track: name for name, track in (instruments or {}).items()}
    files = {int(number): path for path, (number,) in matching_files("sqam", root, _SQAM)}
    if absent := [track for track in tracks or [] if track not in files]:
        raise missing("sqam", f"{root} lacks track {absent[0]}.")
    return [
        Recording(
            f"{track:02d}",
            files[track],
            {
                "kind": "speech" if track in sexes else "test signal" if track in test_signals else "music",
                "sex": sexes.get(track, ""),
                "instrument": names.get(track, ""),
            },
        )
        for track in tracks or files
    ]


def kitamura(root: str | Path | None, instruments: Mapping[str, str] | None = None) -> list[Recording]:
    """songKitamura's parts. `instruments` spells out the abbreviations in its file names."""
    return [
        Recording(
            f"{synthesiser.upper()}/{part}/{name}",
            path,
            {
                "synthesiser": synthesiser.upper(),
                "part": part,
                "instrument": (instruments or {}).get(name, name),
            },
        )
        for path, (synthesiser, part, name) in matching_files("kitamura", root, _KITAMURA)
    ]
