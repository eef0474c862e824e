"""How a command turns a file, or each file of a folder, into sound, and loses none that is there."""

import logging
import math
import sys
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import soundfile

from rephase.cli import folders
from rephase.data.audio import encode_audio
from rephase.dsp.arrays import Array
from rephase.errors import InputError, unknown
from rephase.files import write_bytes

log = logging.getLogger(__name__)

STANDARD, RAW = Path("-"), np.dtype("<f4")  # the standard input or output, and its numbers
_FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", None),
}


class Conversion(ABC):
    """`command` is the name after `rephase`. For messages, `done` is its participle, and `takes` names its inputs."""

    command: ClassVar[str]
    done: ClassVar[str]
    takes: ClassVar[str]
    overwrite: bool

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that an output depends on, beside its input."""

    @abstractmethod
    def chosen(self, files: list[Path]) -> list[Path]:
        """Return those of a folder's files that are inputs."""

    @abstractmethod
    def convert(self, source: Path, target: Path) -> None:
        """Write one file's sound, with `stamp_for` it. The target has been checked."""

    def stamp_for(self, source: Path) -> str:
        return folders.stamp_for(source, self.settings, self.command)

    def run(self, source: Path, target: Path) -> None:
        if not source.exists():
            raise InputError(f"There is no file or folder {source}.")
        if not source.is_dir():
            if target.is_dir():
                (target,) = folders.outputs_for([source], source.parent, target, self.command)
            self.check_target(source, target)
            self.convert(source, target)
        elif target == STANDARD or (target.suffix.lower() in _FORMATS and not target.is_dir()):
            raise InputError(f"{source} is a folder, so the output must be a folder too, not {target.name}.")
        else:
            self._convert_folder(source, target)

    def _convert_folder(self, folder: Path, target: Path) -> None:
        sources = self.chosen(files := folders.files_of(folder, target, self.command))
        if others := sorted(set(files) - set(sources)):
            left_out = f"{len(others)} other file{'s are' if len(others) > 1 else ' is'} left out: "
            log.info("%s%s.", left_out, folders.in_kinds(others))
        if not sources:
            raise InputError(f"{folder} holds no {self.takes}.")
        n_kept = n_failed = 0
        for source, output in zip(sources, folders.outputs_for(sources, folder, target, self.command), strict=True):
            try:
                stamp = None if self.overwrite else folders.stamp_in(output, self.command)
                if stamp and stamp == self.stamp_for(source):
                    n_kept += 1
                else:
                    self.check_target(source, output)
                    self.convert(source, output)
            except (InputError, PermissionError) as error:
                log.error("%s: %s", source, error)
                n_failed += 1
        if n_kept:
            log.info("%d of %d files were done already, from the same input and flags.", n_kept, len(sources))
        if n_failed:
            raise InputError(f"{n_failed} of {len(sources)} files were not {self.done}.")

    def check_target(self, source: Path, target: Path) -> None:
        if target == STANDARD:
            if sys.stdout.isatty():
                raise InputError("The output - is raw samples. Pipe them to a program, or name a file.")
        elif target.suffix.lower() not in _FORMATS:
            raise unknown("kind of output file", target.suffix, _FORMATS)
        elif target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is the input. Name another output.")
        elif target.exists() and not self.overwrite:
            raise InputError(f"{target} exists. Pass --overwrite to replace it.")


def write_raw(channels: Array) -> None:
    """Write samples (channels, samples) to the standard output, interleaved."""
    sys.stdout.buffer.write(channels.T.astype(RAW).tobytes())
    sys.stdout.buffer.flush()


def write_sound(path: Path, channels: Array, sr: int, stamp: str = "") -> None:
    if path == STANDARD:
        write_raw(channels)
        print(f"{channels.shape[1] / sr:.2f} s of raw float32 at {sr} Hz; channels: {len(channels)}", file=sys.stderr)
        return
    container, subtype = _FORMATS[path.suffix.lower()]
    peak = float(np.abs(channels).max())
    if peak > 1 and subtype == "FLOAT" and peak <= np.finfo(np.float32).max:
        log.warning(
            "%s peaks at %.3g, above full scale. The float file keeps that, but a player may clip it.", path.name, peak
        )
    elif peak > 1:
        channels = channels * (0.99 / peak)
        log.warning(
            "%s would clip at a peak of %.3g, so it is scaled by %.1f dB.",
            path.name,
            peak,
            20 * math.log10(0.99 / peak),
        )
    try:
        content = encode_audio(channels, sr, container, subtype, stamp * (container == "WAV"))
    except soundfile.LibsndfileError as error:
        raise InputError(f"{container} cannot hold {len(channels)} channels at {sr} Hz. Write a .wav file.") from error
    write_bytes(path, content)
    print(f"{path}: {channels.shape[1] / sr:.2f} s")
