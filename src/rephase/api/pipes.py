"""From raw frames in a pipe to sound, as they arrive."""

import logging
import sys
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import cast

import numpy as np

from rephase.api.conventions import split_overrides
from rephase.api.invert_files import RAW, STANDARD, Inversion, write_raw, write_sound
from rephase.api.stream import Stream
from rephase.conventions.frames import PresetFrames
from rephase.conventions.preset import load_preset
from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer

log = logging.getLogger(__name__)

_MOST_BYTES = 2**16  # that are read at once
_FILE_HEADS = {b"\x93NUMPY": "a .npy file", b"PK\x03\x04": "an archive", b"RIFF": "a WAV file", b"\x89PNG": "a picture"}


def is_pipe(path: Path) -> bool:
    return path == STANDARD or path.is_fifo()


def invert_pipe(inversion: Inversion, source: Path, target: Path) -> None:
    """Read frames of little-endian float32, one after another. Write raw samples at once, or a file at the end."""
    description = inversion.description
    inversion.check_target(source, target)
    if source == STANDARD and sys.stdin.isatty():
        raise InputError("The input - is raw frames. Pipe them in from a program, or name a file.")
    preset_source, keywords = description.as_preset()
    length = keywords.pop("length", None)
    live = Stream(preset_source, **{k: v for k, v in keywords.items() if k != "seed" or keywords["method"] == "auto"})
    preset = load_preset(preset_source, split_overrides(keywords, preset_source)[0])
    if preset.sr is None and target != STANDARD:
        raise InputError("Raw frames do not carry their sample rate. Pass it with --sr.")
    n_rows, rate = PresetFrames(preset).n_rows, f" at {preset.sr} Hz" if preset.sr else ""
    log.info("reading frames of %d float32 values; the sound%s lags by %d samples", n_rows, rate, live.latency)

    kept: list[Array] = []
    n_written, most = 0, np.inf if length is None else check_integer("--length", length)

    def write(samples: Array) -> None:
        nonlocal n_written
        samples = samples[: int(min(len(samples), most - n_written))]
        n_written += len(samples)
        (write_raw if target == STANDARD else kept.append)(samples[None])

    try:
        with cast(BufferedIOBase, sys.stdin.buffer) if source == STANDARD else source.open("rb") as file:
            for frames in _frames(file, n_rows):
                for frame in np.maximum(frames, 0) if description.clip else frames:
                    write(live.push(frame))
    finally:  # what came before a fault or an interruption is kept
        write(live.flush(length if length is not None and n_written < length else None))
        if n_written and target != STANDARD:
            write_sound(target, np.hstack(kept), preset.sr or 0)


def _frames(file: BufferedIOBase, n_rows: int) -> Iterator[Array]:
    """Yield the whole frames (time, rows) that have arrived, without waiting for more."""
    size, pending, count = n_rows * RAW.itemsize, b"", 0
    while data := file.read1(_MOST_BYTES):
        pending += data
        if not count and (kinds := [kind for head, kind in _FILE_HEADS.items() if pending.startswith(head)]):
            raise InputError(f"The pipe holds {kinds[0]}, not raw frames. Name the file instead.")
        n_frames = len(pending) // size
        yield np.frombuffer(pending, RAW, n_frames * n_rows).reshape(n_frames, n_rows)
        pending, count = pending[n_frames * size :], count + n_frames
    if pending or not count:
        raise InputError(
            f"The pipe ended after {count} frames and {len(pending)} more bytes. "
            f"Each frame must be {n_rows} values of little-endian float32."
        )
