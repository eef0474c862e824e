"""Looking into an application's configs before Hydra runs it: which keys exist, and under which choices.

A key of a swept group applies to the choices that have it.
"""

import argparse
import difflib
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf, open_dict

from rephase.errors import InputError
from rephase.lab.config import packaged_folder, quoted

log = logging.getLogger(__name__)

_MOST_NAMED = 6


class Configs:
    """The configs that a command line can compose. `swept` has the choices of each group that it sweeps."""

    def __init__(self, config_name: str, flags: Sequence[str], overrides: Sequence[str]) -> None:
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        parser.add_argument("--config-name", "-cn", default=config_name)
        parser.add_argument("--config-path", "-cp", default=packaged_folder("conf"))
        parser.add_argument("--config-dir", "-cd")
        given = parser.parse_known_args(flags)[0]
        self._name = given.config_name
        self._folders = [Path(folder) for folder in (given.config_path, given.config_dir) if folder]
        self.overrides = OverridesParser.create().parse_overrides(list(overrides))
        groups = [item for item in self.overrides if self._is_group(item.key_or_group) and not item.is_hydra_override()]
        self._chosen = [str(item.input_line) for item in groups if not item.is_sweep_override()]
        sweeps = [item for item in groups if item.is_sweep_override() and item.is_discrete_sweep()]
        self.swept = {sweep.key_or_group: list(sweep.sweep_string_iterator()) for sweep in sweeps}
        self._keys: dict[tuple[str, ...], set[str]] = {}

    def _is_group(self, name: str) -> bool:
        return any((folder / name).is_dir() for folder in self._folders)

    def keys_with(self, *choices: str) -> set[str]:
        """Return the dotted keys of the config with these further choices, such as "solver=gla"."""
        if choices not in self._keys:
            config = self._compose([*self._chosen, *choices])
            self._keys[choices] = set(_dotted(OmegaConf.to_container(config)))
        return self._keys[choices]

    def first_job(self, overrides: Sequence[str]) -> DictConfig:
        """Compose a sweep's first job, with Hydra's own config. A key that a sweeper draws is left at its default."""
        parsed = OverridesParser.create().parse_overrides(list(overrides))
        fixed = [str(item.input_line) for item in parsed if not item.is_sweep_override()]
        listed = [item for item in parsed if item.is_sweep_override() and item.is_discrete_sweep()]
        firsts = [f"{sweep.get_key_element()}={next(sweep.sweep_string_iterator())}" for sweep in listed]
        return self._compose([*fixed, *firsts], return_hydra_config=True)

    def _compose(self, overrides: list[str], **options: Any) -> DictConfig:
        own, *others = (os.path.abspath(folder) for folder in self._folders)
        search = [f"hydra.searchpath=[{quoted(f'file://{folder}')}]" for folder in others]
        GlobalHydra.instance().clear()
        with hydra.initialize_config_dir(own, version_base="1.3"):
            return hydra.compose(self._name, [*search, *overrides], **options)

    def check_encodings(self) -> None:
        """Name any config file that is not UTF-8. Hydra fails on one without naming it."""
        for path in (path for folder in self._folders for path in sorted(folder.rglob("*.yaml"))):
            try:
                path.read_text("utf-8")
            except UnicodeDecodeError as error:
                raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error

    def no_such_key(self, key: str) -> str:
        """Return a message that names the choices which have the key, or else the nearest key that exists."""
        group, hint = key.split(".")[0], ""
        with suppress(HydraException):
            if owners := self._choices_with(key):
                others = ", ".join(owners[1:_MOST_NAMED])
                hint = f" It comes with {group}={owners[0]}{f' (or {others})' if others else ''}."
            else:
                choices = [[f"{group}={choice}"] for choice in self.swept.get(group, [])] or [[]]
                nearest = _nearest(key, set.union(*(self.keys_with(*choice) for choice in choices)))
                hint = f" Did you mean {nearest}?" if nearest else ""
        return f"This config has no key {key}.{hint} `--cfg job` shows its keys, and +{key}=... adds one."

    def _choices_with(self, key: str) -> list[str]:
        group, owners = key.split(".")[0], []
        for path in (path for folder in self._folders for path in sorted((folder / group).glob("*.yaml"))):
            if f"{key.split('.')[-1]}:" in path.read_text(errors="replace"):
                with suppress(HydraException):
                    owners += [path.stem] * (key in self.keys_with(f"{group}={path.stem}"))
        return owners


