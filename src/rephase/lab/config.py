"""Where the packaged configs are, and how a config becomes an object."""

import inspect
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import hydra.utils
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig, OmegaConf

from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_number, check_positive, unknown
from rephase.lab.scheduler import launch_name
from rephase.migrations import with_moved_targets
from rephase.networks.own.building import constructor_inputs

Config = dict[str, Any]

# ${unless:A,B} is B, or null where A is set.
OmegaConf.register_new_resolver("unless", lambda other, value: value if other is None else None, replace=True)
OmegaConf.register_new_resolver("launch", launch_name, replace=True, use_cache=True)


def packaged_folder(name: str) -> Path:
    """Return conf/ or experiments/, from inside an installed package or from the top of a checkout."""
    package = Path(__file__).parents[1]
    installed = package / f"_{name}"
    return installed if installed.is_dir() else package.parents[1] / name


def resolve(cfg: DictConfig) -> Config:
    container: Any = OmegaConf.to_container(cfg, resolve=True, throw_on_missing=True)
    return dict(with_moved_targets(container))


def target_of(node: Mapping[str, Any]) -> Any:
    if not isinstance(node, Mapping) or "_target_" not in node:
        raise InputError(f"This config needs a _target_ that names a class or a function: {node}")
    try:
        return hydra.utils.get_object(node["_target_"])
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot import {node['_target_']} ({error.__cause__ or error}). "
            "Your own code belongs in the working folder, the --config-dir folder, or on PYTHONPATH."
        ) from error


def target_nodes(node: Any, place: str = "") -> dict[str, Mapping[str, Any]]:
    """Return every node that has a _target_, at any depth, by its dotted place."""
    children = node.items() if isinstance(node, Mapping) else enumerate(node) if isinstance(node, list) else ()
    found = {place: node} if isinstance(node, Mapping) and "_target_" in node else {}
    for key, child in children:
        found |= target_nodes(child, f"{place}.{key}")
    return found


def instantiate(node: Mapping[str, Any], *args: Any, **extra: Any) -> Any:
    """Call the node's _target_ with its other keys. Unlike Hydra's, this lets the target's own errors through."""
    target = target_of(node)
    options = {
        key: _instantiate_nested(value) for key, value in node.items() if key not in ("_target_", "_partial_")
    } | extra
    parameters = inspect.signature(target).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for name in options.keys() - parameters.keys():
            raise unknown(f"option of {node['_target_']}:", name, parameters)
    if node.get("_partial_"):
        return partial(target, *args, **options)
    return target(*args, **options)


def instantiate_network(node: Mapping[str, Any], stft: STFT | None, sr: int | None, n_mels: int | None) -> Any:
    """Build a network or a loss, with those of these that its constructor asks for."""
    return instantiate(node, **constructor_inputs(target_of(node), node, stft, sr, n_mels))


def _instantiate_nested(value: Any) -> Any:
    if isinstance(value, list):
        return [_instantiate_nested(item) for item in value]
    return instantiate(value) if isinstance(value, Mapping) and "_target_" in value else value


def without(node: Mapping[str, Any], *keys: str) -> Config:
    return {key: value for key, value in node.items() if key not in keys}


def build_stft(node: Mapping[str, Any], sr: int) -> STFT:
    """Return the STFT at this sample rate. A size in samples wins over one in milliseconds or an overlap."""
    n_fft, win_length, hop_length = node["n_fft"], node["win_length"], node["hop_length"]
    if win_length is None and node["win_ms"] is not None:
        win_length = round(check_positive("stft.win_ms", node["win_ms"]) * sr / 1000)
    if n_fft is None:
        n_fft = 512 if win_length is None else win_length
    if hop_length is None and node["hop_ms"] is not None:
        hop_length = round(check_positive("stft.hop_ms", node["hop_ms"]) * sr / 1000)
    if hop_length is None and node["overlap"] is not None and isinstance(win_length or n_fft, int):
        overlap = check_number("stft.overlap (a fraction, such as 0.75)", node["overlap"], 0, 0.999)
        hop_length = max(1, round((win_length or n_fft) * (1 - overlap)))
    return STFT(n_fft, hop_length, win_length, node["window"], node["center"])


def describe_stft(stft: STFT, sr: float | None) -> Config:
    sizes = {name: getattr(stft, name) for name in ("n_fft", "win_length", "hop_length", "center")}
    return {"sr": sr, **sizes, "window": stft.window if isinstance(stft.window, str | tuple | list) else "custom"}


def quoted(text: object) -> str:
    """Quote `text` for use as a value in a Hydra override, whatever characters it has."""
    return QuotedString(str(text).replace("${", r"\${"), Quote.single).with_quotes()
