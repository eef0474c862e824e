"""From the probability that the candidates' scores give to how often such a claim is right.

recipes/calibration.py fits a logistic curve for each kind of finding and each claim, on random conventions.
"""

import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path

CURVES = Path(__file__).with_name("calibration.json")
_LEAST = 1e-6


def log_odds(probability: float) -> float:
    return math.log((probability + _LEAST) / (max(0.0, 1 - probability) + _LEAST))


def calibrated(kind: str, claims: Mapping[str, float]) -> dict[str, float]:
    lines = {name: _curves()[kind].get(name, (1.0, 0.0)) for name in claims}
    return {name: 1 / (1 + math.exp(-slope * log_odds(claims[name]) - bias)) for name, (slope, bias) in lines.items()}


@cache
def _curves() -> dict[str, dict[str, list[float]]]:
    return dict(json.loads(CURVES.read_bytes()))
