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
from rephase.networks.conv.streaming import OUTPUTS_AT_ONCE, Chunk, Layers, Outputs, stream

_BINS_PER_CHUNK = 2**18  # bounds the memory of the input features
_FEATURES_REACH = 2  # frames
_FRAMES_PER_RUN = 64
_COST_OF_FEATURES = 0.15  # of a frame's layers


def as_differences(planes: Array) -> PhaseDifferences:
    """Convert a network's output planes (angle and concentration, hops, time, frequency)."""
    hops = range(1, min(planes.shape[1], planes.shape[3]))
    time, time_confidence = (part[0, :-1].T for part in planes)
    frequency, confidence = ({hop: part[hop, :, :-hop].T for hop in hops} for part in planes)
    return PhaseDifferences(time, frequency, time_confidence, confidence)


def loud_strips(magnitude: Array, share: float) -> Array:
    """Return a mask (time, strips of WIDE bins) of the strips above this share of the nearby frames' peak."""
    peaks = np.maximum.reduceat(magnitude, np.arange(0, magnitude.shape[1], WIDE), axis=1)
    runs = np.pad(np.maximum.reduceat(peaks.max(axis=1), np.arange(0, len(peaks), _FRAMES_PER_RUN)), 1)
    around = np.maximum.reduce([runs[:-2], runs[1:-1], runs[2:]])
    return np.asarray(peaks > share * around.repeat(_FRAMES_PER_RUN)[: len(peaks), None])


def as_gain(output: Array) -> Array:
    return np.asarray(np.exp(output / np.sqrt(1 + (output / MOST_LOG_GAIN) ** 2)))


class StreamedNet:
    def __init__(
        self,
        architecture: Mapping[str, Any],
        weights: Mapping[str, Array],
        prefix: str = "",
        n_inputs: int = N_INPUTS,
        n_conditions: int = N_CONDITIONS,
        n_extras: int = 0,
    ) -> None:
        self._dilations = np.array(architecture["dilations"], np.int64).reshape(-1, 2)
        self._n_hops, self._n_extras, channels = int(architecture["n_hops"]), n_extras, architecture["channels"]
        self._layers = [weights[f"{prefix}layers.{name}"].astype(np.float32) for name in Layers._fields]
        self._gain = weights[f"{prefix}condition_gain"].reshape(n_conditions)
        # The kernel checks no bounds, so a damaged file must not get that far.
        blocks, outputs, square = len(self._dilations), 4 * (self._n_hops + 1) + n_extras, (channels, channels)
        shapes = [(channels, 3, 3, n_inputs), (channels,), (blocks, channels, 3, 3), (blocks, *square)]
        shapes += [(blocks, channels), (blocks, *square), (outputs, channels), (outputs,)]
        is_sane = (
            channels > 0
            and channels % OUTPUTS_AT_ONCE == 0
            and 1 <= self._n_hops <= WIDE
            and (self._dilations >= 1).all()
        )
        if not is_sane or [layer.shape for layer in self._layers] != [(n_conditions, *shape) for shape in shapes]:
            raise ValueError("its weights do not fit its architecture")
        if not blocks:  # the kernel needs one, and with zero weights it changes nothing
            self._dilations = np.ones((1, 2), np.int64)
            self._layers = [
                each if each.size else np.zeros((n_conditions, 1, *each.shape[2:]), np.float32) for each in self._layers
            ]

    def __call__(
        self,
        shape: tuple[int, ...],
        stft: STFT,
        conditions: Array,
        inputs: Callable[[slice], Array],
        n_inputs: int | None = None,
        first_bin: int = 0,
        wanted: Array | None = None,
        n_hops: int | None = None,
    ) -> tuple[Array, Array]:
        """Return the planes for `as_differences`, and the extra outputs (n_extras, time, frequency).

        `inputs` makes the input channels of some frames: all, or the first `n_inputs` if the others are zero.
        `wanted` is as in `Chunk`. `n_hops` leaves out the wider hops.
        """
        n_frames, n_bins = shape
        blend = (conditions * self._gain).astype(np.float32)
        first, *middle, last, bias = (np.einsum("c,c...->...", blend, layer) for layer in self._layers)
        n_hops, columns = min(n_hops or self._n_hops, self._n_hops), WIDE * -(-n_bins // WIDE)
        outputs = np.r_[: 4 * (n_hops + 1), len(bias) - self._n_extras : len(bias)]
        outputs = np.pad(outputs, (0, -len(outputs) % OUTPUTS_AT_ONCE))  # the added ones are never read
        layers = Layers._make([np.ascontiguousarray(first[..., :n_inputs]), *middle, last[outputs], bias[outputs]])
        out = Outputs(
            np.empty((2, n_hops + 1, n_frames, columns), np.float32),
            np.empty((self._n_extras, n_frames, columns), np.float32),
            np.zeros((n_hops + 1, columns), np.float32),
        )
        out.shifts[0, :n_bins] = bin_advance(stft)[first_bin : first_bin + n_bins]
        out.shifts[1:] = (window_delay(stft) * np.arange(1, n_hops + 1))[:, None] % (2 * np.pi)
        wanted = np.ones((n_frames, columns // WIDE), bool) if wanted is None else wanted
        spent = np.append(0, np.cumsum(wanted.mean(axis=1) + _COST_OF_FEATURES))
        frame_at = np.searchsorted(spent, np.linspace(0, spent[-1], n_frames + 1))  # for shares of equal work

        def run(start: int, stop: int) -> None:
            self._run(int(frame_at[start]), int(frame_at[stop]), n_bins, inputs, wanted, layers, out)

        in_parallel(run, n_frames, grain=32)
        return out.differences[..., :n_bins], out.extras[..., :n_bins]

    def _run(
        self,
        start: int,
        stop: int,
        n_bins: int,
        make_inputs: Callable[[slice], Array],
        wanted: Array,
        layers: Layers,
        out: Outputs,
    ) -> None:
        (n_frames, columns), (channels, *_, n_inputs) = out.differences.shape[2:], layers.input.shape
        dilations = np.minimum(self._dilations, (n_frames, n_bins))  # all longer ones reach only zeros too
        margin = int(WIDE * -(-dilations[:, 1].max() // WIDE))
        width = columns + 2 * margin
        width += WIDE * (width // WIDE % 2 == 0)  # an odd number of cache lines spreads the channels over the cache
        reach, step = 1 + int(dilations[:, 0].sum()) + _FEATURES_REACH, max(64, _BINS_PER_CHUNK // n_bins)
        depth = 2 * dilations[:, 0].max() + 1
        rows = aligned_zeros((len(dilations) + 1, depth, channels, width), np.float32)
        scratch = aligned_zeros((2, max(channels, len(layers.output_bias)) * WIDE), np.float32)
        for first in range(start, stop, step):
            last = min(stop, first + step)
            low, high = max(0, first - reach), min(n_frames, last + reach)
            inputs = aligned_zeros((high - low + 2, n_inputs, width), np.float32)
            inputs[1:-1, :, margin : margin + n_bins] = make_inputs(slice(low, high)).swapaxes(0, 1)
            chunk = Chunk(inputs, wanted, first, last, low - 1, n_frames, n_bins, margin)
            stream(chunk, layers, dilations, rows, scratch, out)
