"""A `ConvNet` from a model file, run by the streaming kernel."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, aligned_zeros
from rephase.dsp.differences import PhaseDifferences, bin_advance, window_delay
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.dsp.threads import in_parallel
from rephase.networks.conv.features import MOST_LOG_GAIN, N_CONDITIONS, N_INPUTS
from rephase.networks.conv.streaming import Chunk, Layers, Outputs, stream

_BINS_PER_CHUNK = 2**18  # bounds the memory of the input features
_FEATURES_REACH = 2  # frames


def as_differences(planes: Array) -> PhaseDifferences:
    """From a network's (angle and concentration, hops, time, frequency)."""
    hops = range(1, min(planes.shape[1], planes.shape[3]))
    time, time_confidence = (part[0, :-1].T for part in planes)
    frequency, confidence = ({hop: part[hop, :, :-hop].T for hop in hops} for part in planes)
    return PhaseDifferences(time, frequency, time_confidence, confidence)


def as_gain(finding: Array) -> Array:
    return np.asarray(np.exp(finding / np.sqrt(1 + (finding / MOST_LOG_GAIN) ** 2)))


class StreamedNet:
    def __init__(
        self,
        architecture: Mapping[str, Any],
        weights: Mapping[str, Array],
        prefix: str = "",
        n_inputs: int = N_INPUTS,
        n_conditions: int = N_CONDITIONS,
        n_findings: int = 0,
    ) -> None:
        self._dilations = np.array(architecture["dilations"], np.int64).reshape(-1, 2)
        self._n_hops, self._n_findings, channels = int(architecture["n_hops"]), n_findings, architecture["channels"]
        self._layers = [weights[f"{prefix}layers.{name}"].astype(np.float32) for name in Layers._fields]
        self._gain = weights[f"{prefix}condition_gain"].reshape(n_conditions)
        # The kernel checks no bounds, so a damaged file must not get that far.
        blocks, outputs, square = len(self._dilations), 4 * (self._n_hops + 1) + n_findings, (channels, channels)
        shapes = [(channels, 3, 3, n_inputs), (channels,), (blocks, channels, 3, 3), (blocks, *square)]
        shapes += [(blocks, channels), (blocks, *square), (outputs, channels), (outputs,)]
        is_sane = (
            channels % 4 == 0
            and 1 <= self._n_hops <= WIDE
            and 1 <= self._dilations.min() <= self._dilations.max() <= 256
        )
        if not is_sane or [layer.shape for layer in self._layers] != [(n_conditions, *shape) for shape in shapes]:
            raise ValueError("its weights do not fit its architecture")

    def __call__(
        self,
        shape: tuple[int, ...],
        stft: STFT,
        conditions: Array,
        inputs: Callable[[slice], Array],
        n_inputs: int | None = None,
        first_bin: int = 0,
    ) -> tuple[Array, Array]:
        """The planes for `as_differences`, and the findings.

        `inputs` makes the input channels of some frames: all, or the first `n_inputs` if the others are zero.
        """
        n_frames, n_bins = shape
        blend = (conditions * self._gain).astype(np.float32)
        first, *others = (np.einsum("c,c...->...", blend, layer) for layer in self._layers)
        layers, columns = Layers(np.ascontiguousarray(first[..., :n_inputs]), *others), WIDE * -(-n_bins // WIDE)
        out = Outputs(
            np.empty((2, self._n_hops + 1, n_frames, columns), np.float32),
            np.empty((self._n_findings, n_frames, columns), np.float32),
            np.zeros((self._n_hops + 1, columns), np.float32),
        )
        out.shifts[0, :n_bins] = bin_advance(stft)[first_bin : first_bin + n_bins]
        out.shifts[1:] = (window_delay(stft) * np.arange(1, self._n_hops + 1))[:, None] % (2 * np.pi)
        in_parallel(self._run, n_frames, n_bins, inputs, layers, out, grain=32)
        return out.differences[..., :n_bins], out.findings[..., :n_bins]

    def _run(
        self, start: int, stop: int, n_bins: int, make_inputs: Callable[[slice], Array], layers: Layers, out: Outputs
    ) -> None:
        (n_frames, columns), (channels, *_, n_inputs) = out.differences.shape[2:], layers.input.shape
        margin = int(WIDE * -(-self._dilations[:, 1].max() // WIDE))
        width = columns + 2 * margin
        width += WIDE * (width // WIDE % 2 == 0)  # an odd number of cache lines spreads the channels over the cache
        reach, step = 1 + int(self._dilations[:, 0].sum()) + _FEATURES_REACH, max(64, _BINS_PER_CHUNK // n_bins)
        depth = 2 * self._dilations[:, 0].max() + 1
        rows = aligned_zeros((len(self._dilations) + 1, depth, channels, width), np.float32)
        scratch = aligned_zeros((2, max(channels, len(layers.output_bias)) * WIDE), np.float32)
        for first in range(start, stop, step):
            last = min(stop, first + step)
            low, high = max(0, first - reach), min(n_frames, last + reach)
            inputs = aligned_zeros((high - low + 2, n_inputs, width), np.float32)
            inputs[1:-1, :, margin : margin + n_bins] = make_inputs(slice(low, high)).swapaxes(0, 1)
            chunk = Chunk(inputs, first, last, low - 1, n_frames, n_bins, margin)
            stream(chunk, layers, self._dilations, rows, scratch, out)
