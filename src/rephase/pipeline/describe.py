"""From what a caller, a preset, a file and detection say of an array to one `Convention`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.framing import fft_size
from rephase.conventions.padding import longest
from rephase.conventions.preset import KEYWORDS, Preset, load_preset
from rephase.data import images
from rephase.data.number_tables import LEAST_TOP_HZ
from rephase.data.spectrograms import read_labelled
from rephase.detection.findings import Detection, Fields
from rephase.dsp.arrays import Array, as_array, check_spectrogram_shape
from rephase.errors import InputError

_MOST_HOP_SECONDS = 0.9  # labels that lie further apart count the frames
_RATE_TOLERANCE, _HOP_TOLERANCE = 0.01, 0.02  # labels are rounded


class Source(StrEnum):
    """Who says what a field is. Each overrules the preset and those above it, but labels must not be contradicted."""

    DETECTION = "detection"
    FILE = "the file"
    CALLER = "the caller"
    ANALYSIS = "rephase, which made the array"


class Stored(NamedTuple):
    """An array as its tool stores it, with a table's labels of its `rows` and `columns`, or an image's `tags`."""

    values: Array
    rows: Array | None = None
    columns: Array | None = None
    tags: Mapping[str, Any] = {}

    def transposed(self, is_image: bool = False) -> "Stored":
        """Swap the rows and the columns, which in an image come before its colours."""
        return Stored(self.values.swapaxes(*((0, 1) if is_image else (-1, -2))), self.columns, self.rows, self.tags)


@dataclass(frozen=True)
class Convention:
    """How an array was made.

    Attributes
    ----------
    preset : Preset
        All the fields, resolved.
    name : str, path, dict or None
        The preset as the caller named it. With None, it is librosa's defaults.
    keywords, sources : mappings
        The value and the `Source` of each field that does not come from the preset.
    detection : Detection or None
        What was worked out from the values.
    """

    preset: Preset
    name: Any = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    sources: Mapping[str, Source] = field(default_factory=dict)
    detection: Detection | None = None

    def states(self, *names: str) -> bool:
        return any(name in self.sources for name in names)

    def fields_from(self, source: Source) -> list[str]:
        return [name for name, its_source in self.sources.items() if its_source == source]


def is_auto(preset: Any) -> bool:
    return isinstance(preset, str) and preset == "auto"


def split_keywords(keywords: Mapping[str, Any], preset: Any) -> tuple[Fields, dict[str, Any]]:
    """Split keywords into the preset's fields and the others."""
    names = (*KEYWORDS, "base") if is_auto(preset) else KEYWORDS
    fields = {name: value for name, value in keywords.items() if name in names}
    return fields, {name: value for name, value in keywords.items() if name not in names}


def as_stored(array: Any) -> Stored:
    values = as_array(array, "The spectrogram")
    check_spectrogram_shape(values, "The spectrogram")
    return Stored(values)


def load(source: Any, key: str | None = None) -> Stored:
    """Return the content of a file, of Pillow's image, or of an array. `key` names one of a file's arrays."""
    if hasattr(source, "getpixel"):
        return Stored(images.pixels_of(source), tags=images.riffusion_settings(source))
    if not isinstance(source, str | os.PathLike):
        return as_stored(source)
    values, rows, columns = read_labelled(path := Path(source).expanduser(), key)
    tags = images.riffusion_settings(path) if path.suffix.lower() in images.IMAGE_SUFFIXES else {}
    return Stored(as_stored(values).values, rows, columns, tags)


