"""The convolutional network's kernel.

Frames stream through the layers one at a time. Each layer keeps only the few rows that the next one reads,
so the activations stay in cache whatever the input's length. A row is (channels, bins with zero margins).
"""

from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, inline, kernel
from rephase.dsp.simd import WIDE, is_less, like, load_wide, maximum, sqrt, store
from rephase.networks.conv.features import FREQUENCY_STEP, TIME_STEP

OUTPUTS_AT_ONCE = 4  # every layer needs a multiple of so many outputs, which `_dense` computes together


class Layers(NamedTuple):
    """The weights for one STFT, by their names in a model file."""

    input: Array
    input_bias: Array
    depthwise: Array
    hidden: Array
    hidden_bias: Array
    mix: Array
    output: Array
    output_bias: Array


class Chunk(NamedTuple):
    """Frames `first` to `last` of a spectrogram of `n_frames` by `n_bins`. inputs[0] is frame `origin`.

    Where `wanted` (time, strips of WIDE bins) is false, the layers give zeros, as they do beyond the edges.
    """

    inputs: Array
    wanted: Array
    first: int
    last: int
    origin: int
    n_frames: int
    n_bins: int
    margin: int


class Outputs(NamedTuple):
    """The arrays that `stream` fills. Their frequency axis is padded to a multiple of WIDE."""

    differences: Array  # (angle and concentration, hops, time, frequency)
    extras: Array  # (the last layer's further outputs, time, frequency)
    shifts: Array  # (hops, frequency): what undoes each difference's normalisation


