"""Starting a wandb run: online if a quick check allows it, since wandb itself retries a dead network for minutes."""

import logging
import shlex
import shutil
import ssl
import time
import urllib.error
import urllib.request
from collections.abc import Mapping
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_UPLOAD_SECONDS = 300  # a network that goes down during a run must not hold up the next job for good
_TIMEOUT_SECONDS, _RETRY_SECONDS = 5, 300
_unreachable: dict[str, tuple[float, str]] = {}  # by server: since when, and why


def start_run(node: Mapping[str, Any], folder: Path, options: dict[str, Any]) -> Any:
    """Start a run in `folder`, as the logger's config `node` says. One that cannot go online starts offline."""
    import wandb

    options = options | {"dir": str(folder.absolute())}
    if node["mode"] == "online":
        if (reason := why_offline()) is None:
            try:
                return _init(node, "online", {**options, "resume": "allow"})
            except wandb.Error as error:
                reason = f"wandb's server refused the run ({error})"
                wandb.teardown()  # or its id would stay in use
                for refused in folder.glob(f"wandb/run-*-{options['id']}"):
                    shutil.rmtree(refused, ignore_errors=True)
        path = shlex.quote(str(folder / "wandb"))
        log.warning("%s, so this run stays offline. `wandb sync %s` uploads it later.", reason, path)
    return _init(node, "offline", options)


def _init(node: Mapping[str, Any], mode: Any, options: dict[str, Any]) -> Any:
    import wandb

    settings = wandb.Settings(
        silent=mode == "offline",
        console="off",
        disable_git=True,
        finish_timeout=_UPLOAD_SECONDS,
        finish_timeout_raises=True,
    )
    return wandb.init(
        mode=mode,
        project=node["project"],
        entity=node["entity"],
        tags=[str(tag) for tag in node["tags"]],
        reinit="create_new",
        settings=settings,
        **{**options, "group": node["group"] or options.get("group")},
    )


def why_offline() -> str | None:
    """Return why wandb's server cannot be used now, or None if it can."""
    import wandb

    settings = wandb.setup(wandb.Settings(mode="online")).settings  # under WANDB_MODE=offline, login finds no key
    if not wandb.login(prompt=False, verify=False):
        return "wandb has no API key (`wandb login` sets one)"
    if reason := _why_unreachable(settings.base_url):
        return f"wandb's server cannot be reached ({reason})"
    try:
        wandb.login(prompt=False, verify=True)
    except wandb.Error as error:
        return f"wandb's server refused the login ({error})"
    return None


def _why_unreachable(url: str) -> str | None:
    """Return why the server does not answer, or None. A failure is cached, so that a sweep waits for it once."""
    if url in _unreachable and time.monotonic() - _unreachable[url][0] < _RETRY_SECONDS:
        return _unreachable[url][1]
    try:
        urllib.request.urlopen(f"{url}/graphql", timeout=_TIMEOUT_SECONDS).close()
    except OSError as error:
        is_an_answer = isinstance(error, urllib.error.HTTPError) and error.code < 502
        if not is_an_answer and not isinstance(getattr(error, "reason", None), ssl.SSLError):  # wandb has its own CAs
            _unreachable[url] = time.monotonic(), str(getattr(error, "reason", error))
            return _unreachable[url][1]
    return None
