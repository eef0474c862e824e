"""Fit the curves that make `rephase.detect`'s confidence a frequency, on random conventions of `val`'s recordings."""

import argparse
import json
import os
import sys
from collections import defaultdict
from pathlib import Path

import joblib
import numpy as np
from scipy.optimize import minimize

from rephase.detection.calibration import CURVES, log_odds
from rephase.detection.conclusion import uncalibrated

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
from detection_claims import drawn_cases, judged_claims

STIFFNESS = 1.0  # of a curve's pull toward the identity, in cases


def fitted(claims: list[tuple[float, bool]]) -> list[float]:
    """Return the slope and the bias, on log odds, of a logistic regression."""
    odds, signs = np.array([log_odds(p) for p, _ in claims]), np.where([is_right for _, is_right in claims], 1, -1)

    def loss(line: np.ndarray) -> float:
        return np.logaddexp(0, -signs * (line[0] * odds + line[1])).sum() + STIFFNESS * np.sum((line - (1, 0)) ** 2)

    return minimize(loss, (1, 0), bounds=[(0.2, None), (None, None)]).x.round(2).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    audio = os.environ.get("REPHASE_TEST_AUDIO")
    parser.add_argument("--audio", type=Path, default=audio, required=audio is None)
    parser.add_argument("--cases", type=int, default=1300)
    given = parser.parse_args()
    calls = (
        joblib.delayed(judged_claims)(*case, uncalibrated) for case in drawn_cases(given.audio, "val", given.cases)
    )
    claims: dict[str, dict[str, list[tuple[float, bool]]]] = defaultdict(lambda: defaultdict(list))
    for found in filter(None, joblib.Parallel(-1)(calls)):
        for name, claim in found.claims.items():
            claims[found.kind][name].append(claim)
    curves = {kind: {name: fitted(own) for name, own in sorted(claims[kind].items())} for kind in sorted(claims)}
    lines = ",\n".join(f" {json.dumps(kind)}: {json.dumps(own)}" for kind, own in curves.items())
    CURVES.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    main()
