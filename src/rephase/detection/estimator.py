"""A small network that tells from a patch's statistics how it was made. recipes/detector.py trains it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from rephase.detection.features import Patch, features
from rephase.detection.traits import TRAITS
from rephase.dsp.arrays import Array
from rephase.networks.model_file import ModelFile

WEIGHTS = Path(__file__).with_name("estimator.safetensors")
YES_OR_NO = ("no", "yes")
# Each of the first three is asked only if those before it are "no", and the others if all three are.
CHOICES = {
    "wrong_curve": YES_OR_NO,
    "transposed": YES_OR_NO,
    "flipped": YES_OR_NO,
    "kind": ("linear", "mel", "logarithmic", "cepstral", "standardised", "other"),
    "window": ("hann", "hamming", "blackman", "cosine", "tukey", "boxcar"),
    "dropped_rows": ("none", "dc", "nyquist", "both"),
    "resized_rows": YES_OR_NO,
    "resized_frames": YES_OR_NO,
}
NUMBERS = ("scale", *TRAITS)  # `scale` is the log of the nepers of magnitude in one unit of the values
_ENDS = np.cumsum([len(each) for each in CHOICES.values()]).tolist()
LEAST_SPREAD = 0.004


@dataclass(frozen=True)
class Estimate:
    """The log probability of each choice, and each number's centre and spread, as of a Laplace distribution."""

    choices: dict[str, dict[str, float]]
    numbers: dict[str, tuple[float, float]]

    @property
    def is_upright(self) -> float:
        """The log odds that the patches are a multiple of a log magnitude, as (frequency, time) from the lowest up."""
        right = min(-1e-9, sum(self.choices[name]["no"] for name in ("wrong_curve", "transposed", "flipped")))
        return float(right - np.log(-np.expm1(right)))

    def likeliest(self, name: str) -> tuple[str, float]:
        """Return the best choice, and its probability."""
        choice = max(self.choices[name], key=self.choices[name].__getitem__)
        return choice, self.probability(name, choice)

    def probability(self, name: str, choice: str = "yes") -> float:
        return float(np.exp(self.choices[name][choice]))

    def distance(self, name: str, value: float, bias: float = 0.0) -> float:
        """Return how many spreads, each widened by `bias`, the value lies off. That is its negative log likelihood."""
        centre, spread = self.numbers[name]
        return abs(value - centre) / (spread + bias)


def estimate(patches: Iterable[Patch]) -> Estimate:
    """Pool the network's answers on patches of one spectrogram."""
    inputs, units = zip(*map(features, patches), strict=True)
    weights = _weights()
    hidden = np.clip((np.stack(inputs) - weights["mean"]) / weights["std"], -8, 8)
    for layer in range(len(weights) // 2 - 1):
        hidden = (np.maximum(hidden, 0) if layer else hidden) @ weights[f"{layer}.weight"] + weights[f"{layer}.bias"]
    logits, centres, spreads = split_outputs(hidden.astype(float))
    centres[:, 0] -= np.log(units)
    precisions = (np.exp(spreads) + LEAST_SPREAD) ** -2
    centre = (centres * precisions).sum(axis=0) / precisions.sum(axis=0)
    # Patches share most of their error, so more of them narrow the spread only a little.
    spread = precisions.mean(axis=0) ** -0.5 * len(units) ** -0.15
    choices = {}
    for name, each in logits.items():
        mean = each.mean(axis=0)
        choices[name] = dict(zip(CHOICES[name], (mean - np.logaddexp.reduce(mean)).tolist(), strict=True))
    return Estimate(choices, dict(zip(NUMBERS, zip(centre.tolist(), spread.tolist(), strict=True), strict=True)))


def split_outputs(outputs: Array) -> tuple[dict[str, Array], Array, Array]:
    """Split the network's outputs (patches, outputs) into each choice's logits, the centres and the log spreads."""
    logits = {name: outputs[:, end - len(CHOICES[name]) : end] for name, end in zip(CHOICES, _ENDS, strict=True)}
    return logits, outputs[:, _ENDS[-1] : -len(NUMBERS)], outputs[:, -len(NUMBERS) :]


@cache
def _weights() -> dict[str, Array]:
    return {name: values.astype(np.float32) for name, values in ModelFile.load(WEIGHTS).weights.items()}
