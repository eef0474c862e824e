"""Hydra's overrides and errors, made to suit people who type paths."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import yaml
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from rephase.errors import InputError, unknown
from rephase.lab.config import quoted
from rephase.lab.reporting.trainings import models_in

_EXTRAS = {"hydra/sweeper/optuna": "optuna"}
_PATH_KEY = re.compile(
    r"\+{0,2}(output_dir|start_from|train_root|[\w.]+\.(root|manifest|path|preset|observed)|(corpora|folders)\.\w+)"
)


def with_quoted_paths(arguments: list[str], is_sweep: bool = False) -> list[str]:
    """Quote paths, whose spaces, brackets and accents Hydra's grammar rejects. `model=FILE` means model.path.

    A label is quoted too, and always one text. It may still hold interpolations.
    """
    result = []
    for argument in arguments:
        key, _, value = argument.partition("=")
        if key == "model" and all(part.endswith(".safetensors") or "/" in part for part in value.split(",")):
            key = "model.path"
        are_fields = key.endswith(".preset") and value.startswith("{")
        if _PATH_KEY.fullmatch(key) and value and value != "null" and value[0] not in "'\"" and not are_fields:
            value = os.path.expanduser(value)
            is_list = is_sweep and key != "output_dir" and not os.path.exists(value)
            if os.path.exists(value) or "${" not in value:
                argument = f"{key}={','.join(map(quoted, value.split(',') if is_list else [value]))}"
        if key.lstrip("+") == "label" and value != "null" and not re.fullmatch(r"(['\"]).*\1", value):
            argument = f"++label={QuotedString(value, Quote.single).with_quotes()}"
        result.append(argument)
    return result


def with_each_model(arguments: list[str]) -> list[str]:
    """Turn a model.path that names a training sweep's folder into a sweep over its models."""
    result = list(arguments)
    for index, (key, _, value) in enumerate(argument.partition("=") for argument in arguments):
        if key == "model.path" or (key == "model" and "/" in value):
            parts = [value] if os.path.exists(value) else value.split(",")
            paths = [Path(os.path.expanduser(part.strip("'\""))) for part in parts if part]
            if any(found := [models_in(path) for path in paths]):
                models = [model for path, inside in zip(paths, found, strict=True) for model in inside or [path]]
                result[index] = f"model.path={','.join(map(quoted, models))}"
    return ["-m", *result] if result != arguments and not {"-m", "--multirun"} & set(result) else result


@contextmanager
def plain_errors(no_such_key: Callable[[str], str]) -> Iterator[None]:
    """Turn what Hydra raises for a user's mistake into an InputError. `no_such_key` explains an unknown key."""
    try:
        yield
    except MissingConfigException as error:
        if extra := _EXTRAS.get(error.missing_cfg_file or ""):
            raise InputError(f"{error.missing_cfg_file} needs the {extra} extra: pip install '.[{extra}]'") from error
        if error.options and error.missing_cfg_file:
            group, _, name = error.missing_cfg_file.rpartition("/")
            raise unknown(group, name, error.options) from error
        raise InputError(str(error).split("\nConfig search path")[0].strip()) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(_shortened(error, no_such_key)) from error


def _shortened(error: BaseException, no_such_key: Callable[[str], str]) -> str:
    lines = [line for line in str(error).strip().splitlines() if not line.startswith(("    ", "See https"))]
    message = " ".join(lines) or str(error.__cause__)
    if override := getattr(error, "override", None):
        return f"Cannot read {override!r}: {message}. An override is KEY=VALUE; quote a value with special characters."
    if key := re.match(r"Could not override '([\w.]+)'\.? To append", message):
        return no_such_key(key[1])
    return message
