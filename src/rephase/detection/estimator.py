"""A small network that tells from a patch's statistics how it was made. recipes/detector.py trains it.

No statistic depends on the values' offset or unit. The fine texture of a log spectrogram is mostly the window's: how
fast it changes along time tells the overlap, along frequency the window's length, and by how much, the unit. Its slow
shape tells which way is up.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rephase.detection.traits import TRAITS
from rephase.dsp.arrays import Array
from rephase.networks.model_file import ModelFile

RUN_FRAMES, LEAST_FRAMES, LEAST_ROWS = 96, 20, 12
_SPREAD_FRAMES = 48
_BLOCK_STARTS, _MOST_BLOCK_ROWS = (0.0, 0.17, 0.45, 0.85), 28  # as shares of the rows that hold sound
_QUANTILES = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
_MOST = 10  # a blank patch has ratios of any size
_LARGE = 300  # rows or frames. Beyond it, the training examples' sizes are not those of real arrays.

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
_ENDS = np.cumsum([len(options) for options in CHOICES.values()]).tolist()
LEAST_SPREAD = 0.004


class Patch(NamedTuple):
    """Some frames (frequency, time) of a spectrogram: `RUN_FRAMES` successive ones, then others from all over it.

    `shift`, from 0 to 1, moves the blocks of rows whose texture is measured.
    """

    values: Array
    n_frames: int
    shift: float = 0.0

    @classmethod
    def of(cls, values: Array, start: int, shift: float = 0.0) -> "Patch":
        n_frames = values.shape[1]
        spread = values[:, :: -(-n_frames // _SPREAD_FRAMES)]
        return cls(np.concatenate([values[:, start : start + RUN_FRAMES], spread], axis=1), n_frames, shift)


def loudest_start(values: Array) -> int:
    """Return the first of the `RUN_FRAMES` frames with the largest values."""
    sums = np.cumsum(values[:: -(-len(values) // 16)].sum(axis=0), dtype=float)
    return int(np.argmax(sums[RUN_FRAMES:] - sums[:-RUN_FRAMES])) + 1 if len(sums) > RUN_FRAMES else 0


def features(patch: Patch) -> tuple[Array, float]:
    """Return the statistics, and the size of the texture in the patch's own unit."""
    lowest, span = patch.values.min(), float(np.ptp(patch.values)) or 1.0
    values = ((patch.values - lowest) / span).astype(np.float32, order="C")
    run, spread = np.split(values, [min(RUN_FRAMES, patch.n_frames)], axis=1)
    texture, unit = _texture(_blocks(run, spread, patch.shift))
    sizes = [
        (np.log(min(n, _LARGE) / 100), *(_is_round(n + k) for k in (-1, 0, 1))) for n in (len(run), patch.n_frames)
    ]
    parts = texture, _slow_shape(run, spread, unit), _end_rows(values, run, unit), np.ravel(sizes)
    return np.concatenate(parts, dtype=np.float32).clip(-_MOST, _MOST), unit * span


def _is_round(size: int) -> bool:
    return size >= 20 and size % 4 == 0 and 3 * 10**12 % size == 0


