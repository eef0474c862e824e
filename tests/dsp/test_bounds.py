"""No kernel reads or writes outside its arrays."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.exhaustive


def test_every_kernel_stays_within_its_arrays():
    """numba reads these settings once, so the checks get a process of their own. Unoptimised code compiles faster."""
    checks = Path(__file__).with_name("bounds_checked.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--tb=short", "--maxfail=5", checks],
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
