"""From a spectrogram file, and what the command line says about it, to sound."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rephase.api.checks import STFT_DEFAULTS, fitting_stft
from rephase.api.conventions import checked_reading, is_auto, sound_of, split_overrides
from rephase.api.inversion import reconstruct
from rephase.conventions.diagnostics import channels_last
from rephase.conventions.pictures import find_plot_area
from rephase.conventions.preset import KEYWORDS, Preset, load_preset
from rephase.conventions.spectra import Reading
from rephase.data import images
from rephase.data.audio import AUDIO_SUFFIXES
from rephase.data.number_tables import Labelled
from rephase.data.spectrograms import check_plain, read_labelled, to_magnitude
from rephase.detection.advice import Call
from rephase.detection.checks import advising
from rephase.detection.conclusion import examine
from rephase.detection.findings import Detection
from rephase.dsp.arrays import Array, as_magnitude
from rephase.dsp.stft import STFT
from rephase.errors import InputError, warn

_MOST_CHANNELS = 256
_LEAST_TOP_HZ = 1000
_BAND_FLAGS = ("fmin", "fmax", "htk", "norm")
_SCALES: dict[str, dict[str, Any]] = {
    "db": {"compression": "db"},
    "log": {"compression": "log"},
    "power": {"power": 2.0},
    "magnitude": {"power": 1.0},
}


class Sound(NamedTuple):
    signal: Array
    sr: int
    assumed: str


@dataclass(frozen=True)
class Description:
    """`settings` holds only what the user gave: the keywords of `invert`, or without a preset of `reconstruct`."""

    settings: dict[str, Any]
    preset: str | None = None
    is_mel: bool = False
    scale: str | None = None
    db_range: tuple[float, float] | None = None
    key: str | None = None
    transpose: bool = False
    clip: bool = False

    @property
    def is_of_images(self) -> bool:
        if self.db_range or not self.preset or is_auto(self.preset):
            return bool(self.db_range)
        return load_preset(self.preset, split_overrides(self.settings, self.preset)[0]).is_picture

    @property
    def is_of_spectrograms(self) -> bool:
        return bool(self.preset or self.is_mel or self.db_range or self.scale not in (None, "magnitude"))

    def invert(self, path: Path) -> Sound:
        described, table, stated_by_file = self._read(path)
        if is_auto(self.preset):
            return described._as_detected(table, stated_by_file)
        if self.preset or self.is_mel:
            return described._by_preset(table, stated_by_file)
        return described._as_linear(table)

    def detect(self, path: Path) -> Detection:
        if path.suffix.lower() in AUDIO_SUFFIXES:
            raise InputError(f"{path.name} is sound. Name the file of a spectrogram.")
        _, table, stated_by_file = self._read(path)
        return examine(table.values, self._known(table, stated_by_file, self.settings))

    def as_preset(self) -> tuple[Any, dict[str, Any]]:
        """Return the preset and the keywords that describe frames which come without a file."""
        if self.db_range or self.key or self.transpose:
            raise InputError("--db-range, --key and --transpose describe a file. A pipe holds one frame after another.")
        fields, _ = split_overrides(self.settings, self.preset)
        if not (self.preset or self.is_mel or "n_fft" in fields):
            raise InputError("A pipe does not say how long its frames are. Pass --n-fft, or name a --preset.")
        source = self.preset or (self._plain_mel(fields) if self.is_mel else {})
        if not is_auto(source):
            self._check_flags_suit(load_preset(source, fields))
        return source, _SCALES.get(self.scale or "", {}) | self.settings

    def _check_flags_suit(self, preset: Preset) -> None:
        if (self.scale or self.clip) and preset.compression != "none":
            raise InputError(f"The preset {self.preset} knows its own scale. Leave out --scale, --db-range and --clip.")
        if not preset.n_mels and (unused := [name for name in _BAND_FLAGS if name in self.settings]):
            raise InputError(f"--{unused[0]} describes mel bands, but the preset {self.preset} is linear.")

    def _read(self, path: Path) -> tuple["Description", Labelled, dict[str, Any]]:
        """Return the description of the file's values, those values, and the fields that the file states."""
        values, rows, columns = read_labelled(path, self.key)
        scale, is_image = self.scale, path.suffix.lower() in images.IMAGE_SUFFIXES and values.ndim == 3
        if self.db_range:
            if not is_image or scale not in (None, "db"):
                raise InputError("--db-range says which levels the black and white of a grey image stand for.")
            if find_plot_area(values):
                warn(f"{path.name} looks like a figure with axes. If so, pass --preset auto, without --db-range.")
            values, scale = images.grey_as_decibels(values, *self.db_range), "db"
        elif is_image and not (self.is_of_images or is_auto(self.preset)):
            raise InputError(
                f"{path.name} is an image. Pass --preset auto, a preset for images such as --preset riffusion, "
                "or for a grey one --db-range BLACK WHITE."
            )
        if self.transpose and values.ndim > 1:
            axes = (0, 1) if is_image and not self.db_range else (-1, -2)
            values, rows, columns = values.swapaxes(*axes), columns, rows
        if self.clip and scale not in ("db", "log") and values.dtype.kind != "c":
            values = np.maximum(values, 0)
        stated = images.riffusion_settings(path) if is_image and not self.db_range else {}
        return replace(self, scale=scale), Labelled(values, rows, columns), stated

    def _known(self, table: Labelled, stated_by_file: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
        """Return the fields that the flags, Riffusion's tags or a table's labels give."""
        known = {"base": "riffusion", **stated_by_file} if stated_by_file else {}
        known |= ({"compression": "none"} | _SCALES[self.scale] if self.scale else {}) | fields
        for hertz, times in ((table.rows, table.columns), (table.columns, table.rows)):
            if hertz is not None and _spans_hertz(hertz) and np.ptp(np.diff(hertz)) < abs(hertz[1] - hertz[0]) / 2:
                known.setdefault("sr", round(2 * hertz.max()))
            if hop := _hop_by_labels(times, known.get("sr") or 0):
                known.setdefault("hop_length", hop)
        return known

    def _as_detected(self, table: Labelled, stated_by_file: dict[str, Any]) -> Sound:
        fields, options = split_overrides(self.settings, self.preset)
        detection = examine(table.values, self._known(table, stated_by_file, fields), options.get("length"))
        if "sr" not in detection.fields:
            raise InputError("A spectrogram does not carry its sample rate. Pass it with --sr.")
        warn(detection.caveat)
        reading = checked_reading(table.values, detection.fields, None)
        _check_channels(reading.values.shape)
        signal = sound_of(reading, None, **as_channels(reading.values, options))
        return Sound(signal, detection.fields["sr"], str(detection))

    def _by_preset(self, table: Labelled, stated_by_file: dict[str, Any]) -> Sound:
        fields, options = split_overrides(self.settings, self.preset)
        source, fields = self.preset or self._plain_mel(fields), stated_by_file | fields
        self._check_flags_suit(load_preset(source, fields))
        fields = _SCALES.get(self.scale or "", {}) | fields
        preset = load_preset(source, fields)
        if preset.sr is None:
            raise InputError("This preset has no sample rate of its own. Pass it with --sr.")
        values, rows, columns = table
        hop = _hop_by_labels(rows if preset.time_first else columns, preset.sr or 0)
        if hop and not (preset.hop_length and (self.preset or "hop_length" in fields)):
            fields["hop_length"] = hop
        if preset.compression == "none" and values.dtype.kind != "c" and not (preset.mean or preset.offset):
            with advising(Call(values, source, fields)):
                check_plain(values, is_described=True)
        reading = checked_reading(values, source, fields)
        _check_channels(reading.values.shape)
        _check_hop(hop, reading.framing.stft)
        signal = sound_of(reading, fields, **as_channels(reading.values, options))
        return Sound(signal, preset.sr or 0, self._assumed_of(reading))

    def _plain_mel(self, fields: dict[str, Any]) -> dict[str, Any]:
        if not {"sr", "n_fft"} <= fields.keys():
            raise InputError(
                "A mel spectrogram carries neither its sample rate nor its FFT size. Pass --sr and --n-fft."
            )
        return {"n_mels": 80, "power": 2.0 if self.scale == "db" else 1.0}

    def _assumed_of(self, reading: Reading) -> str:
        preset, (rows, _) = reading.framing.preset, reading.values.shape[-2:]
        kind = f"{rows} mel bands {_bands(preset)}" if preset.n_mels else f"{rows} linear bins"
        scale = f"power {preset.power:g}" + (f", {preset.compression}" if preset.compression != "none" else "")
        sizes = _sizes(reading.framing.stft, preset.sr or 0, preset.window, preset.framing.replace("_", " "))
        lost = "; level unknown, so normalised" if preset.relative_to_peak and not preset.peak else ""
        return f"{f'preset {self.preset}: ' if self.preset else ''}{kind}; {scale}; {sizes}{lost}"

    def _as_linear(self, table: Labelled) -> Sound:
        keywords, (values, rows, columns) = dict(self.settings), table
        if columns is not None and _spans_hertz(columns) and (rows is None or not _spans_hertz(rows)):
            raise InputError(f"The columns are labelled up to {columns.max():g}, as frequencies. Pass --transpose.")
        if rows is not None and _spans_hertz(rows):
            values, keywords["sr"] = _by_frequencies(values, rows, keywords.get("sr"), keywords.get("n_fft"))
        if (sr := keywords.get("sr")) is None:
            raise InputError("A spectrogram does not carry its sample rate. Pass it with --sr, or name a --preset.")
        if hop := _hop_by_labels(columns, sr):
            keywords.setdefault("hop_length", hop)
        with advising(Call(values, "librosa", {name: keywords[name] for name in keywords.keys() & KEYWORDS})):
            magnitude = as_magnitude(to_magnitude(values, self.scale or "magnitude"))
        _check_channels(magnitude.shape)
        stft = fitting_stft(magnitude, *(keywords.get(*each) for each in STFT_DEFAULTS.items()))
        _check_hop(hop, stft)
        signal = reconstruct(magnitude, **as_channels(magnitude, keywords))
        if not signal.size:
            raise InputError("One centred frame spans no samples. Pass --length or --no-center.")
        sizes = _sizes(stft, sr, stft.window, "centred" if stft.center else "uncentred")
        return Sound(signal, sr, f"{stft.n_bins} linear bins; {self.scale or 'magnitude'}; {sizes}")


def as_channels(values: Array, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with `stereo` set, since a file's leading axes become the channels of one recording."""
    return (
        {"stereo": values.ndim > 2 and "init" not in options} | options | ({} if values.ndim > 2 else {"stereo": False})
    )


def _check_channels(shape: tuple[int, ...]) -> None:
    if math.prod(shape[:-2]) > _MOST_CHANNELS:
        many = f"The shape {shape} has over {_MOST_CHANNELS} channels. It must be (..., frequency, time)."
        raise InputError(channels_last(shape) or many)


def _spans_hertz(labels: Array) -> bool:
    """Whether a table's labels are frequencies, rather than times or a count."""
    return bool(len(labels) > 2 and labels.max() >= max(_LEAST_TOP_HZ, 1.01 * len(labels)))


def _by_frequencies(values: Array, hertz: Array, sr: int | None, n_fft: int | None) -> tuple[Array, int]:
    """Return the values with their rows from 0 Hz up, and the sample rate that the rows' labels imply."""
    values, hertz = (values[::-1], hertz[::-1]) if hertz[0] > hertz[-1] else (values, hertz)
    step = hertz[-1] / (len(hertz) - 1)
    if np.abs(hertz - step * np.arange(len(hertz))).max() > step / 2:
        raise InputError("The rows' frequencies do not rise evenly from 0 Hz. If they are mel bands, pass --mel.")
    implied = round(step * (n_fft or 2 * (len(hertz) - 1)))
    if sr is not None and abs(sr - implied) > sr / 100:
        raise InputError(f"The rows are labelled up to {hertz[-1]:g} Hz, which means --sr {implied}, not {sr}.")
    return values, sr or implied


def _hop_by_labels(labels: Array | None, sr: int) -> int | None:
    """Return the hop, if a table's frames are labelled in seconds."""
    if labels is None or len(labels) < 2 or not 0 < (step := (labels[-1] - labels[0]) / (len(labels) - 1)) < 0.9:
        return None
    return round(step * sr)


def _check_hop(by_labels: int | None, stft: STFT) -> None:
    if by_labels and abs(by_labels - stft.hop_length) > stft.hop_length / 50:
        raise InputError(f"The frames' times are {by_labels} samples apart at this rate, not {stft.hop_length}.")


def _bands(preset: Preset) -> str:
    top, norm = preset.top_hz, preset.norm or "none"
    return f"from {preset.fmin:g} to {top:g} Hz, {'HTK' if preset.htk else 'Slaney'} scale, norm {norm}"


def _sizes(stft: STFT, sr: int, window: Any, framing: str) -> str:
    name = window if isinstance(window, str | tuple | list | float) else "given"
    return f"{sr} Hz, n_fft {stft.n_fft}, hop {stft.hop_length}, {name} window of {stft.win_length}, {framing}"
