"""Fitting a trained `ConvNet` to other sizes, as the start of another training.

Layers are arrays by name. Their first axis counts the conditions, and its first entry is what all STFTs share.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array

STACKED = ("depthwise", "hidden", "hidden_bias", "mix")  # the layers whose second axis counts the blocks
Layers = Mapping[str, Array]


def resized(trained: Layers, given: Mapping[str, Any], fresh: Layers, wanted: Mapping[str, Any]) -> Layers:
    """Return the `trained` layers, of the architecture `given`, in the sizes of the `fresh` ones, of `wanted`.

    Blocks are matched by their dilations. Layers that cannot be fitted are returned as they are.
    """
    ours, theirs = ([list(pair) for pair in architecture["dilations"]] for architecture in (wanted, given))
    if len(ours) == len(theirs):
        kept = places = list(range(len(ours)))
    elif len(ours) < len(theirs):
        kept, places = _places(ours, theirs), list(range(len(ours)))
    else:
        kept, places = list(range(len(theirs))), _places(theirs, ours)
    if len(kept) != len(places) or given["n_hops"] != wanted["n_hops"]:
        return trained
    return _grown(_pruned(trained, kept, wanted["channels"]), fresh, places)


def _places(few: Sequence[list[int]], many: Sequence[list[int]]) -> list[int]:
    """Return where the dilations `few` first come among `many`, in order, as far as they do."""
    found: list[int] = []
    for index, dilation in enumerate(many):
        if len(found) < len(few) and dilation == few[len(found)]:
            found.append(index)
    return found


def _pruned(layers: Layers, blocks: list[int], count: int) -> Layers:
    """Keep these blocks, and at most `count` channels: those with the largest weights."""
    first, last, (taps, hidden, bias, mix) = layers["input"], layers["output"], (layers[n][:, blocks] for n in STACKED)
    written = _power(first[0], (1, 2, 3)) + _power(mix[0], (0, 2))
    read = _power(last[0], 0) + (_power(taps[0], (2, 3)) * _power(hidden[0], 1)).sum(axis=0)
    state, units = _largest(written * read, count), _largest(_power(hidden[0], 2) * _power(mix[0], 1), count)
    return {
        "input": first[:, state],
        "input_bias": layers["input_bias"][:, state],
        "depthwise": taps[:, :, state],
        "hidden": np.take_along_axis(hidden, units[None, :, :, None], axis=2)[..., state],
        "hidden_bias": np.take_along_axis(bias, units[None], axis=2),
        "mix": np.take_along_axis(mix, units[None, :, None], axis=3)[:, :, state],
        "output": last[..., state],
        "output_bias": layers["output_bias"],
    }


def _grown(trained: Layers, fresh: Layers, blocks: list[int]) -> Layers:
    """Put the trained layers into these blocks of the fresh ones. What is added has no effect until it learns."""
    layers, count = {name: fresh_values.copy() for name, fresh_values in fresh.items()}, trained["input"].shape[1]
    layers["input"][:, :count] = layers["hidden"][:, blocks, :count] = layers["mix"][:, :, :count] = 0
    layers["output"][:] = 0
    for name, values in trained.items():
        index: list[Any] = [slice(size) for size in values.shape]
        index[1] = blocks if name in STACKED else index[1]
        layers[name][tuple(index)] = values
    return layers


def _power(weights: Array, axis: int | tuple[int, ...]) -> Array:
    return np.asarray(np.square(weights).sum(axis=axis))


def _largest(scores: Array, count: int) -> Array:
    return np.sort(np.argsort(-scores, axis=-1)[..., :count], axis=-1)