def describe(
    name: Any,
    keywords: Mapping[str, Any],
    stored: Stored | None = None,
    length: Any = None,
    source: Source = Source.CALLER,
) -> Convention:
    """Resolve the fields. `name` is a preset as `invert` takes it, or None, and `keywords` come from `source`.

    `stored` is None if there is no array yet. `length` is the sound's, which helps detection.
    """
    base, detection = {} if name is None or is_auto(name) else name, None
    preset = None if is_auto(name) else load_preset(base, keywords)
    found = {} if stored is None else _stated_by(stored, preset, keywords)
    sources = dict.fromkeys(found, Source.FILE) | dict.fromkeys(keywords, source)
    keywords = {**found, **keywords}
    if preset is None:
        from rephase.detection.conclusion import examine

        if stored is None:
            raise InputError("The preset auto needs a whole array. Run detect on a sample, and pass its fields.")
        detection = examine(stored.values, keywords, longest(length))
        keywords, sources = detection.fields, dict.fromkeys(detection.fields, Source.DETECTION) | sources
    if preset is None or found:
        preset = load_preset(base, keywords)
    return Convention(preset, name, keywords, sources, detection)


def _stated_by(stored: Stored, preset: Preset | None, keywords: Mapping[str, Any]) -> Fields:
    """Return the fields that an array's type, tags or labels give. `preset` is None if it is yet to be detected."""
    if stored.values.dtype.kind == "c":  # a tool gives its STFT before it takes the power
        return {"power": 1.0} | ({"compression": "none", "n_mels": None} if preset is None else {})
    if stored.tags and preset is None:
        return {"base": "riffusion", **stored.tags}
    if stored.tags and preset and preset.is_picture:
        return dict(stored.tags)
    hertz, seconds = stored.rows, stored.columns
    if preset.time_first if preset else _spans_hertz(seconds) and not _spans_hertz(hertz):
        hertz, seconds = seconds, hertz
    if _spans_hertz(seconds) and not _spans_hertz(hertz):
        raise InputError(
            "The axis that is read as time is labelled with frequencies. "
            f"Pass time_first={not (preset and preset.time_first)}, or on the command line --transpose."
        )
    fields = _by_frequencies(hertz, preset, keywords) if hertz is not None and _spans_hertz(hertz) else {}
    rate = keywords.get("sr") or fields.get("sr") or (preset and preset.sr)
    if rate and seconds is not None and len(seconds) > 1:
        step = (seconds[-1] - seconds[0]) / (len(seconds) - 1)
        if 0 < step < _MOST_HOP_SECONDS and (hop := round(step * rate)):
            said = load_preset(vars(preset), fields).hop_length if preset else keywords.get("hop_length")
            if said and abs(hop - said) > _HOP_TOLERANCE * said:
                raise InputError(f"The frames' times are {hop} samples apart at {rate} Hz, not {said}.")
            fields |= {} if said else {"hop_length": hop}
    return fields


def _spans_hertz(labels: Array | None) -> bool:
    """Whether a table's labels are frequencies, rather than times or a count."""
    return labels is not None and len(labels) > 2 and bool(labels.max() >= max(LEAST_TOP_HZ, 1.01 * len(labels)))


def _by_frequencies(hertz: Array, preset: Preset | None, keywords: Mapping[str, Any]) -> Fields:
    """Return which way the rows run, and for linear bins the sample rate."""
    fields: Fields = {"highest_first": True} if hertz[0] > hertz[-1] else {}
    step = float(np.ptp(hertz)) / (len(hertz) - 1)
    is_even = np.ptp(np.diff(hertz)) < step / 2
    if preset.n_mels if preset else not is_even:
        return fields
    if preset and not (is_even and (preset.two_sided or abs(hertz.min() / step - preset.n_dropped[0]) < 0.5)):
        raise InputError(
            "The rows' frequencies do not rise evenly from 0 Hz. "
            "If they are mel bands, name a preset for those, or on the command line pass --mel."
        )
    rate = round(step * fft_size(preset, len(hertz)) if preset else 2 * hertz.max())
    if (said := keywords.get("sr")) and abs(said - rate) > _RATE_TOLERANCE * said:
        raise InputError(f"The rows are labelled up to {hertz.max():g} Hz, which means sr={rate}, not {said}.")
    is_the_presets = preset and preset.sr and abs(preset.sr - rate) <= _RATE_TOLERANCE * preset.sr
    return fields if is_the_presets and not said else fields | {"sr": said or rate}
