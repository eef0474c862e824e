"""A quick check of whether a run can go online. wandb itself retries a dead network for minutes."""

import ssl
import time
import urllib.error
import urllib.request

_TIMEOUT_SECONDS, _RETRY_SECONDS = 5, 300
_unreachable: dict[str, tuple[float, str]] = {}  # by server: since when, and why


def obstacle() -> str | None:
    """Return why wandb's server cannot be used now, or None if it can."""
    import wandb

    settings = wandb.setup().settings
    settings.mode = "online"  # over WANDB_MODE, under which login would find no key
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
