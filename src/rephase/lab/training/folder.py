"""A training's folder: whether to resume it, and what may be replaced. docs/formats.md has its layout."""

import logging
import pickle
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf

from rephase.errors import InputError
from rephase.files import check_version, write_text
from rephase.lab import scheduler
from rephase.lab.config import Config, without

log = logging.getLogger(__name__)

MODEL_FILE, CHECKPOINT, HISTORY = "model.safetensors", "last.ckpt", "history.csv"
FORMAT_VERSION = 1
# These may differ when a training resumes: they set how long and where it runs, not what it learns from.
_FREE_KEYS = ("trainer", "logger", "output_dir", "overwrite", "loader_workers", "format_version")
_FREE_MODEL_KEYS = ("epochs",)


def claim(folder: Path, config: Config, is_main: bool) -> Path | None:
    """The checkpoint to resume from. Only the main process changes the folder, but all come to the same answer."""
    overwrites = config["overwrite"] and not scheduler.is_requeue_in(folder)
    resumes = not overwrites and (bool(requeue_checkpoints(folder)) or (folder / CHECKPOINT).exists())
    if (folder / "scores.csv").exists():
        raise InputError(f"{folder} holds the results of `rephase run`. Choose another output_dir.")
    if overwrites:
        drop_requeue_checkpoints(folder)  # Lightning would load one unasked
    if is_main:
        if overwrites:
            _clear(folder)
        else:
            _check_continues(folder, config, resumes)
            resumes = _keep_furthest_checkpoint(folder)
        write_text(folder / "config.yaml", OmegaConf.to_yaml({"format_version": FORMAT_VERSION, **config}))
        if resumes:
            log.info("Resuming from %s", folder / CHECKPOINT)
    return folder / CHECKPOINT if resumes else None


def requeue_checkpoints(folder: Path) -> list[Path]:
    """What Lightning writes on Slurm's requeue signal."""
    return sorted(folder.glob("hpc_ckpt_*.ckpt"))


def drop_requeue_checkpoints(folder: Path) -> None:
    for path in requeue_checkpoints(folder):
        path.unlink(missing_ok=True)


def _clear(folder: Path) -> None:
    for name in (CHECKPOINT, MODEL_FILE, HISTORY):
        (folder / name).unlink(missing_ok=True)
    shutil.rmtree(folder / "wandb", ignore_errors=True)
    scheduler.note_overwrite(folder)


def _check_continues(folder: Path, config: Config, has_checkpoint: bool) -> None:
    saved, advice = folder / "config.yaml", "Choose another output_dir, or pass overwrite=true to discard it."
    if not has_checkpoint and not (folder / MODEL_FILE).exists():
        if saved.exists() and not saved.read_bytes().startswith(b"format_version"):
            raise InputError(f"{saved} is not a training's. {advice}")
        return
    if not has_checkpoint or not saved.exists():
        raise InputError(f"{folder} holds a model that cannot be resumed. {advice}")
    before: Any = OmegaConf.to_container(OmegaConf.load(saved))
    check_version(before, FORMAT_VERSION, saved)
    now = without(config, *_FREE_KEYS) | {"model": without(config["model"], *_FREE_MODEL_KEYS)}
    before["model"] = without(before.get("model", {}), *_FREE_MODEL_KEYS)
    for key, old, new in _changes(before, {key: value for key, value in now.items() if key in before}):
        raise InputError(f"{folder} holds a training with {key}={old}, not {new}. Set that back to resume it. {advice}")


def _changes(before: Mapping[str, Any], now: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """A group's name comes first, since it explains its other changes."""
    for key in sorted({**now, **(before if prefix else {})}, key=lambda key: key != "name"):
        old, new = before.get(key), now.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from _changes(old, new, f"{prefix}{key}.")
        elif old != new and (key in before or key != "test_signals"):  # a label that 0.1.0 lacked
            yield f"{prefix}{key}".removesuffix(".name"), "null" if old is None else old, "null" if new is None else new


def _keep_furthest_checkpoint(folder: Path) -> bool:
    """Make it last.ckpt, and say whether there is one."""
    if others := requeue_checkpoints(folder):
        furthest = max([folder / CHECKPOINT, *others], key=_steps_in)
        if _steps_in(furthest) >= 0:
            furthest.replace(folder / CHECKPOINT)
        drop_requeue_checkpoints(folder)
    return (folder / CHECKPOINT).exists()


def _steps_in(checkpoint: Path) -> int:
    try:
        return int(torch.load(checkpoint, map_location="cpu", weights_only=True)["global_step"])
    except (OSError, RuntimeError, EOFError, pickle.UnpicklingError):  # Lightning's are not written atomically
        return -1
