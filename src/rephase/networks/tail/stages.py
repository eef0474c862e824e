"""The tail network's equations, for NumPy's arrays and torch's tensors alike."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from rephase.dsp.arrays import Array
from rephase.networks.tail.features import (
    CORRECTIONS,
    N_BASES,
    N_FIXED_INPUTS,
    N_GUIDES,
    N_HOPS,
    N_INPUTS,
    OpenFrame,
    direction,
)

_SOFTNESS = 0.003  # a bin whose edges cancel fades, where its phase would jump
_CORRECTION_GAIN = 0.3
# Adds the guides up to a pull, and each hop's two bases to an edge. It acts on real and imaginary parts in turn.
SUMS = np.kron(np.eye(1 + N_HOPS)[[0] * N_GUIDES + 2 * [*range(1, 1 + N_HOPS)]], np.eye(2)).astype(np.float32)


class Operations(Protocol):
    """What the two libraries do differently. Values are (streams, frequency, channels)."""

    def tensor(self, values: Array) -> Any: ...

    def array(self, values: Any) -> Array:
        """Return the values without their gradient."""

    def as_complex(self, pairs: Any) -> Any: ...

    def summed(self, terms: Any) -> Any:
        """Return the complex terms times SUMS."""

    def dense(self, values: Any, weights: Any, start: Any | None = None) -> Any:
        """Return start + values @ weights. `start` may be overwritten."""

    def block(self, state: Any, taps: Any, hidden: Any, bias: Any, mix: Any, dilation: int) -> Any:
        """Return state + relu((state filtered along frequency by taps) @ hidden + bias) @ mix, perhaps in place."""

    def integrate(self, edges: Any) -> Any:
        """Return the result of `kernels.solve` for these edges and their own pulls."""


class Decision(NamedTuple):
    spectrum: Any  # (streams, frequency)
    vectors: list[Any]  # of each stage: von Mises vectors for the phase and each hop, (streams, frequency, 1 + N_HOPS)
    candidates: list[Any]  # of each stage: phasors (streams, frequency)


def layer_shapes(channels: int, stages: Sequence[Sequence[int]]) -> dict[str, tuple[int, ...]]:
    """Return the weights' shapes. `stages` holds the dilations of each stage's blocks."""
    n_stages, n_blocks = len(stages), sum(map(len, stages))
    return {
        "fixed": (1, N_FIXED_INPUTS, channels),
        "fixed_bias": (1, channels),
        "input": (n_stages, N_INPUTS, channels),
        "depthwise": (n_blocks, 3, channels),
        "hidden": (n_blocks, channels, channels),
        "hidden_bias": (n_blocks, channels),
        "mix": (n_blocks, channels, channels),
        "output": (n_stages, channels, 2 * N_BASES),
        "output_bias": (n_stages, 2 * N_BASES),
        "correction": (1, channels, 2 * (1 + len(CORRECTIONS))),
    }


def decide(frame: OpenFrame, layers: Mapping[str, Any], stages: Sequence[Sequence[int]], ops: Operations) -> Decision:
    """Improve a candidate for the frame's phase in each stage, and then correct its spectrum.

    A stage looks at the candidate, and weighs the bases into a pull for each bin and an edge for each hop. Least
    squares turns those into the next candidate. The hidden state runs through all stages.
    """
    state = ops.dense(ops.tensor(frame.inputs), layers["fixed"][0]) + layers["fixed_bias"][0]
    blocks = zip(*(layers[name] for name in ("depthwise", "hidden", "hidden_bias", "mix")), strict=True)
    heads = zip(*(layers[name] for name in ("input", "output", "output_bias")), stages, strict=True)
    (inputs, bases), weights = frame.look_at(frame.start), ops.tensor(frame.weights)
    vectors, candidates = [], []
    for first, last, bias, dilations in heads:
        state = ops.dense(ops.tensor(inputs), first, state)
        for dilation in dilations:
            taps, hidden, hidden_bias, mix = next(blocks)
            state = ops.block(state, taps, hidden, hidden_bias, mix, dilation)
        summed = ops.summed(ops.as_complex(ops.dense(state, last) + bias) * ops.tensor(bases))
        vectors.append(summed * (1 + power(summed)) ** 0.5)  # so that high concentrations are easy to reach
        fit = ops.integrate(vectors[-1] * weights)
        candidates.append(fit * (power(fit) + _SOFTNESS) ** -0.5)
        inputs, bases = frame.look_at(direction(ops.array(candidates[-1])))
    gains = ops.as_complex(ops.dense(state, layers["correction"][0])) * _CORRECTION_GAIN
    corrected = candidates[-1] * (1 + gains[..., 0]) + (gains[..., 1:] * ops.tensor(bases[..., CORRECTIONS])).sum(-1)
    return Decision(corrected * ops.tensor(frame.magnitude), vectors, candidates)


def power(values: Any) -> Any:
    return (values * values.conj()).real