@kernel
def stream(chunk: Chunk, layers: Layers, dilations: Array, rows: Array, scratch: Array, out: Outputs) -> None:
    """Fill the chunk's frames of `out`. rows[i] is a ring buffer of layer i's rows."""
    inputs, wanted, first, last, origin, n_frames, n_bins, margin = chunk
    n_blocks, n_inputs, (_, depth, channels, width) = len(dilations), inputs.shape[1], rows.shape
    reach, strips = dilations[:, 0].sum(), range(margin, margin + n_bins, WIDE)
    patch, packed = np.empty(9 * n_inputs, np.int64), np.arange(channels) * WIDE
    for i in range(len(patch)):
        patch[i] = ((i // (3 * n_inputs) - 1) * n_inputs + i % n_inputs) * width + i // n_inputs % 3 - 1
    by_row, no_bias = np.arange(channels) * width, np.zeros(channels, np.float32)
    spread, active, source, first_weights = scratch[0], scratch[1], inputs.ravel(), layers.input.ravel()
    is_filled = np.ones((len(rows), depth, len(strips)), np.bool_)
    for front in range(first - reach, last + reach):
        t, needed = front, reach
        for layer in range(n_blocks + 1):
            if layer:
                t, needed = t - dilations[layer - 1, 0], needed - dilations[layer - 1, 0]
            if t < first - needed:
                break
            row = rows[layer, t % depth].ravel()
            if not 0 <= t < n_frames:
                row[:] = 0
                continue
            block, before = max(0, layer - 1), rows[max(0, layer - 1)]
            taps, bias = layers.depthwise[block], layers.hidden_bias[block]
            hidden, mix = layers.hidden[block].ravel(), layers.mix[block].ravel()
            for strip, k in enumerate(strips):
                was_filled, is_filled[layer, t % depth, strip] = is_filled[layer, t % depth, strip], wanted[t, strip]
                if not wanted[t, strip]:
                    for c in range(channels * was_filled):
                        store(row, c * width + k, like(load_wide(row, 0), 0))
                elif layer == 0:
                    at = (t - origin) * n_inputs * width + k
                    _dense(source, at, patch, first_weights, layers.input_bias, 0.0, row, k, width)
                else:
                    _depthwise(before, t, dilations[block, 0], k, dilations[block, 1], taps, spread)
                    _dense(spread, 0, packed, hidden, bias, 0.0, active, 0, WIDE)
                    _dense(active, 0, packed, mix, no_bias, -np.inf, spread, 0, WIDE)
                    for c in range(channels):
                        residual = load_wide(before, ((t % depth) * channels + c) * width + k)
                        store(row, c * width + k, residual + load_wide(spread, c * WIDE))
            rows[layer, t % depth, :, margin + n_bins : margin + n_bins + WIDE] = 0
            if layer == n_blocks:
                last_weights, frame = layers.output.ravel(), inputs[t - origin]
                for strip, k in enumerate(strips):
                    if wanted[t, strip]:
                        _dense(row, k, by_row, last_weights, layers.output_bias, -np.inf, active, 0, WIDE)
                    else:  # PGHI's steps, with little confidence
                        for i in range(len(layers.output_bias)):
                            store(active, i * WIDE, like(load_wide(row, 0), i % 4 == 2))
                    _differences(active, frame, k, out.shifts, t, k - margin, out.differences)
                    for i in range(len(out.extras)):
                        output = load_wide(active, (4 * len(out.shifts) + i) * WIDE)
                        store(out.extras, (i * n_frames + t) * out.extras.shape[2] + k - margin, output)


@helper
def _dense(
    source: Array,
    at: int,
    offsets: Array,
    weights: Array,
    bias: Array,
    floor: float,
    out: Array,
    to: int,
    stride: int,
) -> None:
    """Store max(weights @ source + bias, floor) for WIDE bins. Four outputs at a time keep the multipliers busy."""
    count, any_vector = np.uintp(len(offsets)), load_wide(source, at)
    for o in range(0, len(bias), OUTPUTS_AT_ONCE):
        a, b = like(any_vector, bias[o]), like(any_vector, bias[o + 1])
        c, d = like(any_vector, bias[o + 2]), like(any_vector, bias[o + 3])
        w = np.uintp(o) * count
        for i in range(count):
            x = load_wide(source, at + offsets[i])
            a, b = a + x * weights[w + i], b + x * weights[w + i + count]
            c, d = c + x * weights[w + i + count + count], d + x * weights[w + i + count + count + count]
        store(out, to + o * stride, maximum(a, floor))
        store(out, to + (o + 1) * stride, maximum(b, floor))
        store(out, to + (o + 2) * stride, maximum(c, floor))
        store(out, to + (o + 3) * stride, maximum(d, floor))


@inline
def _three_taps(ring: Array, at: int, step: int, taps: Array, c: int, row: int) -> Any:
    below, here, above = load_wide(ring, at - step), load_wide(ring, at), load_wide(ring, at + step)
    return below * taps[c, row, 0] + here * taps[c, row, 1] + above * taps[c, row, 2]


@helper
def _depthwise(ring: Array, t: int, frame_step: int, k: int, bin_step: int, taps: Array, out: Array) -> None:
    depth, channels, width = ring.shape
    size = channels * width
    before, now, after = (
        (t - frame_step) % depth * size + k,
        t % depth * size + k,
        (t + frame_step) % depth * size + k,
    )
    for c in range(channels):
        total = _three_taps(ring, before + c * width, bin_step, taps, c, 0)
        total += _three_taps(ring, now + c * width, bin_step, taps, c, 1)
        store(out, c * WIDE, total + _three_taps(ring, after + c * width, bin_step, taps, c, 2))


@helper
def _differences(raw: Array, inputs: Array, k: int, shifts: Array, t: int, column: int, out: Array) -> None:
    """Turn the last layer's outputs and PGHI's steps into angles and concentrations, for WIDE bins."""
    _, n_outputs, n_frames, n_columns = out.shape
    width = inputs.shape[1]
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
    ratio = (0 - maximum(0 - across, 0 - up)) / larger
    square = ratio * ratio
    angle = ratio * (0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351))))
    angle += is_less(across, up) * (np.pi / 2 - 2 * angle)
    angle += is_less(x, 0) * (np.pi - 2 * angle)
    return angle * (1 - 2 * is_less(y, 0))
