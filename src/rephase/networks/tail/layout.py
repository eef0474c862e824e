"""The tail network's sizes and constants, which its training and its kernels share."""

from collections.abc import Sequence

N_HOPS = 4
# The spectra that a bin may follow: four from the decided frames, two misfits, and the candidate with its mirror image.
N_GUIDES = 8
N_BASES = N_GUIDES + 2 * N_HOPS
N_FIXED_INPUTS, N_INPUTS = 20, 2 * (N_GUIDES + N_HOPS)
CORRECTIONS = 1, 4, 5  # the bases that lie in a frame's first half
FLOOR = 1e-6  # of the peak
SOFTNESS = 0.003  # a bin whose edges cancel fades, where its phase would jump
CORRECTION_GAIN = 0.3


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
