"""The convolutional network's kernel.

Frames stream through the layers one at a time. Each layer keeps only the few rows that the next one reads,
so the activations stay in cache whatever the input's length. A row is (bins with zero margins, channels).
"""

from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, inline, kernel
from rephase.dsp.products import Matrix, product
from rephase.dsp.simd import (
    LANES,
    WIDE,
    is_less,
    like,
    load_one,
    load_register,
    load_wide,
    maximum,
    minimum,
    sqrt,
    store,
    store_one,
)
from rephase.networks.conv.features import FREQUENCY_STEP, TIME_STEP


class Layers(NamedTuple):
    """The weights for one STFT, each flattened from the shape beside it. Each last axis is a multiple of WIDE."""

    input: Array  # (3 bins, 3 frames, inputs, channels)
    input_bias: Array  # (channels,)
    depthwise: Array  # (blocks, 3 frames, 3 bins, channels)
    hidden: Array  # (blocks, channels, channels)
    hidden_bias: Array  # (blocks, channels)
    mix: Array  # (blocks, channels, channels)
    output: Array  # (channels, outputs)
    output_bias: Array  # (outputs,)


class Chunk(NamedTuple):
    """Frames `first` to `last` for the first layer, of a spectrogram with `n_bins` bins. Later layers lag behind.

    Where `wanted` (time, strips of WIDE bins) is false, the layers give zeros, as they do beyond the edges.
    """

    inputs: Array  # flat (time, n_inputs, width), from frame `origin` and bin -1 on
    n_inputs: int
    width: int
    origin: int
    wanted: Array
    first: int
    last: int
    n_bins: int


class Rings(NamedTuple):
    """Each layer's latest rows."""

    values: Array  # flat
    layout: Array  # for each layer: its first row's bin 0, its number of rows, and the dilations that read it
    row_size: int
    start: int  # the frame that the first layer began with
    passed: int  # the frames before frame 0, whose rows stay as they are


class Outputs(NamedTuple):
    """The arrays that `stream` fills. Their frequency axis is padded to a multiple of WIDE."""

    differences: Array  # (angle and concentration, hops, time, frequency)
    extras: Array  # (the last layer's further outputs, time, frequency)
    shifts: Array  # (hops, frequency): what undoes each difference's normalisation