def _blocks(run: Array, spread: Array, shift: float) -> Array:
    """Return (blocks, rows, frames), below any band that lies at a floor or a ceiling."""
    sounding = np.flatnonzero(np.count_nonzero((spread > 0) & (spread < 1), axis=1) > spread.shape[1] / 4)
    n_rows = max(LEAST_ROWS, sounding[-1] + 1 if len(sounding) else len(run))
    height = min(max(n_rows // 4, LEAST_ROWS), _MOST_BLOCK_ROWS)
    starts = [round((share + 0.15 * shift) * (n_rows - height)) for share in _BLOCK_STARTS]
    return np.stack([run[start : start + height] for start in starts])


def _texture(blocks: Array) -> tuple[Array, float]:
    """Return the sizes and quantiles of each block's differences, and the size that they are relative to."""
    # Flat arrays are several times as fast. A step along frequency is a row's length, and `is_valid` hides the seams.
    n_blocks, _, row = blocks.shape
    flat, size, margin = np.pad(blocks.ravel(), 6 * row), blocks.size, 6 * row

    def at(values: Array, rows: int = 0, frames: int = 0) -> Array:
        start = margin + rows * row + frames
        return values[start : start + size]

    along_time, along_rows = np.zeros((2, len(flat)), np.float32)
    along_time[1:-1] = flat[2:] + flat[:-2] - 2 * flat[1:-1]
    along_rows[row:-row] = flat[2 * row :] + flat[: -2 * row] - 2 * flat[row:-row]
    maps = np.empty((23, size), np.float32)
    maps[0], maps[1] = at(along_time), at(along_rows)
    np.add(maps[0], maps[1], out=maps[2])
    np.subtract(at(along_rows, 0, 1) + at(along_rows, 0, -1), 2 * maps[1], out=maps[3])
    np.subtract(maps[0], maps[1], out=maps[4])
    np.subtract(at(along_time, 0, 1) + at(along_time, 0, -1), 2 * maps[0], out=maps[5])
    np.subtract(at(along_rows, 1) + at(along_rows, -1), 2 * maps[1], out=maps[6])
    lags = [(flat, 0, lag) for lag in (1, 2, 4, 8)] + [(flat, lag, 0) for lag in (1, 2, 3, 4)]
    lags += [(along_rows, 0, lag) for lag in (1, 2, 3, 4, 6)] + [(along_time, lag, 0) for lag in (1, 2, 3)]
    for out, (source, rows, frames) in zip(maps[7:], lags, strict=True):
        np.subtract(at(source, -(-rows // 2), -(-frames // 2)), at(source, -(rows // 2), -(frames // 2)), out=out)

    is_inside = (flat > 0) & (flat < 1)
    is_valid = at(is_inside) & at(is_inside, 1) & at(is_inside, -1) & at(is_inside, 0, 1) & at(is_inside, 0, -1)
    grid = is_valid.reshape(blocks.shape)
    grid[:, :2] = grid[:, -2:] = grid[..., :4] = grid[..., -4:] = False
    weights = is_valid.reshape(n_blocks, -1).astype(np.float32)
    counts = weights.sum(axis=1)
    weights /= counts[:, None] + 1

    by_block = maps.reshape(len(maps), n_blocks, -1)
    ordered = np.sort(np.where(weights > 0, by_block[:3], np.float32(8)))
    places = (counts[:, None] * _QUANTILES).astype(int)
    quantiles = ordered[:, np.arange(n_blocks)[:, None], places] * (counts[:, None] > 0)
    levels = blocks.reshape(n_blocks, -1)
    mean_levels = np.vecdot(levels, weights)
    centred = (levels - mean_levels[:, None]) * weights
    with_level = np.vecdot(by_block[:2], centred)
    repeats = np.vecdot(by_block[[7, 11]] == 0, weights)
    sizes = np.vecdot(np.abs(by_block, out=by_block), weights)
    unit = float((sizes[0] + sizes[1]) @ counts / (2 * counts.sum() + 1)) + 1e-6
    own = (sizes[0] + sizes[1]) / 2 + 1e-3 * unit
    level_spread = np.abs(centred).sum(axis=1) + own / 10
    return np.concatenate(
        [
            np.log(sizes / own + 0.01),
            np.arcsinh(quantiles.swapaxes(1, 2).reshape(-1, n_blocks) / own),
            np.concatenate([with_level, np.vecdot(by_block[:4], centred)]) / (own * level_spread),
            repeats,
            [np.log(own / unit), np.log(level_spread / own), counts / levels.shape[1], mean_levels],
        ]
    ).ravel(), unit


def _slow_shape(run: Array, spread: Array, unit: float) -> Array:
    """Return the level and its variation by frequency, how the values are distributed, and how smooth each axis is."""
    ordered = np.sort(spread[:: -(-len(spread) // 128)], axis=None)
    mean, scale = ordered.mean(), ordered.std() + 1e-6
    by_row, by_frame = spread.mean(axis=1), run[:: -(-len(run) // 64)].mean(axis=0)
    variation = np.abs(spread - by_row[:, None]).mean(axis=1)
    quantiles = ordered[(np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]) * (len(ordered) - 1)).astype(int)]
    roughness = [np.abs(np.diff(profile, order)).mean() for profile in (by_row, by_frame) for order in (1, 2)]
    at_the_ends = np.searchsorted(ordered, (1e-9, 1)) / len(ordered)
    return np.concatenate(
        [
            (_pooled(by_row, 20) - mean) / scale,
            _pooled(variation, 8) / scale,
            np.arcsinh((quantiles - mean) / scale),
            np.log(np.array([scale, by_row.std(), by_frame.std(), *roughness]) / unit + 0.01),
            np.sqrt([at_the_ends[0], 1 - at_the_ends[1]]),
        ]
    )


def _pooled(values: Array, count: int) -> Array:
    """Return the means of `count` parts. Those at the ends are narrower."""
    edges = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, count + 1))) * len(values)
    sums = np.interp(edges, np.arange(len(values) + 1), np.concatenate([[0], np.cumsum(values)]))
    return np.asarray(np.diff(sums) / np.diff(edges))


def _end_rows(values: Array, run: Array, unit: float) -> Array:
    """Describe the first and last rows. The bins at 0 Hz and at half the rate are real, so they dip more often."""
    ends = np.array([[0, 1, 2, 3], [-1, -2, -3, -4]])
    steps, curvature = np.diff(values[ends], axis=1), np.diff(run[ends], 2)
    mean = steps.mean(axis=2)
    sizes = [np.abs(steps - mean[..., None]).mean(axis=2), np.abs(curvature).mean(axis=2)]
    extremes = np.sort(steps)[..., [steps.shape[2] // 10, -1 - steps.shape[2] // 10]]
    clamped = np.mean(values[ends[:, 0]] == 0, axis=1)
    scaled = [np.arcsinh(profile.ravel() / unit) for profile in (mean, extremes)]
    return np.concatenate([*scaled, *(np.log(size.ravel() / unit + 0.02) for size in sizes), clamped])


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

    def distance(self, name: str, value: Any, bias: float = 0.0) -> Any:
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
    for name, by_patch in logits.items():
        mean = by_patch.mean(axis=0)
        choices[name] = dict(zip(CHOICES[name], (mean - np.logaddexp.reduce(mean)).tolist(), strict=True))
    return Estimate(choices, dict(zip(NUMBERS, zip(centre.tolist(), spread.tolist(), strict=True), strict=True)))


def split_outputs(outputs: Array) -> tuple[dict[str, Array], Array, Array]:
    """Split the network's outputs (patches, outputs) into each choice's logits, the centres and the log spreads."""
    logits = {name: outputs[:, end - len(CHOICES[name]) : end] for name, end in zip(CHOICES, _ENDS, strict=True)}
    return logits, outputs[:, _ENDS[-1] : -len(NUMBERS)], outputs[:, -len(NUMBERS) :]


@cache
def _weights() -> dict[str, Array]:
    return {name: values.astype(np.float32) for name, values in ModelFile.load(WEIGHTS).weights.items()}
