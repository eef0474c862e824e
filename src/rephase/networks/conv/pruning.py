"""Cutting a trained `ConvNet` down to a smaller one, as the start of that one's training."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array

STACKED = ("depthwise", "hidden", "hidden_bias", "mix")  # the layers whose second axis counts the blocks


def pruned(
    weights: Mapping[str, Array], given: Mapping[str, Any], wanted: Mapping[str, Any], prefix: str = ""
) -> dict[str, Array]:
    """Return the weights of the architecture `given`, with those under `prefix` cut down to `wanted`.

    The blocks with the wanted dilations stay, and the channels with the largest weights. What cannot be cut to fit
    is left as it is.
    """
    blocks, count = _kept_blocks(given["dilations"], wanted["dilations"]), wanted["channels"]
    layers = {name.removeprefix(f"{prefix}layers."): each for name, each in weights.items() if name.startswith(prefix)}
    first, last, (taps, hidden, bias, mix) = layers["input"], layers["output"], (layers[n][:, blocks] for n in STACKED)
    # Axis 0 counts the conditions. Its first entry is what all STFTs share.
    written = _power(first[0], (1, 2, 3)) + _power(mix[0], (0, 2))
    read = _power(last[0], 0) + (_power(taps[0], (2, 3)) * _power(hidden[0], 1)).sum(axis=0)
    state, units = _largest(written * read, count), _largest(_power(hidden[0], 2) * _power(mix[0], 1), count)
    cut = {
        "input": first[:, state],
        "input_bias": layers["input_bias"][:, state],
        "depthwise": taps[:, :, state],
        "hidden": np.take_along_axis(hidden, units[None, :, :, None], axis=2)[..., state],
        "hidden_bias": np.take_along_axis(bias, units[None], axis=2),
        "mix": np.take_along_axis(mix, units[None, :, None], axis=3)[:, :, state],
        "output": last[..., state],
    }
    return {**weights, **{f"{prefix}layers.{name}": each for name, each in cut.items()}}


def _kept_blocks(given: Sequence[Sequence[int]], wanted: Sequence[Sequence[int]]) -> list[int]:
    """Return the first blocks, in order, that have the wanted dilations. If there are none such, return all."""
    kept: list[int] = []
    for index, dilation in enumerate(given):
        if len(kept) < len(wanted) and list(dilation) == list(wanted[len(kept)]):
            kept.append(index)
    return kept if len(kept) == len(wanted) else list(range(len(given)))


def _power(weights: Array, axis: int | tuple[int, ...]) -> Array:
    return np.asarray(np.square(weights).sum(axis=axis))


def _largest(scores: Array, count: int) -> Array:
    return np.sort(np.argsort(-scores, axis=-1)[..., :count], axis=-1)
