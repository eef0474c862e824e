"""From spectrogram files to sound files."""

import logging
import math
import sys
from collections import Counter
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from rephase import metrics
from rephase.api.conventions import is_auto
from rephase.api.described_files import Description, as_channels
from rephase.api.inversion import reconstruct
from rephase.conventions.preset import load_preset
from rephase.data.audio import AUDIO_SUFFIXES, encode_audio, read_channels, visible_files
from rephase.data.images import IMAGE_SUFFIXES
from rephase.data.spectrograms import SPECTROGRAM_SUFFIXES
from rephase.detection.checks import unchecked
from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer, unknown
from rephase.files import write_bytes
from rephase.limits import MAX_RATE
from rephase.solvers.auto.plan import collected_plans

log = logging.getLogger(__name__)

STANDARD, RAW = Path("-"), np.dtype("<f4")  # the standard input or output, and its numbers
_FORMATS = {
    ".wav": ("WAV", "FLOAT"),
    ".flac": ("FLAC", "PCM_24"),
    ".aiff": ("AIFF", "PCM_24"),
    ".ogg": ("OGG", "VORBIS"),
    ".mp3": ("MP3", None),
}
_STFT_KEYWORDS = ("hop_length", "win_length", "window", "center")


@dataclass(frozen=True)
class Inversion:
    description: Description
    overwrite: bool

    def run(self, source: Path, target: Path) -> None:
        if "sr" in self.description.settings:
            check_integer("--sr", self.description.settings["sr"], 1, MAX_RATE)
        if self.description.preset and not is_auto(self.description.preset):
            load_preset(self.description.preset)  # a mistake in it is no fault of any one file
        if "look_ahead" in self.description.settings and self.description.settings["method"] == "auto":
            raise InputError("A file is inverted whole. --look-ahead is for frames from a pipe, named as -.")
        if not source.exists():
            raise InputError(f"There is no file or folder {source}.")
        if not source.is_dir():
            self._invert(source, target / f"{source.stem}.wav" if target.is_dir() else target)
            return
        if target == STANDARD or (target.suffix.lower() in _FORMATS and not target.is_dir()):
            raise InputError(f"{source} is a folder, so the output must be a folder too, not {target.name}.")
        found = visible_files(source, SPECTROGRAM_SUFFIXES | AUDIO_SUFFIXES)
        found = [path for path in found if path.name.lower() != "manifest.csv"]
        # Images beside other files are their plots, unless the flags describe images.
        arrays = [path for path in found if path.suffix.lower() in SPECTROGRAM_SUFFIXES - IMAGE_SUFFIXES]
        if not self.description.is_of_images and (arrays or not is_auto(self.description.preset)):
            found = [path for path in found if path.suffix.lower() not in IMAGE_SUFFIXES]
        # Sound beside spectrograms is their source, or an earlier output.
        found = [path for path in found if path.suffix.lower() in SPECTROGRAM_SUFFIXES] or found
        if not found:
            raise InputError(f"{source} holds no spectrogram or audio files. Images need --preset or --db-range.")
        self._invert_all(found, source, target)

    def _invert_all(self, paths: list[Path], source: Path, target: Path) -> None:
        stems, failures = Counter(str(path.with_suffix("")).casefold() for path in paths), 0
        for path in paths:
            name = path.stem if stems[str(path.with_suffix("")).casefold()] == 1 else path.name
            try:
                self._invert(path, target / path.parent.relative_to(source) / f"{name}.wav")
            except InputError as error:
                log.error("%s: %s", path, error)
                failures += 1
        if failures:
            raise InputError(f"{failures} of {len(paths)} files were not inverted.")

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

    def _invert(self, source: Path, target: Path) -> None:
        self.check_target(source, target)
        with collected_plans() as plans:
            if source.suffix.lower() in AUDIO_SUFFIXES:
                lines = self._invert_audio(source, target)
            else:
                signal, sr, assumed = self.description.invert(source)
                write_sound(target, signal.reshape(-1, signal.shape[-1]), sr)
                lines = [f"read as {assumed}"]
        for line in (*lines, *plans):
            print(f"  {line}", file=sys.stderr if target == STANDARD else sys.stdout)

    def _invert_audio(self, source: Path, target: Path) -> list[str]:
        """Return the scores, as lines of text."""
        (channels, sr), keywords = read_channels(source), self.description.settings
        if keywords.get("sr", sr) != sr or "length" in keywords or self.description.is_of_spectrograms:
            raise InputError(
                f"{source.name} is sound at {sr} Hz: --sr, --scale, --length, --mel and --preset are for spectrograms."
            )
        n_fft = keywords.get("n_fft") or max(keywords.get("win_length", 0), 2 ** round(math.log2(max(0.032 * sr, 16))))
        stft = STFT(n_fft, **{name: keywords[name] for name in _STFT_KEYWORDS if name in keywords})
        keywords = {**keywords, "n_fft": n_fft, "length": channels.shape[1], "sr": sr}
        with unchecked():
            magnitude = np.abs(stft.forward(channels))
            signal = reconstruct(magnitude, **as_channels(magnitude, keywords))
        write_sound(target, signal, sr)
        scorers: dict[str, Any] = {
            "spectral convergence (dB)": partial(metrics.spectral_convergence, stft=stft),
            "PESQ": metrics.pesq,
            "STOI": metrics.stoi,
        }
        pairs = [pair for pair in zip(channels, signal, strict=True) if pair[0].any()] or [(channels[0], signal[0])]
        lines = []
        for name, scorer in scorers.items():
            try:
                lines.append(f"{name}: {np.mean([scorer(*pair, sr) for pair in pairs]):.3f}")
            except InputError as error:
                lines.append(f"{name}: undefined. {error}")
        if len(pairs) > 1:
            lines.append(
                f"error of the channels' correlation: {metrics.stereo_image(channels, signal)['correlation']:.3f}"
            )
        return lines


def write_raw(channels: Array) -> None:
    """Write samples (channels, samples) to the standard output, interleaved."""
    sys.stdout.buffer.write(channels.T.astype(RAW).tobytes())
    sys.stdout.buffer.flush()


def write_sound(path: Path, channels: Array, sr: int) -> None:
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
        content = encode_audio(channels, sr, container, subtype)
    except soundfile.LibsndfileError as error:
        raise InputError(f"{container} cannot hold {len(channels)} channels at {sr} Hz. Write a .wav file.") from error
    write_bytes(path, content)
    print(f"{path}: {channels.shape[1] / sr:.2f} s")
