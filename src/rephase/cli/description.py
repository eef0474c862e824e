"""What the flags of `rephase invert` and `detect` say of a file, in the pipeline's terms, and back in words."""

import dataclasses
import math
import pkgutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rephase.conventions.preset import STFT_KEYWORDS, load_preset
from rephase.data import images
from rephase.data.audio import AUDIO_SUFFIXES
from rephase.detection.figures import parts_of
from rephase.dsp.arrays import Array, check_not_negative
from rephase.dsp.mel import USUAL_MELS
from rephase.errors import InputError, warn
from rephase.pipeline.check import advising
from rephase.pipeline.decode import Spectrogram
from rephase.pipeline.describe import Convention, Source, Stored, describe, is_auto, load, split_keywords
from rephase.solvers import registry

_BAND_FLAGS = ("fmin", "fmax", "htk", "norm")
_SCALES: dict[str, dict[str, Any]] = {
    "db": {"compression": "db"},
    "log": {"compression": "log"},
    "power": {"compression": "none", "power": 2.0},
    "magnitude": {"compression": "none", "power": 1.0},
}
_SOUND_WINDOW_SECONDS = 0.032


@dataclass(frozen=True)
class Flags:
    """`keywords` holds only what the user gave, by the names of `invert`. The others are the flags of their names."""

    keywords: dict[str, Any]
    preset: str | None = None
    method: str = "auto"
    mel: bool = False
    scale: str | None = None
    db_range: tuple[float, float] | None = None
    key: str | None = None
    transpose: bool = False
    clip: bool = False

    @property
    def describe_images(self) -> bool:
        if self.db_range or is_auto(self.preset):
            return bool(self.db_range)
        name, fields, _ = self.as_call()
        return load_preset(name or {}, fields).is_picture

    def as_call(self) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        """Return the preset or None, its fields, and the other keywords of `invert`."""
        fields, others = split_keywords(self.keywords, self.preset)
        if "network" in others:
            others["network"] = _imported(str(others["network"]))
        scale, name = "db" if self.db_range else self.scale, self.preset
        if self.mel:
            if not {"sr", "n_fft"} <= fields.keys():
                raise InputError(
                    "A mel spectrogram carries neither its sample rate nor its FFT size. Pass --sr and --n-fft."
                )
            return {"n_mels": 80, "power": 2.0 if scale == "db" else 1.0}, _SCALES.get(scale or "", {}) | fields, others
        if name is None:  # as in `reconstruct`, a name that the method has is the method's
            for option in dataclasses.fields(registry.solver_class(self.method)):
                others |= {option.name: fields.pop(option.name)} if option.name in fields else {}
        elif not is_auto(name):
            preset = load_preset(name, fields)
            if (scale or self.clip) and preset.compression != "none":
                raise InputError(f"The preset {name} knows its own scale. Leave out --scale, --db-range and --clip.")
            unused = [flag for flag in _BAND_FLAGS[2 * bool(preset.axis) :] if flag in fields]
            if unused and not preset.n_mels:
                other = " For rows that are cut short, pass --axis too." * (unused[0] in _BAND_FLAGS[:2])
                raise InputError(f"--{unused[0]} describes mel bands, but the preset {name} is linear.{other}")
        return name, _SCALES.get(scale or "", {}) | fields, others

    def of_spectrogram(self, path: Path) -> tuple[Array, Convention]:
        """Return a file's array and its convention."""
        if path.suffix.lower() in AUDIO_SUFFIXES:
            raise InputError(f"{path.name} is sound. Name the file of a spectrogram.")
        stored, (name, fields, others) = self._read(path), self.as_call()
        return stored.values, describe(name, fields, stored, others.get("length"))

    def of_sound(self, path: Path, sr: int) -> Convention:
        """Return the convention with which a sound file is analysed, and then reconstructed."""
        _, fields, others = self.as_call()
        if self.preset or self.mel or self.db_range or self.scale not in (None, "magnitude"):
            raise InputError(f"{path.name} is sound: --scale, --db-range, --mel and --preset are for spectrograms.")
        if fields.get("sr", sr) != sr or "length" in others:
            raise InputError(f"{path.name} is sound at {sr} Hz: --sr and --length are for spectrograms.")
        if "rate" in others:
            raise InputError(f"{path.name} is sound. To change its speed, call rephase stretch.")
        n_fft = max(fields.get("win_length") or 0, 2 ** round(math.log2(max(_SOUND_WINDOW_SECONDS * sr, 16))))
        return describe(None, {"n_fft": n_fft, **fields, "sr": sr}, source=Source.ANALYSIS)

    def _read(self, path: Path) -> Stored:
        values, rows, columns, tags = load(path, self.key)
        is_image = path.suffix.lower() in images.IMAGE_SUFFIXES and values.ndim == 3
        if self.db_range:
            if not is_image or self.scale not in (None, "db"):
                raise InputError("--db-range says which levels the black and white of a grey image stand for.")
            if parts_of(values).spectrograms:
                warn(f"{path.name} looks like a figure with axes. If so, pass --preset auto, without --db-range.")
            values, tags, is_image = images.grey_as_decibels(values, *self.db_range), {}, False
        elif is_image and not (self.describe_images or is_auto(self.preset)):
            raise InputError(
                f"{path.name} is an image. Pass --preset auto, a preset for images such as --preset riffusion, "
                "or for a grey one --db-range BLACK WHITE."
            )
        stored = Stored(self.clipped(values), rows, columns, tags)
        return stored.transposed(is_image) if self.transpose else stored

    def clipped(self, values: Array) -> Array:
        is_plain = not self.db_range and self.scale not in ("db", "log") and values.dtype.kind != "c"
        return np.maximum(values, 0) if self.clip and is_plain else values


