"""Handing a command line to Hydra."""

import argparse
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from rephase.cli.composing import Configs, apply_exemptions, plan_exemptions
from rephase.cli.overrides import plain_errors, with_quoted_paths
from rephase.lab.config import packaged_folder
from rephase.lab.stopping import no_failure_after_sigterm
from rephase.lab.unused_keys import check_keys
from rephase.signals import exiting_on_sigterm

log = logging.getLogger(__name__)

SWEEP_FLAGS = ("-m", "--multirun")
# It gets a job's config, its overrides, and those of them that the sweep varies. It returns the objective.
JobFunction = Callable[[DictConfig, list[str], list[str]], float]


def launch(config_name: str, job: JobFunction, arguments: list[str]) -> None:
    os.environ["HYDRA_FULL_ERROR"] = "1"  # lets errors reach our own handler
    is_sweep = any(flag in arguments for flag in SWEEP_FLAGS)
    flags, overrides = flags_first(with_quoted_paths(arguments, is_sweep))
    configs = partial(Configs, config_name, flags, overrides)
    try:
        with plain_errors(lambda key: configs().no_such_key(key)), _lazy_help_allowed():
            lines, exemptions = plan_exemptions(configs()) if is_sweep else (overrides, [])
            parsed = configs().overrides if is_sweep else []
            swept = {override.key_or_group for override in parsed if override.is_sweep_override()}
            has_launcher = is_sweep and any(line.lstrip("+").startswith("hydra/launcher") for line in overrides)
            if has_launcher:  # its jobs may write their warnings only to their own logs
                first = configs().first_job(lines)
                check_keys(config_name, first, first.hydra, lines, is_sweep)

            def task(cfg: DictConfig) -> float:
                context = HydraConfig.get()
                _warn_of_unused_plugins(context)
                if (remaining := apply_exemptions(exemptions, cfg, context)) is None:
                    return float("nan")
                keys = {key.lstrip("+") for key in (*swept, *(context.sweeper.get("params") or ()))}
                with no_failure_after_sigterm():
                    return job(cfg, remaining, [line for line in remaining if line.lstrip("+").split("=")[0] in keys])

            sys.argv = [sys.argv[0], *flags, *lines]
            with exiting_on_sigterm() if has_launcher else nullcontext():
                hydra.main(str(packaged_folder("conf")), config_name, version_base="1.3")(task)()
    except UnicodeDecodeError:
        configs().check_encodings()
        raise


def flags_first(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into flags and overrides, since Hydra's parser rejects overrides on both sides of a flag."""
    flags: list[str] = []
    overrides: list[str] = []
    for argument in arguments:
        is_override = not argument.startswith("-") and ("=" in argument or argument.startswith("~"))
        (overrides if is_override else flags).append(argument)
    return flags, overrides


def user_folders(context: Any) -> list[str]:
    sources = context.runtime.config_sources
    return [source.path for source in sources if source.schema == "file" and source.provider != "main"]


def print_best_trial(root: Path) -> None:
    """Print the best trial, which Optuna's sweeper writes only to Hydra's log. That log is off."""
    best = yaml.safe_load((root / "optimization_results.yaml").read_bytes())
    if "best_params" in best:
        parameters = " ".join(f"{key}={value}" for key, value in best["best_params"].items())
        print(f"\nThe best trial scored {best['best_value']:.6g}, with {parameters}")


def _warn_of_unused_plugins(context: Any) -> None:
    chosen = [line for line in context.overrides.hydra if re.match(r"\+*hydra/(launcher|sweeper)=", line)]
    if chosen and context.mode == hydra.types.RunMode.RUN:
        log.warning("%s applies only with -m, so this one job runs here.", " ".join(chosen))


@contextmanager
def _lazy_help_allowed() -> Iterator[None]:
    """From Python 3.14 on, argparse refuses a help text that is not a string, as one of Hydra 1.3's is."""
    parsers: Any = argparse.ArgumentParser
    check, parsers._check_help = getattr(parsers, "_check_help", None), lambda parser, action: None
    try:
        yield
    finally:
        parsers._check_help = check
