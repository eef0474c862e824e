"""`rephase COMMAND`: dispatch, and short messages for a user's mistakes."""

import argparse
import importlib
import logging
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from rephase import __version__
from rephase.dsp.threads import thread_count
from rephase.errors import InputError, InputWarning, unknown

_COMMANDS = {
    "invert": ("invert.main", "turn a spectrogram file, or a folder of them, into sound"),
    "detect": ("detect.main", "work out how a spectrogram or its picture was made"),
    "stretch": ("stretch.main", "change the speed or the pitch of a sound, or of a folder of them"),
    "warm": ("warm.main", "compile the kernels ahead of time, as for a container image"),
    "run": ("hydra_apps.run", "score a solver on a dataset; -m sweeps"),
    "train": ("hydra_apps.train", "train a network"),
    "reproduce": ("reproduce.main", "list or reproduce the papers' tables and figures"),
    "report": ("reports.report", "compare the jobs in a folder, in one HTML page"),
    "workspace": ("reports.workspace", "save a wandb workspace that compares a sweep's runs"),
    "listen": ("listen.main", "build, export and analyse listening tests"),
}
_IN_LITE = ("invert", "detect", "stretch", "warm")
_WHAT_IS_KEPT = {
    **dict.fromkeys(
        ("invert", "stretch"),
        "Each file that was written is whole. For a folder, the same command without --overwrite goes on.",
    ),
    **dict.fromkeys(
        ("run", "train", "reproduce"),
        "Finished work is kept. Without overwrite=true, the same command and output_dir go on.",
    ),
}


def main() -> None:
    _set_up_messages()
    parser = argparse.ArgumentParser(
        "rephase",
        usage="rephase COMMAND [...]",
        description="Turn magnitude spectrograms back into sound, and compare the methods that do it.\n\ncommands:\n"
        + "\n".join(f"  {name:<11}{summary}" for name, (_, summary) in _COMMANDS.items()),
        epilog="`rephase COMMAND --help` explains each.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"rephase {__version__}")
    parser.add_argument("command", help=argparse.SUPPRESS)
    command = parser.parse_args(sys.argv[1:2] or ["--help"]).command
    try:
        if command not in _COMMANDS:
            raise unknown("command", command, _COMMANDS)
        if command not in _IN_LITE and not (Path(__file__).parents[1] / "lab/__init__.py").exists():
            raise InputError(
                "This command needs the full install, and this is rephase-lite. "
                "In a clone of rephase: pip uninstall rephase-lite && pip install ."
            )
        module, function = _COMMANDS[command][0].split(".")
        with _log_process_for(command, sys.argv[2:]):
            getattr(importlib.import_module(f"rephase.cli.{module}"), function)(sys.argv[2:])
    except KeyboardInterrupt:
        print(f"\nInterrupted. {_WHAT_IS_KEPT.get(command, '')}".rstrip(), file=sys.stderr)
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (InputError, OSError, MemoryError) as error:
        if os.environ.get("REPHASE_DEBUG"):
            raise
        sys.exit(f"rephase {command}: {_explain(error)}")


def _log_process_for(command: str, arguments: list[str]) -> AbstractContextManager[None]:
    """Start the logging process if the command line may need it, so that it loads wandb while we load the rest."""
    is_ruled_out = {"logger=none", "workers=1", "scale=smoke", "--help", "--cfg"} & set(arguments)
    if command not in ("run", "reproduce") or is_ruled_out or thread_count() == 1:
        return nullcontext()
    from rephase.lab.tracking import log_process

    return log_process.running()


def _explain(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return f"Out of memory. {error}" if isinstance(error, MemoryError) else str(error)


def _show_warning(otherwise: Callable[..., None], message: object, category: type, *place: Any) -> None:
    if category is InputWarning:
        print(f"warning: {message}", file=sys.stderr)
    else:
        otherwise(message, category, *place)


def _set_up_messages() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a file name must never crash a message
    logger = logging.getLogger("rephase")
    warnings.showwarning = partial(_show_warning, warnings.showwarning)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.handlers = [logging.StreamHandler()]
