"""A preset's fields, and reading them from a name or a file. docs/reference/presets.md explains each field."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from rephase.conventions import colormaps
from rephase.conventions.statistics import band_values, statistics_fields
from rephase.data.tables import decode
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_choice, check_flag, check_integer, check_number, check_positive, unknown
from rephase.limits import MAX_FFT, MAX_PRESET_BYTES, MAX_PRESET_DEPTH, MAX_PRESET_VALUES, MAX_RATE

_FOLDER = Path(__file__).with_name("presets")
_CHOICES = {
    "framing": ("centred", "centred_without_last", "uncentred", "same", "snipped", "unsnipped", "covering", "touching"),
    "size_rounding": ("down", "nearest"),
    "fft_rule": ("default", "window", "power_of_two"),
    "window_symmetry": ("periodic", "symmetric", "symmetric_if_odd"),
    "scaling": ("none", "window_sum", "spectrum", "density"),
    "axis": ("linear", "log", "mel"),
    "triangles": ("hz", "mel", "symmetric"),
    "compression": ("none", "log", "log1p", "log10", "db", "root"),
    "per_utterance": ("none", "mean", "mean_and_std"),
    "normalized_by": ("frame_length", "window"),
    "dropped_rows": ("none", "dc", "nyquist", "both"),
}
_CENTRED = dict.fromkeys(("uncentred", "same", "snipped"), "centred")
_UNCENTRED = dict.fromkeys(("centred", "centred_without_last"), "uncentred")
_UNCENTRED |= dict.fromkeys(("unsnipped", "covering", "touching"), "snipped")
LIBROSAS_BANDS = 128
_FILE_FIELDS = ("statistics", "mean", "std")


@dataclass(frozen=True, kw_only=True)
class Preset:
    """The steps from sound to a tool's array, in their order. The defaults are those of ``abs(librosa.stft(x))``."""

    sr: float | None = None
    needs_sr: bool = False
    sizes_follow_rate: bool = False
    size_rounding: str = "down"
    full_scale: float = 1.0

    n_fft: int | None = None
    default_n_fft: int | None = None
    fft_rule: str = "default"
    win_length: int | None = None
    hop_length: int | None = None
    overlap: float | None = 0.75
    framing: str = "centred"
    pad_mode: Any = "constant"
    remove_mean: bool = False
    preemphasis: float = 0.0
    preemphasis_in_frames: bool = False
    window: Any = "hann"
    window_symmetry: str = "periodic"

    scaling: str = "none"
    normalized: bool = False
    normalized_by: str = "frame_length"
    epsilon: float = 0.0
    power: float = 1.0
    dropped_rows: str = "none"

    axis: Any = None
    n_mels: int | None = None
    fmin: float = 0.0
    fmax: float | None = None
    htk: bool = False
    norm: Any = "slaney"
    triangles: str = "hz"

    relative_to_peak: bool = False
    peak: float | None = None
    floor: float = 0.0
    log_offset: float = 0.0
    compression: str = "none"
    exponent: float = 1.0
    dynamic_range: float | None = None
    gain: float = 1.0
    offset: float = 0.0
    limits: Any = None
    mean: Any = None
    std: Any = None
    per_utterance: str = "none"

    highest_first: bool = False
    time_first: bool = False
    two_sided: bool = False
    channels_last: bool = False
    image: bool = False
    colormap: Any = None
    plot_area: Any = None
    hertz_axis: bool = False
    seconds: float | None = None

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if value is getattr(Preset, name) or (value is None and name in _OPTIONAL):
                continue  # detection builds a thousand presets, and most of their fields are defaults
            if name in _CHOICES:
                check_choice(name, value, _CHOICES[name])
            elif _TYPES[name] is bool:
                check_flag(name, value)
            elif _TYPES[name] == int | None:
                check_integer(name, value, 1, MAX_FFT)
            elif name == "sr":
                vars(self)[name] = int(value) if check_positive(name, value, MAX_RATE).is_integer() else value
            elif name in ("full_scale", "power", "peak", "exponent", "dynamic_range", "seconds"):
                check_positive(name, value)
            elif name == "fmax":
                check_positive(name, abs(check_number(name, value)))
            elif name in ("mean", "std"):
                vars(self)[name] = band_values(name, value)
            elif name == "colormap":
                colormaps.table(value)
            elif name in ("overlap", "preemphasis"):
                check_number(name, value, 0, 0.999)
            elif _TYPES[name] is float:
                check_number(name, value, *([] if name in ("gain", "offset") else [0]))
        if self.gain == 0:
            raise InputError("gain must not be 0.")
        if self.limits is not None:
            is_pair = isinstance(self.limits, list | tuple) and len(self.limits) == 2
            if not is_pair or check_number("limits", self.limits[0]) >= check_number("limits", self.limits[1]):
                raise InputError(f"limits must be [lowest, highest], not {self.limits!r}.")
        if self.plot_area is not None:
            if not (isinstance(self.plot_area, list | tuple) and len(self.plot_area) == 4 and self.colormap):
                raise InputError("plot_area must be [top, bottom, left, right] in pixels, and needs a colormap.")
            vars(self)["plot_area"] = tuple(check_integer("plot_area", edge) for edge in self.plot_area)
        if self.n_mels and self.axis in ("linear", "log"):
            raise InputError(f"The rows are either mel bands or on a {self.axis} axis. Leave out n_mels or axis.")
        if self.hertz_axis and self.axis in ("linear", "log"):
            raise InputError(f"hertz_axis is for a figure of mel bands, not for a {self.axis} axis.")
        if self.n_mels and self.two_sided:
            raise InputError("A mel spectrogram cannot be two_sided.")
        if self.dropped_rows != "none" and (self.n_mels or self.two_sided):
            raise InputError("dropped_rows is for a linear spectrogram with one side.")

    @property
    def is_picture(self) -> bool:
        return self.image or self.colormap is not None

    @property
    def is_unscaled(self) -> bool:
        """Whether the stored values are the STFT's magnitudes, or mel bands, as they are."""
        of_bins = () if self.n_mels else ("power", "scaling", "normalized")
        return all(getattr(self, name) == getattr(Preset, name) for name in (*SCALE_FIELDS, *of_bins))

    @property
    def has_own_axis(self) -> bool:
        """Whether the rows are neither mel bands, nor evenly spaced from 0 Hz to half the rate."""
        is_cut = self.fmin > 0 or self.top_hz != (self.sr or 0) / 2
        return self.axis == "log" or (self.axis == "linear" and is_cut)

    @property
    def is_regridded(self) -> bool:
        """Whether the rows or the columns may have to be interpolated onto the bins, bands or frames."""
        return bool(self.seconds or self.hertz_axis) or self.has_own_axis

    @property
    def lacks_statistics(self) -> bool:
        """Whether the bands were standardised over their own utterance, and no `mean` of each is given."""
        return self.per_utterance != "none" and not isinstance(self.mean, tuple)

    @property
    def n_dropped(self) -> tuple[int, int]:
        """The numbers of rows that are left out at the lowest frequency, and at the highest."""
        return int(self.dropped_rows in ("dc", "both")), int(self.dropped_rows in ("nyquist", "both"))

    @property
    def top_hz(self) -> float:
        """The end of the last band. A negative `fmax` counts from half the rate."""
        return self.fmax if self.fmax and self.fmax > 0 else (self.sr or 0) / 2 + (self.fmax or 0)


