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
from rephase.networks.conv.streaming import Chunk, Layers, Outputs, Rings, stream

_BINS_PER_CHUNK = 2**16  # keeps the input features in cache
_LEAST_FRAMES = 48  # of a chunk
_FEATURES_REACH = 3  # frames, with the one that the first layer adds
_FRAMES_PER_RUN = 64
AUDIBLE_SHARE = 5e-5  # -86 dB: under the floor of -80 dB that many tools set, which the networks must remove
_MOST_LIVE_DILATION = 256  # frames
_COST_OF_FEATURES = 0.15  # of a frame's layers

Inputs = Callable[[slice, Array], object]  # fills the planes (channels, time, frequency) of some frames


def as_differences(planes: Array) -> PhaseDifferences:
    """Convert a network's output planes (angle and concentration, hops, time, frequency)."""
    hops = range(1, min(planes.shape[1], planes.shape[3]))
    time, time_confidence = (part[0, :-1].T for part in planes)
    frequency, confidence = ({hop: part[hop, :, :-hop].T for hop in hops} for part in planes)
    return PhaseDifferences(time, frequency, time_confidence, confidence)


def loud_strips(magnitude: Array, share: float, band: slice = slice(None)) -> Array:
    """Return a mask (time, strips of WIDE bins) of the band's strips above this share of the nearby frames' peak."""
    peaks = _strip_peaks(magnitude[:, band])
    runs = np.pad(np.maximum.reduceat(magnitude.max(axis=1), np.arange(0, len(peaks), _FRAMES_PER_RUN)), 1)
    around = np.maximum.reduce([runs[:-2], runs[1:-1], runs[2:]])
    return np.asarray(peaks > share * around.repeat(_FRAMES_PER_RUN)[: len(peaks), None])


def window_strips(magnitude: Array, share: float) -> Array:
    """Return the `loud_strips` of a stream's window, whose magnitude is relative to a recent peak."""
    return _strip_peaks(magnitude) > share


def _strip_peaks(magnitude: Array) -> Array:
    return np.ascontiguousarray(np.maximum.reduceat(magnitude, np.arange(0, magnitude.shape[1], WIDE), axis=1))