@kernel
def stream(chunk: Chunk, layers: Layers, rings: Rings, spread: Array, active: Array, out: Outputs) -> None:
    """Advance all layers by a chunk. `spread` and `active` are flat, with room for a strip of the widest layer."""
    n_frames, channels, n_layers = len(chunk.wanted), len(layers.input_bias), len(rings.layout)
    for front in range(chunk.first, chunk.last):
        t = front
        for layer in range(n_layers):
            lag = rings.layout[layer, 2]
            # Past the end, only the rows that the next layer reads are cleared.
            for k in range(0, chunk.n_bins if 0 <= t < n_frames + lag else 0, WIDE):
                count = min(WIDE, chunk.n_bins - k) if t < n_frames and chunk.wanted[t, k // WIDE] else 0
                strip = Matrix(rings.values, _row(rings, layer, t) + k * channels, channels, 1)
                frame = (t - chunk.origin) * chunk.n_inputs * chunk.width + 1 + k
                if count and layer == 0:
                    _input_layer(chunk, layers, frame, count, strip)
                elif count:
                    _block(rings, layers, layer - 1, t, k, count, spread, active, strip)
                for at in range(strip.at + count * channels, strip.at + WIDE * channels, WIDE):
                    store(rings.values, at, like(load_wide(spread, 0), 0))
                if layer == n_layers - 1:
                    _output_layer(layers, strip, count, len(out.shifts), len(out.extras), active, spread)
                    _differences(spread, chunk.inputs, frame, chunk.width, out.shifts, t, k, out.differences)
                    for i in range(len(out.extras)):
                        extra = load_wide(spread, (4 * len(out.shifts) + i) * WIDE)
                        store(out.extras, (i * n_frames + t) * out.extras.shape[2] + k, extra)
            t -= lag
            if 2 * (front - t) > front - rings.start:  # the next layer still lacks rows before this frame
                break


@inline
def _input_layer(chunk: Chunk, layers: Layers, frame: int, count: int, strip: Matrix) -> None:
    """Fill the strip from the 3x3 neighbourhoods of `count` bins, the first of which is at `frame` in the inputs."""
    channels, depth = len(layers.input_bias), 3 * chunk.n_inputs
    for shift in range(3):
        patch = Matrix(chunk.inputs, frame - chunk.n_inputs * chunk.width + shift - 1, 1, chunk.width)
        weights = Matrix(layers.input, shift * depth * channels, channels, 1)
        start = strip if shift else Matrix(layers.input_bias, 0, 0, 1)
        product(patch, weights, start, 0.0 if shift == 2 else -np.inf, strip, (count, depth, channels))


@inline
def _block(
    rings: Rings, layers: Layers, block: int, t: int, k: int, count: int, spread: Array, active: Array, strip: Matrix
) -> None:
    """Fill the strip with a residual block's result for `count` bins from k on."""
    channels = len(layers.input_bias)
    at, shape = block * channels * channels, (count, channels, channels)
    filtered, hidden = Matrix(spread, 0, channels, 1), Matrix(active, 0, channels, 1)
    _depthwise(rings, block, t, k, count, layers.depthwise, channels, spread)
    bias = Matrix(layers.hidden_bias, block * channels, 0, 1)
    product(filtered, Matrix(layers.hidden, at, channels, 1), bias, 0.0, hidden, shape)
    residual = Matrix(rings.values, _row(rings, block, t) + k * channels, channels, 1)
    product(hidden, Matrix(layers.mix, at, channels, 1), residual, -np.inf, strip, shape)


@inline
def _row(rings: Rings, layer: int, t: int) -> int:
    """Return where bin 0 of this layer's frame t is."""
    return int(rings.layout[layer, 0] + (t + rings.passed) % rings.layout[layer, 1] * rings.row_size)


@helper
def _depthwise(rings: Rings, block: int, t: int, k: int, count: int, taps: Array, channels: int, out: Array) -> None:
    """Filter `count` bins from k on of the block's input, into `out` (bins, channels)."""
    frames, step, rows = rings.layout[block, 2], rings.layout[block, 3] * channels, rings.values
    before, now, after = _row(rings, block, t - frames), _row(rings, block, t), _row(rings, block, t + frames)
    for c in range(0, channels, LANES):  # so that the nine taps stay in registers
        early = _three(taps, (9 * block + 1) * channels + c, channels)
        middle = _three(taps, (9 * block + 4) * channels + c, channels)
        late = _three(taps, (9 * block + 7) * channels + c, channels)
        for i in range(count):
            at = (k + i) * channels + c
            total = _dot(_three(rows, before + at, step), early) + _dot(_three(rows, now + at, step), middle)
            store(out, i * channels + c, total + _dot(_three(rows, after + at, step), late))


@inline
def _three(values: Array, at: int, step: int) -> tuple[Any, Any, Any]:
    return load_register(values, at - step), load_register(values, at), load_register(values, at + step)


@inline
def _dot(a: tuple[Any, Any, Any], b: tuple[Any, Any, Any]) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _output_layer(
    layers: Layers, strip: Matrix, count: int, n_hops: int, n_extras: int, found: Array, out: Array
) -> None:
    """Write the outputs of `count` bins to `out` (outputs, WIDE). Further bins get PGHI's steps, and zeros."""
    n_outputs, channels = len(layers.output_bias), len(layers.input_bias)
    weights, bias = Matrix(layers.output, 0, n_outputs, 1), Matrix(layers.output_bias, 0, 0, 1)
    product(strip, weights, bias, -np.inf, Matrix(found, 0, n_outputs, 1), (count, channels, n_outputs))
    for output in range(4 * n_hops + n_extras):
        store(out, output * WIDE, like(load_wide(out, 0), output % 4 == 2 and output < 4 * n_hops))
        for i in range(count):
            store_one(out, output * WIDE + i, load_one(found, i * n_outputs + output))


@helper
def _differences(raw: Array, inputs: Array, k: int, width: int, shifts: Array, t: int, column: int, out: Array) -> None:
    """Turn the last layer's outputs and PGHI's steps into angles and concentrations, for WIDE bins.

    Input channel c of those bins starts at inputs[k + c * width].
    """
    _, n_outputs, n_frames, n_columns = out.shape
    cos, sin = load_wide(inputs, TIME_STEP * width + k), load_wide(inputs, (TIME_STEP + 1) * width + k)
    for hop in range(n_outputs):
        if hop:
            at = FREQUENCY_STEP * width + k + hop - 1
            next_cos, next_sin = load_wide(inputs, at), load_wide(inputs, at + width)
            cos, sin = (
                (next_cos, next_sin) if hop == 1 else (cos * next_cos - sin * next_sin, cos * next_sin + sin * next_cos)
            )
        turning_x, turning_y = load_wide(raw, (4 * hop + 2) * WIDE), load_wide(raw, (4 * hop + 3) * WIDE)
        x = load_wide(raw, 4 * hop * WIDE) + turning_x * cos - turning_y * sin
        y = load_wide(raw, (4 * hop + 1) * WIDE) + turning_x * sin + turning_y * cos
        angle = _angle(x, y) + load_wide(shifts, hop * n_columns + column)
        power, to = x * x + y * y, (hop * n_frames + t) * n_columns + column
        store(out, to, angle - is_less(np.pi, angle) * (2 * np.pi) + is_less(angle, -np.pi) * (2 * np.pi))
        store(out, to + n_outputs * n_frames * n_columns, sqrt(power * (1 + power)))


@inline
def _angle(x: Any, y: Any) -> Any:
    """atan2(y, x) to 2e-5 rad, by the polynomial 4.4.47 of Abramowitz and Stegun."""
    across, up = maximum(x, 0 - x), maximum(y, 0 - y)
    larger = maximum(maximum(across, up), 1e-30)
    ratio = minimum(across, up) / larger
    square = ratio * ratio
    angle = ratio * (0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351))))
    angle += is_less(across, up) * (np.pi / 2 - 2 * angle)
    angle += is_less(x, 0) * (np.pi - 2 * angle)
    return angle * (1 - 2 * is_less(y, 0))
