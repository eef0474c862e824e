"""Config keys that have no effect. They get a warning, since a script may pass one set of keys to several commands."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf

from rephase.errors import InputError
from rephase.lab.config import Config, packaged_folder, target_nodes

log = logging.getLogger(__name__)

Reasons = Iterator[tuple[str, str]]  # a key, or a node with all its keys, and why it has no effect
MODEL_KEYS_OF_RUN = ("name", "path", "rule", "oracle")
_INTERPOLATION = re.compile(r"\$\{\s*(?:oc\.\w+:\s*)?(\.*)([\w.]+)\s*[,}\[]")


@cache
def point_out(key: str, reason: str) -> None:
    """Warn once, however many jobs of a sweep have this key."""
    log.warning("warning: %s has no effect: %s.", key, reason)


def check_keys(command: str, cfg: DictConfig, context: Any, overrides: Sequence[str], is_sweep: bool) -> None:
    """Point out the keys that `command` never reads, and the overrides that this job's other settings disable.

    `context` is Hydra's own config. A key that an interpolation refers to counts as used.
    """
    raw: Any = OmegaConf.to_container(cfg)
    raw.pop("hydra", None)
    used = set(_interpolated({**raw, "hydra": OmegaConf.to_container(context)}))

    def is_used(key: str) -> bool:
        return any(_is_within(key, other) or _is_within(other, key) for other in used)

    for key, value in _unread_keys(command, raw):
        if is_used(key):
            continue
        for node in target_nodes(value).values():  # the results would seem to come from that code
            raise InputError(f"`rephase {command}` does not read {key}, so {node['_target_']} would never run.")
        point_out(key, f"`rephase {command}` does not read it")
    own = _reasons_in_training(cfg) if command == "train" else _reasons_in_run(cfg, context, is_sweep)
    reasons = [*_shared_reasons(cfg), *own]
    for key in stated_keys(overrides):
        if not is_used(key) and (reason := next((why for node, why in reasons if _is_within(key, node)), None)):
            point_out(key, reason)


def stated_keys(overrides: Sequence[str]) -> list[str]:
    """Return the keys and groups that these overrides give a value."""
    pairs = (line.lstrip("+").partition("=")[::2] for line in overrides if not line.startswith("~"))
    return [key for key, value in pairs if value != "null"]


def without_unknown(command: str, config: Config) -> Config:
    """Return a copy of the config without the keys that `command` never reads."""
    copy = {name: dict(node) if isinstance(node, Mapping) else node for name, node in config.items()}
    for key, _ in _unread_keys(command, config):
        group, _, name = key.partition(".")
        del (copy[group] if name else copy)[name or group]
    return copy


def _unread_keys(command: str, config: Config) -> Iterator[tuple[str, Any]]:
    known = _known_keys(command)
    for name, node in config.items():
        if name not in known:
            yield name, node
        elif known[name] and isinstance(node, Mapping):
            yield from ((f"{name}.{key}", value) for key, value in node.items() if key not in known[name])


@cache
def _known_keys(command: str) -> dict[str, set[str]]:
    """Return the top-level keys, each with its own keys. These are left empty where a _target_ checks them."""
    base, own, logger = (
        yaml.safe_load((packaged_folder("conf") / f"{name}.yaml").read_bytes())
        for name in ("base", command, "logger/wandb")
    )
    groups = [group for choice in own["defaults"] if isinstance(choice, dict) for group in choice]
    known: dict[str, set[str]] = {name: set() for name in (*base, *own, *groups, "format_version")}
    known |= {"stft": set(base["stft"]), "logger": set(logger)}
    if command == "train":
        known["validation"] = set(own["validation"])
        known["model"] = {*base["model"], *own["model"], "network", "batch_size", "frames", "rule", "oracle"}
    return known


def _interpolated(node: Any, path: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield the absolute key of each ${...} in an unresolved config."""
    if isinstance(node, str):
        for dots, key in _INTERPOLATION.findall(node):
            yield ".".join([*(path[: -len(dots)] if dots else ()), key])
    for name, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield from _interpolated(child, (*path, str(name)))


