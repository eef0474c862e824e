"""A training's folder: whether to resume it, and what may be replaced. docs/reference/formats.md has its layout."""

import logging
import pickle
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from filelock import FileLock, Timeout
from omegaconf import OmegaConf

from rephase import migrations
from rephase.errors import InputError
from rephase.files import finish_replacing, is_being_replaced, replace_contents, write_text
from rephase.lab import scheduler
from rephase.lab.config import Config, without
from rephase.lab.reporting.trainings import CONFIG, MODEL_FILE, deciding_keys
from rephase.lab.running.sources import UserCode, changed_code
from rephase.lab.unused_keys import without_unknown

log = logging.getLogger(__name__)

CHECKPOINT, DECODED, _SUCCESSOR = "last.ckpt", ".decoded_audio", ".successor"
_LOCK_SECONDS = 10  # a killed training's loader workers may hold its lock for 5 s more
_MAIN_PROCESS_SECONDS = 60
# These may differ when a training resumes: they set how long and where it runs, not what it learns from.
_FREE_KEYS = ("trainer", "logger", "output_dir", "overwrite", "allow_changed_code", "loader_workers", "format_version")
_FREE_IN_GROUPS = {"model": "epochs", "dataset": "test_signals"}  # the second only labels recordings


class TrainingFolder:
    """The folder of one training.

    Attributes
    ----------
    code : the hashes of the user's code that the training runs now
    checkpoint : the checkpoint to resume from, if there is one
    is_overwriting : True under overwrite=true until the first save. Until then the folder keeps what it held.
    """

    def __init__(self, path: Path, config: Config, code: UserCode) -> None:
        self.path, self.config, self.code = path, config, code
        self.checkpoint: Path | None = None
        self.is_overwriting = False

    @contextmanager
    def claimed(self, is_main: bool) -> Iterator[None]:
        """Lock the folder, and decide whether to resume. Only the main process changes it, but all decide alike."""
        if (self.path / "scores.csv").exists() or (self.path / "job.json").exists():
            raise InputError(f"{self.path} holds the results of `rephase run`. Choose another output_dir.")
        if not is_main:
            self._wait_for_main_process()
            self._find_checkpoint()
            yield
            return
        with self._locked():
            finish_replacing(self.path)
            self._keep_furthest_checkpoint()
            self._find_checkpoint()
            if not self.is_overwriting:
                _check_same_settings(self.path, self.config, self.checkpoint is not None)
            if self.checkpoint:
                self._check_same_code()
                log.info("Resuming from %s", self.checkpoint)
            elif not self.is_overwriting:
                self._write_config(self.path)
            try:
                yield
            finally:
                shutil.rmtree(self.path / DECODED, ignore_errors=True)

    @contextmanager
    def saving(self) -> Iterator[Path]:
        """Yield the folder to save in. When overwriting, all the new files are written before any old one is lost."""
        target = self.path / _SUCCESSOR if self.is_overwriting else self.path
        yield target
        self._write_config(target)
        if self.config["overwrite"]:
            scheduler.note_overwrite(target)
        if self.is_overwriting:
            (target / "wandb").mkdir(exist_ok=True)
            replace_contents(self.path, target)
            self.is_overwriting = False

    def keeps_plain_training(self) -> bool:
        """Return whether this training began under a release that called no hooks, and trained no loss."""
        if self.checkpoint is None:
            return False
        migrations.checkpoint(content := torch.load(self.checkpoint, "cpu", weights_only=True, mmap=True))
        return bool(content["rephase"]["keeps_plain_training"])

    def drop_requeue_checkpoints(self) -> None:
        for path in self._requeue_checkpoints():
            path.unlink(missing_ok=True)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            held = FileLock(self.path / ".training.lock").acquire(timeout=_LOCK_SECONDS)
        except Timeout:
            raise InputError(
                f"{self.path} is in use by a training that is still running, perhaps a requeued job. "
                "Wait for it, stop it, or choose another output_dir."
            ) from None
        with held:
            yield

    def _find_checkpoint(self) -> None:
        if self.config["overwrite"] and not scheduler.is_requeue_in(self.path):
            self.is_overwriting = any((self.path / name).exists() for name in (CONFIG, CHECKPOINT, MODEL_FILE))
        elif (self.path / CHECKPOINT).exists():
            self.checkpoint = self.path / CHECKPOINT

    def _check_same_code(self) -> None:
        stored = _stored_config(self.path)
        if stored["code"] is None:
            if self.code:
                log.warning("warning: This training has no record of your code yet, so an edit so far goes unnoticed.")
        elif changed := changed_code(stored["code"], self.code):
            if not self.config["allow_changed_code"]:
                raise InputError(
                    f"Your code has changed since the training in {self.path} was saved: {changed}. To start anew, "
                    "choose another output_dir, or pass overwrite=true to discard it. To go on from its weights "
                    "under the new code, pass allow_changed_code=true."
                )
            log.warning("warning: This training goes on under changed code: %s.", changed)

    def _wait_for_main_process(self) -> None:
        """srun starts all processes at once, and the others must not read the folder before it is tidied."""
        deadline = time.monotonic() + _MAIN_PROCESS_SECONDS
        while (is_being_replaced(self.path) or self._requeue_checkpoints()) and time.monotonic() < deadline:
            time.sleep(0.1)

    def _write_config(self, folder: Path) -> None:
        content = {"format_version": migrations.TRAINING_VERSION, **self.config, "code": self.code}
        write_text(folder / CONFIG, OmegaConf.to_yaml(content))

    def _requeue_checkpoints(self) -> list[Path]:
        """Lightning writes these on Slurm's requeue signal, and loads one unasked."""
        return sorted(self.path.glob("hpc_ckpt_*.ckpt"))

    def _keep_furthest_checkpoint(self) -> None:
        """Rename the checkpoint with the most steps to last.ckpt, and delete the others."""
        if others := self._requeue_checkpoints():
            furthest = max([self.path / CHECKPOINT, *others], key=_steps_in)
            if _steps_in(furthest) >= 0:
                furthest.replace(self.path / CHECKPOINT)
            self.drop_requeue_checkpoints()


