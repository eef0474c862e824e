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
import soundfile

from rephase import metrics, pipeline
from rephase.cli import folders
from rephase.cli.description import Flags, check_signs, in_words
from rephase.conventions.diagnostics import channels_last
from rephase.conventions.framing import Framing
from rephase.data.audio import AUDIO_SUFFIXES, encode_audio, read_channels
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer, unknown
from rephase.files import write_bytes
from rephase.pipeline.describe import describe
from rephase.pipeline.stream import Stream
from rephase.signals import exiting_on_sigterm

log = logging.getLogger(__name__)

STANDARD, RAW = Path("-"), np.dtype("<f4")  # the standard input or output, and its numbers
_FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", None),
}
_MOST_CHANNELS = 256
_MOST_BYTES = 2**16  # that are read from a pipe at once
_FILE_HEADS = {b"\x93NUMPY": "a .npy file", b"PK\x03\x04": "an archive", b"RIFF": "a WAV file", b"\x89PNG": "a picture"}


@dataclass(frozen=True)
class Inversion:
    flags: Flags
    overwrite: bool

    def run(self, source: Path, target: Path) -> None:
        self.flags.as_call()  # a mistake in the flags or the preset is no fault of any one file
        if source == STANDARD or source.is_fifo():
            self._invert_pipe(source, target)
            return
        if "look_ahead" in self.flags.keywords and self.flags.method == "auto":
            raise InputError("A file is inverted whole. --look-ahead is for frames from a pipe, named as -.")
        if not source.exists():
            raise InputError(f"There is no file or folder {source}.")
        if not source.is_dir():
            self._invert(source, folders.outputs_for([source], source.parent, target)[0] if target.is_dir() else target)
        elif target == STANDARD or (target.suffix.lower() in _FORMATS and not target.is_dir()):
            raise InputError(f"{source} is a folder, so the output must be a folder too, not {target.name}.")
        else:
            self._invert_folder(source, target)

    def _invert_folder(self, folder: Path, target: Path) -> None:
        sources, others = folders.inputs_of(folder, target, self.flags)
        left_out = f"{len(others)} other file{'s are' if len(others) > 1 else ' is'} left out: "
        if others:
            log.info("%s%s.", left_out, folders.in_kinds(others))
        if not sources:
            raise InputError(f"{folder} holds no spectrogram or audio files. Images need --preset or --db-range.")
        n_kept = n_failed = 0
        for source, output in zip(sources, folders.outputs_for(sources, folder, target), strict=True):
            try:
                stamp = None if self.overwrite else folders.stamp_in(output)
                if stamp and stamp == folders.stamp_for(source, self.flags):
                    n_kept += 1
                else:
                    self._invert(source, output)
            except (InputError, PermissionError) as error:
                log.error("%s: %s", source, error)
                n_failed += 1
        if n_kept:
            log.info("%d of %d files were done already, from the same input and flags.", n_kept, len(sources))
        if n_failed:
            raise InputError(f"{n_failed} of {len(sources)} files were not inverted.")

    def _check_target(self, source: Path, target: Path) -> None:
        if target == STANDARD:
            if sys.stdout.isatty():
                raise InputError("The output - is raw samples. Pipe them to a program, or name a file.")
        elif target.suffix.lower() not in _FORMATS:
            raise unknown("kind of output file", target.suffix, _FORMATS)
        elif target.exists() and source.exists() and target.samefile(source):
            raise InputError(f"{target} is the input. Name another output.")
        elif target.exists() and not self.overwrite:
            raise InputError(f"{target} exists. Pass --overwrite to replace it.")

    def _invert(self, source: Path, target: Path) -> None:
        self._check_target(source, target)
        solver, side = pipeline.split_options(self.flags.method, self.flags.as_call()[2])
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
        sound, spectrogram, plans = pipeline.sound_of(array, convention, solver, **side)
        if not sound.size:
            raise InputError("One centred frame spans no samples. Pass --length or --no-center.")
        _write_sound(target, sound := sound.reshape(-1, sound.shape[-1]), sr, folders.stamp_for(source, self.flags))
        stft = spectrogram.framing.solved_stft
        lines = [f"read as {in_words(spectrogram)}"] if channels is None else _scores(channels, sound, sr, stft)
        for line in (*lines, *plans):
            print(f"  {line}", file=sys.stderr if target == STANDARD else sys.stdout)

    def _invert_pipe(self, source: Path, target: Path) -> None:
        """Read frames of little-endian float32, one after another. Write raw samples at once, or a file at the end."""
        flags, (name, fields, options) = self.flags, self.flags.as_call()
        self._check_target(source, target)
        if source == STANDARD and sys.stdin.isatty():
            raise InputError("The input - is raw frames. Pipe them in from a program, or name a file.")
        if flags.db_range or flags.key or flags.transpose:
            raise InputError("--db-range, --key and --transpose describe a file. A pipe holds one frame after another.")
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
            (_write_raw if target == STANDARD else kept.append)(samples[None])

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
                    _write_sound(target, np.hstack(kept), round(preset.sr or 0))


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


def _write_raw(channels: Array) -> None:
    """Write samples (channels, samples) to the standard output, interleaved."""
    sys.stdout.buffer.write(channels.T.astype(RAW).tobytes())
    sys.stdout.buffer.flush()


def _write_sound(path: Path, channels: Array, sr: int, stamp: str = "") -> None:
    if path == STANDARD:
        _write_raw(channels)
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
