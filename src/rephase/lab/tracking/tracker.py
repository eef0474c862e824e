"""One wandb run, which can fail at any point without costing local results."""

import json
import logging
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

from rephase import migrations
from rephase.data.audio import mark_as_output
from rephase.errors import check_choice
from rephase.files import digest, write_json
from rephase.lab.tracking.connection import start_run

log = logging.getLogger(__name__)

_RECORD_FILE = "run.json"
_NAME_LENGTH = 72
# wandb may rename its X_ settings. It ignores a variable that it does not know, but would refuse such an argument.
_ENVIRONMENT = {"WANDB_ERROR_REPORTING": "false", "WANDB_X_DISABLE_STATS": "true", "WANDB_X_SAVE_REQUIREMENTS": "false"}


class Title(NamedTuple):
    """The overrides that describe a job or a training: all of them, and those that its sweep varies."""

    full: str = ""
    swept: str = ""

    def run_name(self, name_with: Callable[[str], str]) -> str:
        """Return `name_with(overrides)`. A long one keeps what the sweep varies, and a hash for all that it drops."""
        if len(full := name_with(self.full)) <= _NAME_LENGTH:
            return full
        name = re.sub(r"(?<!\S)(\w+\.)+(?=\w+=)", "", name_with(self.swept or self.full))  # model.fit.lr= is lr=
        name, suffix = re.sub(r"\(oracle[^()]*\)$", "(oracle)", name), f" [{digest(full)[:6]}]"
        half = (_NAME_LENGTH - len(suffix)) // 2
        return (name if len(name) <= 2 * half + 1 else f"{name[:half]}…{name[-half:]}") + suffix


@dataclass
class RunFiles:
    """The record of a folder's wandb run, so that logging the folder again continues that run.

    `latest` names wandb's folder for the last attempt. `content` is a hash of what it logged, if it finished.
    """

    id: str | None = None
    latest: str | None = None
    content: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "RunFiles":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / "wandb" / _RECORD_FILE).read_bytes()))
        return cls(id=migrations.wandb_run_id(folder))

    def save(self, folder: Path) -> None:
        write_json(folder / "wandb" / _RECORD_FILE, asdict(self))

    def is_on_server(self, folder: Path) -> bool:
        if self.latest is None:
            return False
        return not self.latest.startswith("offline") or any((folder / "wandb" / self.latest).glob("*.synced"))

    def drop_latest(self, folder: Path) -> None:
        if self.latest:
            shutil.rmtree(folder / "wandb" / Path(self.latest).name, ignore_errors=True)
        self.latest = self.content = None


class Tracker:
    """Holds a wandb run. If wandb is off or has failed, `send` does nothing."""

    def __init__(self) -> None:
        self.run: Any = None
        self.failed = False

    def send(self, action: Callable[[Any], Any]) -> None:
        """Call action(run). The first failure is reported, and ends the logging."""
        if self.run is None or self.failed:
            return
        try:
            action(self.run)
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> None:
        if not self.failed:
            log.warning("wandb failed, and local results are unaffected: %s", error)
        self.failed = True


def is_enabled(node: Mapping[str, Any]) -> bool:
    check_choice("logger.mode", node["mode"], ("offline", "online", "disabled"))
    return bool(node["mode"] != "disabled")


@contextmanager
def tracked(node: Mapping[str, Any], folder: Path, files: RunFiles, **run_options: Any) -> Iterator[Tracker]:
    """Start a wandb run whose files all stay in `folder`, and finish it on leaving, or the next job would join it.

    It replaces the last attempt's local files, and continues that attempt's run on the server.
    """
    tracker = Tracker()
    if not is_enabled(node):
        yield tracker
        return
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    os.environ.pop("WANDB_DATA_DIR", None)  # at its start, wandb warns of any change
    os.environ.pop("WANDB_SERVICE", None)  # teardown cannot free a refused run's id in another process's service
    try:
        mark_as_output(folder / "wandb")
        files.drop_latest(folder)
        files.id = files.id or secrets.token_hex(6)
        tracker.run = start_run(node, folder, {"id": files.id, **run_options})
        # wandb stages tables here, and `wandb sync` needs them later.
        os.environ["WANDB_DATA_DIR"] = str(folder.absolute() / "wandb" / "data")
        files.latest = Path(tracker.run.sync_dir).name
        files.save(folder)
    except Exception as error:
        tracker.fail(error)
    exit_code = 1
    try:
        yield tracker
        exit_code = 0
    finally:
        if tracker.run is not None:
            try:
                tracker.run.finish(exit_code=exit_code)
            except Exception as error:
                tracker.fail(error)
                _drop_service()


def _drop_service() -> None:
    """Let go of wandb's service process. If Slurm's SIGTERM has killed it, wandb's exit hook prints a traceback."""
    import wandb

    with suppress(Exception, SystemExit):
        wandb.teardown()