def _stored_config(folder: Path) -> Config:
    return migrations.training_config(OmegaConf.to_container(OmegaConf.load(folder / CONFIG)), folder / CONFIG)


def _check_same_settings(folder: Path, config: Config, has_checkpoint: bool) -> None:
    """Refuse a folder whose training this config would not continue."""
    saved, advice = folder / CONFIG, "Choose another output_dir, or pass overwrite=true to discard it."
    if not has_checkpoint and not (folder / MODEL_FILE).exists():
        if saved.exists() and not saved.read_bytes().startswith(b"format_version"):
            raise InputError(f"{saved} is not a training's. {advice}")
        return
    if not has_checkpoint or not saved.exists():
        raise InputError(f"{folder} holds a model that cannot be resumed. {advice}")
    for key, old, new in _changes(_learnt_from(_stored_config(folder)), _learnt_from(config)):
        raise InputError(f"{folder} holds a training with {key}={old}, not {new}. Set that back to resume it. {advice}")
    if _steps_in(folder / CHECKPOINT) < 0:
        raise InputError(f"{folder / CHECKPOINT} is damaged, so this training cannot be resumed. {advice}")


def _learnt_from(config: Config) -> Config:
    groups = {group: without(config[group], key) for group, key in _FREE_IN_GROUPS.items()}
    groups["validation"] = deciding_keys(config["validation"])
    return without_unknown("train", without(config, *_FREE_KEYS) | groups)


def _changes(before: Mapping[str, Any], now: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Yield (key, old value, new value). A group's name comes first, since it explains the group's other changes."""
    for key in sorted({**now, **(before if prefix else {})}, key=lambda key: key != "name"):
        old, new = before.get(key), now.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            yield from _changes(old, new, f"{prefix}{key}.")
        elif old != new:
            yield f"{prefix}{key}".removesuffix(".name"), "null" if old is None else old, "null" if new is None else new


def _steps_in(checkpoint: Path) -> int:
    """Return the checkpoint's global step, or -1 if it cannot be read. Lightning's are not written atomically."""
    try:
        return int(torch.load(checkpoint, map_location="cpu", weights_only=True)["global_step"])
    except (OSError, RuntimeError, EOFError, LookupError, pickle.UnpicklingError):
        return -1
