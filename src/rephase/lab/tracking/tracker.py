"""One wandb run, which can fail at any point without costing local results."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rephase.data.audio import mark_as_output
from rephase.errors import check_choice

log = logging.getLogger(__name__)


class Tracker:
    """`run` is None when wandb is off or has failed, and every call then does nothing."""

    def __init__(self) -> None:
        self.run: Any = None
        self.mode = "disabled"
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
        self.failed = True
        log.warning("wandb failed, and local results are unaffected: %s", error)


def is_enabled(node: Mapping[str, Any]) -> bool:
    check_choice("logger.mode", node["mode"], ("offline", "online", "disabled"))
    return bool(node["mode"] != "disabled")


@contextmanager
def tracked(node: Mapping[str, Any], folder: Path, **run_options: Any) -> Iterator[Tracker]:
    """A run whose files all stay in `folder`. It is finished on leaving, or the next job would join it."""
    tracker = Tracker()
    if not is_enabled(node):
        yield tracker
        return
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    # wandb stages tables here, and `wandb sync` needs them later.
    os.environ["WANDB_DATA_DIR"] = str(folder.absolute() / "wandb" / "data")
    try:
        tracker.mode = _usable_mode(node["mode"])
        tracker.run = _start(node, tracker.mode, folder, run_options)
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


def _usable_mode(mode: str) -> str:
    import wandb

    if mode == "online" and not wandb.login(prompt=False):
        log.warning("wandb has no API key, so this run stays offline. Run `wandb login`, then `wandb sync`.")
        return "offline"
    return mode


def _start(node: Mapping[str, Any], mode: Any, folder: Path, run_options: dict[str, Any]) -> Any:
    import wandb

    settings = wandb.Settings(
        silent=mode == "offline", console="off", x_disable_stats=True, x_save_requirements=False, disable_git=True
    )
    mark_as_output(folder / "wandb")
    return wandb.init(
        mode=mode,
        project=node["project"],
        entity=node["entity"],
        tags=[str(tag) for tag in node["tags"]],
        dir=str(folder.absolute()),
        reinit="create_new",
        settings=settings,
        **{**run_options, "group": node["group"] or run_options.get("group")},
    )