def _dotted(node: Any, prefix: str = "") -> Iterator[str]:
    for key, value in node.items() if isinstance(node, Mapping) else enumerate(node) if isinstance(node, list) else ():
        yield f"{prefix}{key}"
        yield from _dotted(value, f"{prefix}{key}.")


def _nearest(key: str, known: set[str]) -> str | None:
    """Suggest a known key: one with a similar or longer name in the same node, or else the same name elsewhere."""
    parent, _, name = key.rpartition(".")
    siblings = {other.rpartition(".")[2]: other for other in sorted(known) if other.rpartition(".")[0] == parent}
    candidates = [
        *(siblings[other] for other in difflib.get_close_matches(name, siblings, cutoff=0.75)),
        *(full for other, full in siblings.items() if other.startswith(name)),
        *(other for other in sorted(known) if other.rpartition(".")[2] == name),
        *(siblings[other] for other in difflib.get_close_matches(name, siblings)),
        *difflib.get_close_matches(key, known, cutoff=0.8),
    ]
    return candidates[0] if candidates else None


class Exemption(NamedTuple):
    """A swept choice that lacks an override's key, as pghi does in `solver=gla,pghi solver.n_iter=5`."""

    group: str
    choice: str
    key: str
    added: str  # the outermost node that the override adds
    first_value: str | None  # if the key is swept


def plan_exemptions(configs: Configs) -> tuple[list[str], list[Exemption]]:
    """Return overrides that Hydra accepts for every swept choice, and the choices that must drop one again."""
    lines, exemptions = [], []
    for override in configs.overrides:
        key, line = override.key_or_group, str(override.input_line)
        group = key.split(".")[0]
        if group == key or group not in configs.swept or line.startswith(("+", "~")):
            lines.append(line)
            continue
        known = {choice: configs.keys_with(f"{group}={choice}") for choice in configs.swept[group]}
        lacking = [choice for choice, keys in known.items() if key not in keys]
        if len(lacking) == len(known):
            raise InputError(configs.no_such_key(key))
        is_listed = override.is_sweep_override() and override.is_discrete_sweep()
        first_value = next(override.sweep_string_iterator()) if is_listed else None
        parents = [key.rsplit(".", depth)[0] for depth in range(key.count("."), -1, -1)]
        for choice in lacking:
            added = next(parent for parent in parents if parent not in known[choice])
            exemptions.append(Exemption(group, choice, key, added, first_value))
            log.info("%s has no %s, so it runs %s.", choice, key, "once, without it" if is_listed else "without it")
        lines.append(line if not lacking and key in configs.keys_with() else f"++{line}")
    return lines, exemptions


def apply_exemptions(exemptions: list[Exemption], cfg: DictConfig, context: Any) -> list[str] | None:
    """Drop the keys that this job's choices lack. Return the other overrides, or None if it repeats another job."""
    remaining = list(context.overrides.task)
    is_grid = context.sweeper._target_.endswith("BasicSweeper")  # any other needs each job's score
    for group, choice, key, added, first_value in exemptions:
        if context.runtime.choices[group] != choice:
            continue
        if is_grid and first_value is not None and f"++{key}={first_value}" not in remaining:
            return None
        remaining = [line for line in remaining if not line.startswith(f"++{key}=")]
        parent, _, name = added.rpartition(".")
        with open_dict(node := OmegaConf.select(cfg, parent)):
            node.pop(name, None)
    return remaining
