"""Naming things by the settings that set them apart."""

import ast
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

Settings = dict[str, str]  # by their dotted keys
_PLAIN_NAMES = {
    "n_iter": "Iterations",
    "n_fft": "FFT size",
    "win_length": "Window (samples)",
    "hop_length": "Hop (samples)",
    "win_ms": "Window (ms)",
    "hop_ms": "Hop (ms)",
    "look_ahead": "Look-ahead (frames)",
    "n_mels": "Mel bands",
    "fmin": "Lowest frequency (Hz)",
    "fmax": "Highest frequency (Hz)",
    "cutoff": "Cutoff (Hz)",
    "snr": "SNR (dB)",
    "mp3_kbps": "MP3 bit rate (kbit/s)",
    "sr": "Sample rate (Hz)",
    "max_seconds": "Duration (s)",
    "lr": "Learning rate",
    "max_steps": "Training steps",
}


def flatten(node: Mapping[str, Any], prefix: str = "") -> Settings:
    flat: Settings = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key != "_target_":
            flat[f"{prefix}{key}".removesuffix(".name")] = "null" if value is None else str(value)
    return flat


def typed(text: str) -> Any:
    """Return a setting's None, boolean, number or list, and any other as its text."""
    with suppress(ValueError, SyntaxError):
        if isinstance(value := ast.literal_eval(text), int | float | list):
            return value
    return None if text == "null" else text


def plain_name(key: str) -> str:
    """Return a dotted key in words, as for an axis: "Iterations" for solver.n_iter."""
    last = key.rpartition(".")[2]
    name = _PLAIN_NAMES.get(last, last[:1].upper() + last[1:].replace("_", " "))
    return f"{name}, in training" if key.startswith("train.") else name


def with_plain_conditions(text: str) -> str:
    """Put the conditions in a name or a title into words: "task.snr=5" becomes "SNR 5 dB"."""

    def in_words(found: re.Match[str]) -> str:
        name, _, unit = plain_name(found[1]).removesuffix(")").partition(" (")
        name = name if name[1:2].isupper() else name.lower()
        return f"{name} none" if found[2] == "null" else f"{name} {found[2]} {unit}".rstrip()

    return re.sub(r"(?<=, )((?:dataset|stft|task|match)[\w.]*)=(.*?)(?=, |$)", in_words, text)


def differences(settings: Sequence[Settings]) -> list[list[str]]:
    """Return, for each entry, its `key=value`s for the keys whose values are not the same in all."""
    varying = {
        key for own in settings for key in own if any(other.get(key, own[key]) != own[key] for other in settings)
    }
    return [[f"{key}={value}" for key, value in own.items() if key in varying] for own in settings]


def with_differences(names: Sequence[str], settings: Sequence[Settings]) -> list[str]:
    """Add to each name the settings that differ among those of that name."""
    longer = list(names)
    for name in set(names):
        same = [index for index, other in enumerate(names) if other == name]
        for index, own in zip(same, differences([settings[index] for index in same]), strict=True):
            longer[index] = " ".join([name, *(setting.removeprefix("solver.") for setting in own)])
    return longer


def unique(names: list[str], tags: Iterable[str]) -> list[str]:
    return [f"{name} [{tag}]" if names.count(name) > 1 else name for name, tag in zip(names, tags, strict=True)]


def natural_order(text: str) -> list[Any]:
    """Return a sort key that orders the numbers after `=` by their value."""
    return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"((?<==)-?\d+(?:\.\d+)?)", text))]