_TYPES = {field.name: field.type for field in fields(Preset)}
_OPTIONAL = {name for name, kind in _TYPES.items() if kind in (int | None, float | None, Any)}
KEYWORDS = (*_TYPES, "center", "statistics")
SCALE_FIELDS = KEYWORDS[KEYWORDS.index("relative_to_peak") : KEYWORDS.index("std") + 1]  # those that `levels` applies
STFT_KEYWORDS = ("n_fft", "hop_length", "win_length", "window", "center", "pad_mode")


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def keywords_of(stft: STFT) -> dict[str, Any]:
    return {name: getattr(stft, name) for name in STFT_KEYWORDS}


def load_preset(source: Any, overrides: Mapping[str, Any] | None = None) -> Preset:
    """The preset of a name, a YAML file or a mapping of fields, in which `overrides` replace its own."""
    content = _merged(_fields_of(source), overrides or {}, "")
    return Preset(**{name: _typed(name, value) for name, value in content.items()})


def stated_fields(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked fields that these keywords set, with the content of any file that they name."""
    content = _merged({"n_mels": 1}, overrides, "") if "n_mels" not in overrides else _merged({}, overrides, "")
    stated = [name for name in content if name in overrides or name != "n_mels"]
    preset = Preset(**{name: _typed(name, content[name]) for name in stated if name != "plot_area"})
    return {name: content[name] if name == "plot_area" else getattr(preset, name) for name in stated}


def _fields_of(source: Any) -> dict[str, Any]:
    if isinstance(source, Mapping):
        content, where = dict(source), ""
    elif isinstance(source, str | os.PathLike):
        path = _FOLDER / f"{source}.yaml" if source in names() else Path(source).expanduser()
        if not path.is_file():
            is_path = len(path.parts) > 1 or path.suffix
            raise InputError(f"There is no preset file {path}.") if is_path else unknown("preset", source, names())
        if (size := path.stat().st_size) > MAX_PRESET_BYTES:
            raise InputError(f"{path} has {size:,} bytes; the limit for a preset is {MAX_PRESET_BYTES:,}.")
        content, where = dict(_parsed(decode(path, saved_as="UTF-8"), path)), f" in {path}"
        files = [name for name in _FILE_FIELDS if isinstance(_typed(name, content.get(name)), str)]
        content |= {name: path.parent / Path(content[name]).expanduser() for name in files}
    else:
        raise InputError(f"A preset is a name, a YAML file or a dict of fields, not {type(source).__name__}.")
    if (base := content.pop("base", None)) is None:
        return _merged({}, content, where)
    check_choice("base", base, names())
    return _merged(_fields_of(base), content, where)


def _merged(base: dict[str, Any], changes: Mapping[str, Any], where: str) -> dict[str, Any]:
    for name in changes.keys() - KEYWORDS:
        raise unknown(f"preset field{where}:", name, KEYWORDS)
    if base.get("sizes_follow_rate") and base.get("sr") and changes.get("sr"):
        rate, sizes = check_positive("sr", changes["sr"], MAX_RATE), ("n_fft", "win_length", "hop_length")
        half = base["sr"] / 2 * (base.get("size_rounding") == "nearest")
        base = base | {name: int((base[name] * rate + half) // base["sr"]) for name in sizes if base.get(name)}
    content = {**base, **changes}
    if (file := _typed("statistics", content.pop("statistics", None))) is not None:
        content |= {k: v for k, v in statistics_fields(file, bool(content.get("n_mels"))).items() if k not in changes}
    if content.get("normalized") in _CHOICES["normalized_by"]:  # as torchaudio takes it
        content |= {"normalized": True, "normalized_by": content["normalized"]}
    if changes.get("axis") and "n_mels" not in changes:  # the rows tell the number of bands, as under any preset
        content["n_mels"] = content.get("n_mels") or LIBROSAS_BANDS if changes["axis"] == "mel" else None
    if "center" in content:
        check_flag("center", center := _typed("center", content.pop("center")))
        framing = content.get("framing", Preset.framing)
        content["framing"] = (_CENTRED if center else _UNCENTRED).get(str(framing), framing)
    return content


@lru_cache(maxsize=64)  # parsing takes longer than a short clip's check
def _parsed(text: str, path: Path) -> Mapping[str, Any]:
    import yaml

    try:
        _check_extent(text, path)
        content, keys = yaml.safe_load(text), yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(content, dict) or keys is None:
        raise InputError(f"{path} must hold a preset's fields, one `name: value` on each line.")
    written = [key.value for key, _ in keys.value]
    for name in written:
        if written.count(name) > 1:
            raise InputError(f"{path} sets {name} twice.")
    return content


def _check_extent(text: str, path: Path) -> None:
    """Refuse YAML that nests too deeply, or whose aliases multiply into too many values, before any of it is built."""
    import yaml

    count, starts, sizes = 0, list[tuple[str | None, int]](), dict[str | None, int]()
    for event in yaml.parse(text, yaml.SafeLoader):
        if isinstance(event, yaml.CollectionStartEvent):
            starts.append((event.anchor, count))
            sizes[event.anchor] = MAX_PRESET_VALUES  # an alias within its own anchor never ends
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = starts.pop()
            sizes[anchor] = count - start
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(starts) > MAX_PRESET_DEPTH or count > MAX_PRESET_VALUES:
            raise InputError(
                f"{path} is past the limit for a preset: {MAX_PRESET_VALUES:,} values, with those that aliases "
                f"repeat, and {MAX_PRESET_DEPTH} levels of nesting."
            )


def _typed(name: str, value: Any) -> Any:
    """Convert a value that YAML read as text, such as 1e-5 or None, to its field's type."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str) and name in (*_OPTIONAL, "statistics") and value.lower() in ("none", "null"):
        return None
    if isinstance(value, list) and name in ("mean", "std"):
        return [_typed(name, item) for item in value]
    if value is None and "none" in _CHOICES.get(name, ()):
        return "none"
    if isinstance(value, str) and (_TYPES.get(name) in (float, float | None) or name in ("mean", "std")):
        with suppress(ValueError):
            return float(value)
    return value
