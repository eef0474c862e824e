"""What `rephase invert` does with a file, a folder or a pipe."""

import logging
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from io import BufferedIOBase
from pathlib import Path
from typing import Any, cast

import numpy as np

from rephase import metrics, pipeline
from rephase.cli.conversion import RAW, STANDARD, Conversion, write_raw, write_sound
from rephase.cli.description import Flags, check_signs, in_words
from rephase.conventions.diagnostics import channels_last
from rephase.conventions.framing import Framing
from rephase.data.audio import AUDIO_SUFFIXES, read_channels
from rephase.data.images import IMAGE_SUFFIXES
from rephase.data.spectrograms import is_an_array
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer
from rephase.pipeline.describe import describe, is_auto
from rephase.pipeline.stream import Stream
from rephase.signals import exiting_on_sigterm

log = logging.getLogger(__name__)

_MOST_CHANNELS = 256
_MOST_BYTES = 2**16  # that are read from a pipe at once
_FILE_HEADS = {b"\x93NUMPY": "a .npy file", b"PK\x03\x04": "an archive", b"RIFF": "a WAV file", b"\x89PNG": "a picture"}


@dataclass(frozen=True)
class Inversion(Conversion):
    flags: Flags
    overwrite: bool
    command, done, takes = "invert", "inverted", "spectrogram or audio files. Images need --preset or --db-range"

    @property
    def settings(self) -> dict[str, Any]:
        return vars(self.flags)

    def chosen(self, files: list[Path]) -> list[Path]:
        images, sounds = (
            [path for path in files if path.suffix.lower() in suffixes] for suffixes in (IMAGE_SUFFIXES, AUDIO_SUFFIXES)
        )
        arrays = list(filter(is_an_array, files))
        # Images beside arrays are their plots, unless the flags describe images. Sound beside either is their source.
        takes_images = self.flags.describe_images or (is_auto(self.flags.preset) and not arrays)
        return sorted(arrays + images * takes_images) or sounds

    def run(self, source: Path, target: Path) -> None:
        self.flags.as_call()  # a mistake in the flags or the preset is no fault of any one file
        if source == STANDARD or source.is_fifo():
            self._invert_pipe(source, target)
            return
        if "look_ahead" in self.flags.keywords and self.flags.method == "auto":
            raise InputError("A file is inverted whole. --look-ahead is for frames from a pipe, named as -.")
        super().run(source, target)

    def convert(self, source: Path, target: Path) -> None:
        rate = (options := self.flags.as_call()[2]).pop("rate", 1.0)
        solver, side = pipeline.split_options(self.flags.method, options)
        channels = None
        if source.suffix.lower() in AUDIO_SUFFIXES:
            channels, sr = read_channels(source)
            convention = self.flags.of_sound(source, sr)
            array = Framing.of(convention.preset).tool_array(channels if len(channels) > 1 else channels[0])
            side |= {"length": channels.shape[1], "are_channels": True}
        else:
            array, convention = self.flags.of_spectrogram(source)
            if convention.preset.sr is None:
                raise InputError("A spectrogram does not carry its sample rate. Pass it with --sr.")
            check_signs(array, convention)
        preset, sr = convention.preset, round(convention.preset.sr or 0)
        is_last = array.ndim == 3 and (preset.is_picture or preset.channels_last)
        if math.prod(array.shape[-1:] if is_last else array.shape[:-2]) > _MOST_CHANNELS:
            many = f"The shape {array.shape} has over {_MOST_CHANNELS} channels. It must be (..., frequency, time)."
            raise InputError(channels_last(array.shape) or many)
        if array.ndim == 2 and side.get("stereo"):  # a folder may hold mono files too
            side["stereo"] = False
        if isinstance(side.get("mixture"), Path):
            side["mixture"] = _read_mixture(side["mixture"], sr)
        sound, spectrogram, plans = pipeline.sound_of(array, convention, solver, rate, **side)
        if not sound.size:
            raise InputError("One centred frame spans no samples. Pass --length or --no-center.")
        write_sound(target, sound := sound.reshape(-1, sound.shape[-1]), sr, self.stamp_for(source))
        stft = spectrogram.framing.solved_stft
        lines = [f"read as {in_words(spectrogram)}"] if channels is None else _scores(channels, sound, sr, stft)
        for line in (*lines, *plans):
            print(f"  {line}", file=sys.stderr if target == STANDARD else sys.stdout)

    def _invert_pipe(self, source: Path, target: Path) -> None:
        """Read frames of little-endian float32, one after another. Write raw samples at once, or a file at the end."""
        flags, (name, fields, options) = self.flags, self.flags.as_call()
        self.check_target(source, target)
        if source == STANDARD and sys.stdin.isatty():
            raise InputError("The input - is raw frames. Pipe them in from a program, or name a file.")
        if flags.db_range or flags.key or flags.transpose:
            raise InputError("--db-range, --key and --transpose describe a file. A pipe holds one frame after another.")
        if "rate" in options:
            raise InputError("--rate needs the whole spectrogram. Name a file, not a pipe.")
        if name is None and "n_fft" not in fields:
            raise InputError("A pipe does not say how long its frames are. Pass --n-fft, or name a --preset.")
        length, preset = options.pop("length", None), describe(name, fields).preset
        if flags.method != "auto":
            options.pop("seed", None)  # no other causal method draws anything
        live = Stream(name or {}, flags.method, **fields, **options)
        if preset.sr is None and target != STANDARD:
            raise InputError("Raw frames do not carry their sample rate. Pass it with --sr.")
        n_rows, rate = Framing.of(preset).n_rows, f" at {preset.sr} Hz" if preset.sr else ""
        log.info("reading frames of %d float32 values; the sound%s lags by %d samples", n_rows, rate, live.latency)

        kept: list[Array] = []
        n_written, most = 0, np.inf if length is None else check_integer("--length", length)

        def write(samples: Array) -> None:
            nonlocal n_written
            samples = samples[: int(min(len(samples), most - n_written))]
            n_written += len(samples)
            (write_raw if target == STANDARD else kept.append)(samples[None])

        opened = cast(BufferedIOBase, sys.stdin.buffer) if source == STANDARD else source.open("rb")
        try:
            with exiting_on_sigterm(), opened as file:
                for frames in _frames(file, n_rows):
                    for frame in flags.clipped(frames):
                        write(live.push(frame))
        finally:  # what came before a fault or a signal is kept, even if that left the stream unable to end
            try:
                write(live.flush(length if length is not None and n_written < length else None))
            finally:
                if n_written and target != STANDARD:
                    write_sound(target, np.hstack(kept), round(preset.sr or 0))


def _read_mixture(path: Path, sr: int) -> Array:
    channels, rate = read_channels(path)
    if rate != sr:
        raise InputError(f"The mixture {path.name} is at {rate} Hz, but its sources are at {sr} Hz.")
    return channels[0] if len(channels) == 1 else channels


def _scores(channels: Array, sound: Array, sr: int, stft: STFT) -> list[str]:
    """Compare the sound with the original, both (channels, samples), in lines of text."""
    scorers: dict[str, Any] = {
        "spectral convergence (dB)": partial(metrics.spectral_convergence, stft=stft),
        "PESQ": metrics.pesq,
        "STOI": metrics.stoi,
    }
    pairs = [pair for pair in zip(channels, sound, strict=True) if pair[0].any()] or [(channels[0], sound[0])]
    lines = []
    for name, scorer in scorers.items():
        try:
            lines.append(f"{name}: {np.mean([scorer(*pair, sr) for pair in pairs]):.3f}")
        except InputError as error:
            lines.append(f"{name}: undefined. {error}")
    if len(pairs) > 1:
        lines.append(f"error of the channels' correlation: {metrics.stereo_image(channels, sound)['correlation']:.3f}")
    return lines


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
