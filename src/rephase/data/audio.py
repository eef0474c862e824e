"""Reading and writing sound files."""

import io
import os
from pathlib import Path

import numpy as np
import soundfile
import soxr

from rephase.dsp.arrays import Array, check_finite
from rephase.errors import InputError
from rephase.files import write_bytes
from rephase.limits import MAX_RATE, MAX_SAMPLES

AUDIO_SUFFIXES = frozenset(
    {".wav", ".wave", ".w64", ".rf64", ".flac", ".ogg", ".oga", ".opus", ".mp3"}
    | {".aif", ".aiff", ".aifc", ".sph", ".nist", ".au", ".caf"}
)
_FRAMES_PER_READ = 2**20
_FRAMES_PER_WRITE = 2**16  # the Vorbis encoder copies them onto the stack, which a minute overflows
_OUTPUT_MARK = ".rephase-output"


def mark_as_output(folder: Path) -> None:
    """Keep a folder's sound out of datasets, in case results are written inside the recordings' own tree."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _OUTPUT_MARK).touch()


def visible_files(root: Path, suffixes: frozenset[str] | None = None) -> list[Path]:
    """List the files under `root`, or those with these suffixes in any case. Hidden ones, as `._*`, are left out."""
    found: list[Path] = []
    visited: set[str] = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:
            folders.clear()
            continue
        visited.add(real)
        if _OUTPUT_MARK in names and folder != str(root):
            folders.clear()
            continue
        folders[:] = sorted(name for name in folders if not name.startswith(".") and name != "__MACOSX")
        found += [Path(folder, name) for name in names if not name.startswith(".")]
    return sorted(path for path in found if suffixes is None or path.suffix.lower() in suffixes)


def sound_file(path: Path) -> soundfile.SoundFile:
    """Open a file whose name need not be valid in the locale's encoding."""
    return soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)


def read_channels(path: Path, max_seconds: float | None = None) -> tuple[Array, int]:
    """Return the samples, float32 (channels, samples), and the sample rate."""
    try:
        if path.stat().st_size == 0:
            raise InputError(f"{path.name} is an empty file.")
        with sound_file(path) as file:
            rate = file.samplerate
            wanted = file.frames if max_seconds is None else min(file.frames, round(max_seconds * rate))
            if wanted * file.channels > MAX_SAMPLES or rate > MAX_RATE:
                raise InputError(
                    f"{path.name} claims {wanted * file.channels:,} samples at {rate:,} Hz; "
                    f"the limits are {MAX_SAMPLES:,} samples and {MAX_RATE:,} Hz."
                )
            # The file is read in pieces, so that a header that overstates the length allocates nothing.
            pieces = []
            while wanted and len(piece := file.read(min(wanted, _FRAMES_PER_READ), "float32", True)):
                pieces.append(piece)
                wanted -= len(piece)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{path.name} is corrupt or not audio: {error.error_string}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not pieces:
        raise InputError(f"{path.name} is empty: it holds no samples.")
    samples = np.concatenate(pieces).T
    check_finite(samples, path.name)
    return samples, rate


def read_audio(path: Path, max_seconds: float | None = None) -> tuple[Array, int]:
    """Return the mean of the channels, float32 (samples), and the sample rate."""
    samples, rate = read_channels(path, max_seconds)
    return samples.mean(axis=0), rate


def resample(signal: Array, rate: float, new_rate: float) -> Array:
    return signal if rate == new_rate else np.asarray(soxr.resample(signal, rate, new_rate))


def encode_audio(
    signal: Array, rate: int, container: str = "WAV", subtype: str | None = "FLOAT", comment: str = ""
) -> bytes:
    """Encode `signal`, (samples) or (channels, samples), as a file's bytes. The default subtype never clips."""
    buffer, n_channels = io.BytesIO(), len(signal) if signal.ndim > 1 else 1
    with soundfile.SoundFile(buffer, "w", rate, n_channels, subtype, format=container) as file:
        for start in range(0, signal.shape[-1], _FRAMES_PER_WRITE):
            file.write(signal[..., start : start + _FRAMES_PER_WRITE].T)
        if comment:  # after the samples, where programs that expect a fixed header do not meet it
            file.comment = comment
    return buffer.getvalue()


def write_audio(path: Path, signal: Array, rate: int) -> None:
    write_bytes(path, encode_audio(signal, rate))
