"""Naming things by the settings that set them apart."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Settings = dict[str, str]  # by their dotted keys


def flatten(node: Mapping[str, Any], prefix: str = "") -> Settings:
    flat: Settings = {}
    for key, value in node.items():
        if isinstance(value, Mapping):
            flat |= flatten(value, f"{prefix}{key}.")
        elif key != "_target_":
            flat[f"{prefix}{key}".removesuffix(".name")] = "null" if value is None else str(value)
    return flat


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
