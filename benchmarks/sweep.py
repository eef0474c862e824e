"""Whole commands, with their wandb runs and their report: a sweep on one worker and on two, and one short job."""

import subprocess
import sys
import tempfile
from functools import partial

from common import parser, section
from timing import interleaved

from rephase.files import write_text

SWEEP = ("-m", "solver=gla,pghi,mlc,auto", "stft.hop_length=64,128")
ONE_FILE = ("dataset.limit=1", "dataset.max_seconds=2")


def run(*overrides: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "rephase", "run", *overrides, f"output_dir={out}"]
        subprocess.run(command, check=True, capture_output=True)


def main() -> None:
    given = parser(__doc__).parse_args()
    data = "dataset=folder", f"dataset.root={given.audio / 'speech/val'}"
    run(*SWEEP, *data, *ONE_FILE, "logger=none", "report=false")  # compiles the kernels
    sweeps = interleaved({count: partial(run, *SWEEP, *data, f"workers={count}") for count in (1, 2)}, 3, False)
    rows = [[f"{sweeps[1]:.1f}", f"{sweeps[2]:.1f}", f"{sweeps[2] / sweeps[1]:.2f}"]]
    text = section("4 solvers x 2 hops on speech/val", ["1 worker (s)", "2 workers (s)", "Ratio"], rows, n_keys=0)
    variants = {
        "the defaults": (),
        "logger=none": ("logger=none",),
        "logger=none report=false": ("logger=none", "report=false"),
    }
    jobs = interleaved({name: partial(run, *data, *ONE_FILE, *each) for name, each in variants.items()}, 3)
    rows = [[name, f"{seconds:.1f}"] for name, seconds in jobs.items()]
    write_text(given.out / "sweep.md", text + "\n" + section("A job of one file of 2 s", ["With", "Seconds"], rows))


if __name__ == "__main__":
    main()
