"""A whole sweep, with its wandb runs and its report, on one worker and on two. Run it on an idle machine."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import parser, section

from rephase.files import write_text


def seconds(root: Path, *overrides: str) -> float:
    sweep = [
        "-m",
        "solver=gla,pghi,mlc,auto",
        "stft.hop_length=64,128",
        "dataset=folder",
        f"dataset.root={root}",
    ]
    with tempfile.TemporaryDirectory() as out:
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "rephase", "run", *sweep, *overrides, f"output_dir={out}"],
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - started


def main() -> None:
    given = parser(__doc__).parse_args()
    root = given.audio / "speech/val"
    seconds(root, "dataset.limit=1", "dataset.max_seconds=1", "logger=none", "report=false")  # compiles the kernels
    one, two = (seconds(root, f"workers={count}") for count in (1, 2))
    rows = [[f"{one:.1f}", f"{two:.1f}", f"{two / one:.2f}"]]
    write_text(
        given.out / "sweep.md",
        section("4 solvers x 2 hops on speech/val", ["1 worker (s)", "2 workers (s)", "Ratio"], rows, n_keys=0),
    )


if __name__ == "__main__":
    main()