def _is_within(key: str, node: str) -> bool:
    return f"{key}.".startswith(f"{node}.")


def _shared_reasons(cfg: DictConfig) -> Reasons:
    yield "split", "this dataset has no splits"
    for key, winner in (
        ("win_ms", "win_length"),
        ("hop_ms", "hop_length"),
        ("overlap", "hop_length"),
        ("overlap", "hop_ms"),
    ):
        if cfg.stft[winner] is not None:
            yield f"stft.{key}", f"stft.{winner} is set, and wins"
    if cfg.logger.mode == "disabled":
        yield from ((f"logger.{key}", "wandb is off") for key in cfg.logger if key != "mode")
    target = cfg.dataset.get("_target_", "")
    if target.startswith("rephase.") and "root" in cfg.dataset and cfg.dataset.files is not None:
        yield from ((f"dataset.{key}", "dataset.files chooses the recordings") for key in ("split", "per_sex"))
    if target == "rephase.data.corpora.timit" and cfg.dataset.get("split") == "train":
        yield from ((f"dataset.{key}", "all of TIMIT's training set is used") for key in ("per_sex", "seed"))
    if target.startswith("rephase.") and "per_sex" in cfg.dataset and cfg.dataset.per_sex is None:
        yield "dataset.seed", "it seeds the draw of dataset.per_sex, which is not set"


def _reasons_in_training(cfg: DictConfig) -> Reasons:
    yield "model.path", "start_from names a model to begin with, and output_dir one to resume"
    yield "model.epochs", "trainer.max_epochs is set, and wins"
    yield "model.gradient_clip", "trainer.gradient_clip_val is set, and wins"
    for key in ("logger", "default_root_dir", "reload_dataloaders_every_n_epochs"):
        yield f"trainer.{key}", "rephase sets it"
    if cfg.model.get("any_stft"):
        yield "stft", "this network draws its own STFTs, and serves any"
    if cfg.model.get("output") in (None, "differences"):
        yield "stft.center", "a first stage is trained on frames from inside the recordings"
    for key in ("root", "files"):
        if cfg.validation[key] is not None:
            yield "validation.share", f"validation.{key} is set"
    if not cfg.validation.metrics:
        yield from ((f"validation.{key}", "validation.metrics is empty") for key in ("count", "solver"))
    if cfg.task.get("_target_") != "rephase.lab.outside.paired.Paired":
        yield "validation.degraded", "it is for task=paired"
    if cfg.model.optimizer:
        yield "model.fit.lr", "model.optimizer has its own lr"
    if cfg.model.optimizer or cfg.model.scheduler:
        yield "model.fit.schedule", "it is for the default optimiser, without model.scheduler"


def _reasons_in_run(cfg: DictConfig, context: Any, is_sweep: bool) -> Reasons:
    for key in cfg.model:
        if key not in (*MODEL_KEYS_OF_RUN, "network"):
            yield f"model.{key}", "`rephase run` does not read it"
    for key in cfg.model.get("network") or ():
        if key != "_target_":
            yield f"model.network.{key}", "a network keeps the options that it was trained with"
    if cfg.model.get("oracle"):
        yield "model.path", "the oracle has no weights"
    if not is_sweep:
        yield from ((key, "it is for a sweep (-m)") for key in ("report", "first_stage_cache_mb"))
    if not is_sweep or context.sweeper._target_.endswith("BasicSweeper"):
        yield "objective", "it is for a sweeper that optimises, such as -m hydra/sweeper=optuna"
    if cfg.task.get("_target_") == "rephase.lab.tasks.BandwidthExtension" and cfg.task.get("magnitude") == "exact":
        yield from ((f"task.{key}", "it is for task.magnitude=degraded") for key in ("mp3_kbps", "snr"))
    if cfg.solver.get("_target_", "").startswith("rephase.") and cfg.solver.get("init") is not None:
        yield from ((f"solver.{key}", "solver.init replaces the recursive start") for key in ("n_recursive", "alphas"))
