"""The default call on every recording, whole, at a grid of STFTs. It fails if any call raises or gives bad samples."""

import logging
import sys
import traceback
import warnings
from typing import NamedTuple

import joblib
import numpy as np
from common import keywords, parser, section

import rephase
from rephase import STFT, metrics
from rephase.data.folder import folder
from rephase.data.recording import Recording
from rephase.files import write_text
from rephase.solvers.plan import collected_plans

SETTINGS = {
    "512/80": STFT(512, 80),
    "400/200, reflected": STFT(400, 200, pad_mode="reflect"),
    "512/160, window 400, uncentred": STFT(512, 160, 400, center=False),
    "Hamming 1024/256, reflected": STFT(1024, 256, window="hamming", pad_mode="reflect"),
    "2048/512": STFT(2048, 512),
}


class Outcome(NamedTuple):
    fault: str = ""
    warning: str = ""
    is_exact: bool = True
    convergence: float = np.nan


def attempt(recording: Recording, stft: STFT) -> Outcome:
    signal, sr = recording.load()
    with warnings.catch_warnings(record=True, action="always") as caught, collected_plans() as plans:
        try:
            estimate = rephase.reconstruct(np.abs(stft.forward(signal)), **keywords(stft, len(signal)))
        except Exception:
            return Outcome(traceback.format_exc())
    if estimate.shape != signal.shape or not np.isfinite(estimate).all():
        return Outcome("The sound has another length, or is not finite.")
    warning = str(caught[0].message) if caught else ""
    return Outcome("", warning, plans[0].verdict.is_exact, metrics.spectral_convergence(signal, estimate, sr, stft))


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    logging.getLogger("rephase").setLevel(logging.ERROR)  # the manifest lists only some folders
    recordings, rows, n_faults = folder(given.audio), [], 0
    for name, stft in SETTINGS.items():
        outcomes = joblib.Parallel(given.workers)(joblib.delayed(attempt)(each, stft) for each in recordings)
        for recording, outcome in zip(recordings, outcomes, strict=True):
            if message := outcome.fault or outcome.warning:
                print(f"{recording.name} at {name}: {message}", flush=True)
        faults, warned, exact, scores = zip(*outcomes, strict=True)
        n_faults += sum(map(bool, faults))
        counts = sum(map(bool, faults)), sum(map(bool, warned)), exact.count(False)
        rows.append([name, *counts, *(f"{each:.1f}" for each in np.nanpercentile(scores, (50, 99)))])
    header = ["STFT", "Exceptions", "Warnings", "Taken as not exact", "Median (dB)", "99th percentile (dB)"]
    title = f"The default on all {len(recordings):,} recordings, and its spectral convergence"
    write_text(given.out / "robustness.md", section(title, header, rows))
    sys.exit(f"{n_faults} calls failed." if n_faults else 0)


if __name__ == "__main__":
    main()
