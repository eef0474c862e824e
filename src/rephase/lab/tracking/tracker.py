"""One wandb run, which can fail at any point without costing local results."""

import atexit
import logging
import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rephase.data.audio import mark_as_output
from rephase.errors import check_choice
from rephase.lab.tracking.connection import obstacle
from rephase.lab.tracking.run_files import RunFiles

log = logging.getLogger(__name__)

_UPLOAD_SECONDS = 300  # a network that goes down during a run must not hold up the next job for good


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
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.pop("WANDB_DATA_DIR", None)  # at its start, wandb warns of any change
    os.environ.pop("WANDB_SERVICE", None)  # teardown cannot free a refused run's id in another process's service
    try:
        mark_as_output(folder / "wandb")
        files.drop_latest(folder)
        files.id = files.id or secrets.token_hex(6)
        tracker.run = _online_or_offline(node, {"dir": str(folder.absolute()), "id": files.id, **run_options})
        # wandb stages tables here, and `wandb sync` needs them later.
        os.environ["WANDB_DATA_DIR"] = str(folder.absolute() / "wandb" / "data")
        files.latest = Path(tracker.run.dir).parent.name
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


def _online_or_offline(node: Mapping[str, Any], options: dict[str, Any]) -> Any:
    import wandb

    if node["mode"] == "online":
        if (reason := obstacle()) is None:
            try:
                return _start(node, "online", {**options, "resume": "allow"})
            except wandb.Error as error:
                reason = f"wandb's server refused the run ({error})"
                wandb.teardown()  # or its id would stay in use
                for refused in Path(options["dir"]).glob(f"wandb/run-*-{options['id']}"):
                    shutil.rmtree(refused, ignore_errors=True)
        log.warning("%s, so this run stays offline. `wandb sync` uploads it later.", reason)
    return _start(node, "offline", options)


def _start(node: Mapping[str, Any], mode: Any, options: dict[str, Any]) -> Any:
    import wandb

    quiet: dict[str, Any] = {"console": "off", "x_disable_stats": True, "x_save_requirements": False}
    patience: dict[str, Any] = {"finish_timeout": _UPLOAD_SECONDS, "finish_timeout_raises": True}
    run = wandb.init(
        mode=mode,
        project=node["project"],
        entity=node["entity"],
        tags=[str(tag) for tag in node["tags"]],
        reinit="create_new",
        settings=wandb.Settings(silent=mode == "offline", disable_git=True, **quiet, **patience),
        **{**options, "group": node["group"] or options.get("group")},
    )
    atexit.unregister(_stop_service)
    atexit.register(_stop_service)  # the last to be registered runs first, and so before wandb's own
    return run


def _stop_service() -> None:
    """Stop wandb's service process. Slurm's SIGTERM kills it, and wandb's own exit hook then prints a traceback."""
    import wandb

    with suppress(Exception, SystemExit):
        wandb.teardown()
