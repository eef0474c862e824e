"""A job's task, solver and metrics, whether they are the package's or a user's."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from omegaconf import MISSING, OmegaConf

from rephase.errors import InputError, SetupError, check_choice, unknown
from rephase.lab.config import Config, instantiate, packaged_folder, target_of, without
from rephase.migrations import with_moved_targets

METRIC_INPUTS = (
    *("reference", "estimate", "sr", "stft", "length", "spectrum", "span", "noise"),
    *("true_differences", "differences", "seconds", "latency", "reference_channels", "estimate_channels"),
    "labels",  # or one of them, as labels.NAME
)
_METRIC_DEFAULTS = {"inputs": ["reference", "estimate", "sr"], "better": "higher", "requires": None}


def allow_imports_from(folders: list[str]) -> list[str]:
    sys.path.extend(folder for folder in folders if folder not in sys.path)
    return folders


def build_callable(node: Mapping[str, Any]) -> Callable[..., Any]:
    """Return an instance if the target is a class or a factory, and else the function with its options bound."""
    target = target_of(node)
    needs_arguments = not inspect.isclass(target) and any(
        parameter.default is parameter.empty and parameter.kind <= parameter.POSITIONAL_OR_KEYWORD and name not in node
        for name, parameter in inspect.signature(target).parameters.items()
    )
    built = instantiate({**node, "_partial_": node.get("_partial_") or needs_arguments})
    if not callable(built):
        raise InputError(f"{node['_target_']} must be a function, or a class whose instances can be called.")
    return built


def build_task(node: Mapping[str, Any]) -> Any:
    return instantiate(without(node, "name"))


def build_solver(node: Mapping[str, Any]) -> Callable[..., Any]:
    return build_callable(without(node, "name"))


def build_metric(node: Mapping[str, Any]) -> Callable[[Callable[[str], Any]], Any]:
    """Return a function that computes the metric from `fetch`, a function that gives each input by name."""
    return partial(_measure, build_callable(without(node, "label", *_METRIC_DEFAULTS)), node)


def _measure(function: Callable[..., Any], node: Mapping[str, Any], fetch: Callable[[str], Any]) -> Any:
    result = function(*(fetch(name) for name in node["inputs"]))
    if isinstance(directions := node["better"], Mapping):
        for part in result if isinstance(result, Mapping) else ["a single number"]:
            if str(part) not in directions:
                raise SetupError(f"{node['_target_']} returns {part}, and its `better` has only {list(directions)}.")
    return result


def define_metrics(config: Config, user_folders: Sequence[str], group: str = "") -> dict[str, Config]:
    """Return the config of each of `metrics`: its metric/NAME.yaml, updated with the keys of `metric.NAME`.

    `group` is what stands before those two keys, for messages.
    """
    names = [config["metrics"]] if isinstance(config["metrics"], str) else config["metrics"]
    if not isinstance(names, list) or not names:
        raise InputError(f"{group}metrics must be a list of names, such as '{group}metrics=[pesq,stoi]'.")
    folders = [packaged_folder("conf"), *map(Path, user_folders)]
    files = {path.stem: path for folder in folders for path in (folder / "metric").glob("*.yaml")}
    changes = config["metric"] or {}
    for name in changes.keys() - set(names):
        raise InputError(f"{group}metric.{name} is set, but {name} is not in {group}metrics={names}.")
    definitions = {}
    for name in names:
        if name not in files and "_target_" not in changes.get(name, {}):
            raise unknown("metric", name, files)
        stored: Any = with_moved_targets(OmegaConf.to_container(OmegaConf.load(files[name]))) if name in files else {}
        definitions[name] = {"label": name, **_METRIC_DEFAULTS, **stored, **changes.get(name, {})}
        _check_metric(definitions[name], f"{group}metric.{name}")
    return definitions


def _check_metric(node: Config, key: str) -> None:
    for better in node["better"].values() if isinstance(node["better"], Mapping) else [node["better"]]:
        check_choice(f"{key}.better", better, ("higher", "lower"))
    for wanted in node["inputs"]:
        check_choice("metric input", "labels" if str(wanted).startswith("labels.") else wanted, METRIC_INPUTS)
    for option in (option for option, value in node.items() if value == MISSING):
        raise InputError(f"{key} has no default {option}. Name one with +{key}.{option}=...")


def runtime(seconds: float) -> float:
    return seconds


def latency(samples: float, sr: int) -> float:
    return 1000 * samples / sr


def real_time_factor(seconds: float, length: int, sr: int) -> float:
    return seconds * sr / length