def as_gain(output: Array) -> Array:
    return np.asarray(np.exp(output / np.sqrt(1 + np.square(output * (1 / MOST_LOG_GAIN)))))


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
        is_sane = channels > 0 and 1 <= self._n_hops <= WIDE and (self._dilations >= 1).all()
        if not is_sane or [layer.shape for layer in self._layers] != [(n_conditions, *shape) for shape in shapes]:
            raise ValueError("its weights do not fit its architecture")
        self.multiply_adds = sum(  # for one bin
            layer[0].size for name, layer in zip(Layers._fields, self._layers, strict=True) if "bias" not in name
        )

    def __call__(
        self,
        shape: tuple[int, ...],
        stft: STFT,
        conditions: Array,
        inputs: Inputs,
        n_inputs: int | None = None,
        first_bin: int = 0,
        wanted: Array | None = None,
        n_hops: int | None = None,
    ) -> tuple[Array, Array]:
        """Return the planes for `as_differences`, and the extra outputs (n_extras, time, frequency).

        `inputs` gives all input channels, or the first `n_inputs` if the others are zero.
        `wanted` is as in `Chunk`. `n_hops` leaves out the wider hops.
        """
        (n_frames, n_bins), columns = shape, _whole_strips(shape[1])
        layers, shifts = self._prepared(n_bins, stft, conditions, n_inputs, first_bin, n_hops)
        out = _outputs(n_frames, shifts, self._n_extras)
        wanted = np.ones((n_frames, columns // WIDE), bool) if wanted is None else wanted
        spent = np.append(0, np.cumsum(wanted.mean(axis=1) + _COST_OF_FEATURES))
        frame_at = np.searchsorted(spent, np.linspace(0, spent[-1], n_frames + 1))  # for shares of equal work

        def run(start: int, stop: int) -> None:
            self._run(int(frame_at[start]), int(frame_at[stop]), n_bins, inputs, wanted, layers, out)

        in_parallel(run, n_frames, grain=32)
        return out.differences[..., :n_bins], out.extras[..., :n_bins]

    def live(
        self,
        shape: tuple[int, int],
        stft: STFT,
        conditions: Array,
        n_inputs: int | None = None,
        first_bin: int = 0,
        n_hops: int | None = None,
    ) -> "LiveNet":
        """Return the network for a stream whose windows have at most this shape (time, frequency)."""
        layers, shifts = self._prepared(shape[1], stft, conditions, n_inputs, first_bin, n_hops)
        return LiveNet(layers, self._dilations, shifts, self._n_extras, shape)

    def _prepared(
        self, n_bins: int, stft: STFT, conditions: Array, n_inputs: int | None, first_bin: int, n_hops: int | None
    ) -> tuple[Layers, Array]:
        """Return the kernel's weights, and the `shifts` of its `Outputs`."""
        n_hops = min(n_hops or self._n_hops, self._n_hops)
        shifts = np.zeros((n_hops + 1, _whole_strips(n_bins)), np.float32)
        shifts[0, :n_bins] = bin_advance(stft)[first_bin : first_bin + n_bins]
        shifts[1:] = (window_delay(stft) * np.arange(1, n_hops + 1))[:, None] % (2 * np.pi)
        return self._layers_for(conditions, n_inputs, n_hops), shifts

    def _layers_for(self, conditions: Array, n_inputs: int | None, n_hops: int) -> Layers:
        """Blend the weights for these conditions, and arrange them for the kernel. Added channels stay zero."""
        blend = (conditions * self._gain).astype(np.float32)
        stored = Layers._make(np.einsum("c,c...->...", blend, layer) for layer in self._layers)
        outputs = np.r_[: 4 * (n_hops + 1), len(stored.output) - self._n_extras : len(stored.output)]
        return Layers(
            _padded(stored.input[..., :n_inputs].transpose(2, 1, 3, 0)),
            _padded(stored.input_bias),
            _padded(stored.depthwise.transpose(0, 2, 3, 1)),
            _padded(stored.hidden.swapaxes(1, 2), n_axes=2),
            _padded(stored.hidden_bias),
            _padded(stored.mix.swapaxes(1, 2), n_axes=2),
            _padded(stored.output[outputs].T, n_axes=2),
            _padded(stored.output_bias[outputs]),
        )

    def _run(
        self,
        start: int,
        stop: int,
        n_bins: int,
        fill_inputs: Inputs,
        wanted: Array,
        layers: Layers,
        out: Outputs,
    ) -> None:
        n_frames = len(wanted)
        dilations = np.minimum(self._dilations, (n_frames, n_bins))  # all longer ones reach only zeros too
        reach, step = int(dilations[:, 0].sum()), max(_LEAST_FRAMES, _BINS_PER_CHUNK // n_bins)
        rings, scratch = _rings(dilations, n_bins, layers, start - reach), _scratch(layers)
        planes = _input_planes(layers, min(n_frames, step + reach + 2 * _FEATURES_REACH), n_bins)
        for first in range(rings.start, stop + reach, step):
            last = min(stop + reach, first + step)
            # The last layer lags by `reach` frames, and reads PGHI's steps from the inputs.
            low, high = max(0, first - reach - _FEATURES_REACH), min(n_frames, max(0, last) + _FEATURES_REACH)
            fill_inputs(slice(low, high), _inside(planes, high - low, n_bins))
            stream(_chunk(planes, low, wanted, first, last, n_bins), layers, rings, *scratch, out)


class LiveNet:
    """Runs a network on a window that moves along a stream. Each layer's rows before the window stay as they were."""

    def __init__(self, layers: Layers, dilations: Array, shifts: Array, n_extras: int, shape: tuple[int, int]) -> None:
        self._layers, self._shifts, self._n_extras, self._scratch = layers, shifts, n_extras, _scratch(layers)
        dilations = np.minimum(dilations, (_MOST_LIVE_DILATION, shape[1]))
        self._reach = int(dilations[:, 0].sum())
        self._rings = _rings(dilations, shape[1], layers, -2 * self._reach, spare_rows=shape[0])
        self._end, self._n_bins = 0, shape[1]

    def __call__(self, inputs: Inputs, n_given: int, wanted: Array, passed: int) -> tuple[Array, Array]:
        """Return what `StreamedNet` does, for the window that starts after `passed` frames.

        `wanted` covers the window. The `n_given` frames of `inputs` end with it, and may start earlier.
        """
        n_frames, n_bins, planes = len(wanted), self._n_bins, _input_planes(self._layers, n_given, self._n_bins)
        inputs(slice(None), _inside(planes, n_given, n_bins))
        if passed > self._end:  # another network had the frames between
            self._rings.values[:] = 0
        out, self._end = _outputs(n_frames, self._shifts, self._n_extras), passed + n_frames
        chunk = _chunk(planes, n_frames - n_given, wanted, 0, n_frames + self._reach, n_bins)
        stream(chunk, self._layers, Rings(*self._rings[:-1], passed), *self._scratch, out)
        return out.differences[..., :n_bins], out.extras[..., :n_bins]


def _input_planes(layers: Layers, n_frames: int, n_bins: int) -> Array:
    """Make room for the inputs of up to `n_frames`, as (time, channels, frequency) with zeros around them."""
    n_inputs = len(layers.input) // (9 * len(layers.input_bias))
    return np.zeros((n_frames + 2, n_inputs, _whole_strips(n_bins) + WIDE + 2), np.float32)


def _inside(planes: Array, n_frames: int, n_bins: int) -> Array:
    """Return the view (channels, time, frequency) to fill with that many frames, and clear the frame after them."""
    planes[n_frames + 1] = 0
    return planes[1 : n_frames + 1, :, 1 : n_bins + 1].swapaxes(0, 1)


def _chunk(planes: Array, start: int, wanted: Array, first: int, last: int, n_bins: int) -> Chunk:
    _, n_inputs, width = planes.shape
    return Chunk(planes.ravel(), n_inputs, width, start - 1, wanted, first, last, n_bins)


def _outputs(n_frames: int, shifts: Array, n_extras: int) -> Outputs:
    n_planes, columns = shifts.shape
    differences = np.empty((2, n_planes, n_frames, columns), np.float32)
    return Outputs(differences, np.empty((n_extras, n_frames, columns), np.float32), shifts)


def _scratch(layers: Layers) -> tuple[Array, ...]:
    return tuple(aligned_zeros((2, max(len(layers.input_bias), len(layers.output_bias)) * WIDE), np.float32))


def _whole_strips(size: int) -> int:
    return WIDE * -(-size // WIDE)


def _padded(weights: Array, n_axes: int = 1) -> Array:
    """Pad the last axes with zeros to a multiple of WIDE, and flatten."""
    padded = aligned_zeros((*weights.shape[:-n_axes], *map(_whole_strips, weights.shape[-n_axes:])), np.float32)
    padded[tuple(map(slice, weights.shape))] = weights
    return padded.ravel()


def _rings(dilations: Array, n_bins: int, layers: Layers, start: int, spare_rows: int = 0) -> Rings:
    """Make room for the rows that blocks with these dilations (blocks, 2) read. Neighbouring rows share a margin."""
    (frames, bins), channels = np.append(dilations, [[0, 0]], axis=0).T, len(layers.input_bias)
    depths, margin = 2 * frames + 1 + spare_rows * (frames > 0), int(bins.max()) * channels
    row_size = _whole_strips(n_bins) * channels + margin
    layout = np.stack([margin + (depths.cumsum() - depths) * row_size, depths, frames, bins], axis=1)
    return Rings(aligned_zeros((margin + depths.sum() * row_size,), np.float32), layout, row_size, start, 0)
