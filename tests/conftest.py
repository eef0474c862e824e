import os
import shutil
from pathlib import Path

import pytest
from helpers import read, rephase_cli
from hypothesis import HealthCheck, settings

from rephase.data.generated import synthetic

settings.register_profile(
    "quick",
    max_examples=20,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ["WANDB_ERROR_REPORTING"] = "false"
os.environ.pop("WANDB_MODE", None)  # a developer's own setting must not send test runs anywhere


@pytest.fixture(autouse=True)
def own_wandb_service(monkeypatch):
    """After a test that used wandb in this process, a later `wandb sync` would share its service."""
    monkeypatch.delenv("WANDB_SERVICE", raising=False)


@pytest.fixture(scope="session")
def audio():
    if not (root := os.environ.get("REPHASE_TEST_AUDIO")):
        pytest.skip("needs real recordings: set REPHASE_TEST_AUDIO")
    return Path(root).resolve()


@pytest.fixture(scope="session")
def speakers(audio):
    """Three seconds of each validation speaker, at 16 kHz."""
    return [read(path, 3)[0] for path in sorted((audio / "speech/val").rglob("*.flac"))]


@pytest.fixture(scope="session")
def speech(audio):
    return read(audio / "speech/val/1116/1116-132847-0000.flac", 5)[0]


@pytest.fixture(scope="session")
def voice():
    """A second of generated speech at 16 kHz, for the tests that need no recordings."""
    return synthetic(count=1, seconds=1.0)[0].load()[0]


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    found = os.environ.get("REPHASE_TEST_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not found:
        pytest.skip("needs Chromium on PATH, or in REPHASE_TEST_BROWSER")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=found, args=["--disable-background-networking", "--disable-quic"]
        )


@pytest.fixture(scope="session")
def sweep(tmp_path_factory):
    """A finished sweep of three solvers on four generated files. Tests must not change it."""
    root = tmp_path_factory.mktemp("sweep") / "out"
    overrides = [
        "dataset.count=4",
        "dataset.seconds=1",
        "dataset.kinds=[speech]",
        "metrics=[stoi,spectral_convergence]",
    ]
    rephase_cli("run", "-m", "solver=gla,pghi,spsi", *overrides, "workers=1", f"output_dir={root}")
    return root


@pytest.fixture
def no_skipping(monkeypatch):
    """Run the restorer and the mel model on inaudible bins too, as torch does."""
    for network in ("conv", "mel"):
        monkeypatch.setattr(f"rephase.networks.{network}.inference.AUDIBLE_SHARE", -1)
