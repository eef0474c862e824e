"""Keys of a group that is swept, such as `solver.n_iter` beside `solver=gla,pghi`. Each applies where it exists."""

import logging
from typing import Any, NamedTuple

from omegaconf import DictConfig, OmegaConf, open_dict

from rephase.cli.composing import Configs
from rephase.errors import InputError

log = logging.getLogger(__name__)


class Exemption(NamedTuple):
    """A choice that lacks an override's key."""

    group: str
    choice: str
    key: str
    added: str  # the outermost node that the override adds
    first_value: str | None  # if the key is swept


def planned(configs: Configs) -> tuple[list[str], list[Exemption]]:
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


def applied(exemptions: list[Exemption], cfg: DictConfig, context: Any) -> list[str] | None:
    """Drop the keys that this job's choices lack. Return the other overrides, or None if it repeats another job."""
    remaining = list(context.overrides.task)
    is_grid = context.sweeper._target_.endswith("BasicSweeper")  # any other needs each job's score
    for each in (each for each in exemptions if context.runtime.choices[each.group] == each.choice):
        if is_grid and each.first_value is not None and f"++{each.key}={each.first_value}" not in remaining:
            return None
        remaining = [line for line in remaining if not line.startswith(f"++{each.key}=")]
        parent, _, name = each.added.rpartition(".")
        with open_dict(node := OmegaConf.select(cfg, parent)):
            node.pop(name, None)
    return remaining