def _imported(name: str) -> Any:
    """Return the class of a dotted name, from the working folder or from Python's path."""
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot import --network {name} ({error}). For the class Net in mine/net.py, pass mine.net.Net."
        ) from error


def check_signs(values: Array, convention: Convention) -> None:
    """Refuse negative values that are not described as logarithms, and name the flags that would convert them."""
    preset = convention.preset
    if preset.compression != "none" or preset.mean or preset.offset or values.dtype.kind == "c":
        return
    mend = "If they are dB or logarithms, pass --scale db or --scale log."
    if convention.name is None and set(values.shape[-2:]) & set(USUAL_MELS) and values.shape[-2] % 32 != 1:
        mend = (
            f"The shape {values.shape} suggests a log-mel spectrogram. Name the tool that made it with --preset, "
            "or pass --mel with --scale log or --scale db."
        )
    with advising(values, convention):
        check_not_negative(values, "The spectrogram", "Pass --clip to set them to zero.", mend)


def in_words(spectrogram: Spectrogram) -> str:
    """Say how an array was read, and which fields came from its file."""
    convention, stft = spectrogram.convention, spectrogram.framing.stft
    preset, n_rows = convention.preset, spectrogram.values.shape[-2]
    of_the_file = [name for name in convention.fields_from(Source.FILE) if name in (*STFT_KEYWORDS, "sr", "peak")]
    origin = f"; {', '.join(of_the_file)} from {Source.FILE}" if of_the_file else ""
    if convention.detection:
        return f"{convention.detection}{origin}"
    bands = f"from {preset.fmin:g} to {preset.top_hz:g} Hz, {'HTK' if preset.htk else 'Slaney'} scale"
    kind = f"{n_rows} mel bands {bands}, norm {preset.norm or 'none'}" if preset.n_mels else f"{n_rows} linear bins"
    if preset.has_own_axis:
        kind = f"a {preset.axis} axis from {preset.fmin:g} to {preset.top_hz:g} Hz, on {kind}"
    scale = f"power {preset.power:g}" + (f", {preset.compression}" if preset.compression != "none" else "")
    scale = scale if spectrogram.phase is None else "complex"
    window = preset.window if isinstance(preset.window, str | tuple | list | float | int) else "given"
    sizes = f"{preset.sr} Hz, n_fft {stft.n_fft}, hop {stft.hop_length}, {window} window of {stft.win_length}"
    lost = "; level unknown, so normalised" if preset.relative_to_peak and not preset.peak else ""
    lost += "; with an average voice's statistics" * preset.lacks_statistics
    name = f"preset {convention.name}: " if isinstance(convention.name, str) else ""
    return f"{name}{kind}; {scale}; {sizes}, {preset.framing.replace('_', ' ')}{lost}{origin}"
