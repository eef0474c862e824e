"""The convolutional network's prediction, without torch.

Frames stream through the layers one at a time. Each layer keeps only the few rows that the next one reads,
so the activations stay in cache whatever the input's length. A row is (channels, bins with zero margins).
"""

from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, aligned_zeros
from rephase.dsp.differences import PhaseDifferences, bin_advance, window_delay
from rephase.dsp.jit import helper, inline, kernel
from rephase.dsp.simd import WIDE, is_less, like, load_wide, maximum, sqrt, store
from rephase.dsp.stft import STFT
from rephase.dsp.threads import in_parallel
from rephase.networks.conv import features
from rephase.networks.conv.features import FREQUENCY_STEP, N_CONDITIONS, N_INPUTS, TIME_STEP
from rephase.networks.model_file import ModelFile
from rephase.solvers.problem import Problem

_BINS_PER_CHUNK = 2**18  # bounds the memory of the input features
_LAYERS = ("input", "input_bias", "depthwise", "hidden", "hidden_bias", "mix", "output", "output_bias")


class ConvPredictor:
    def __init__(self, model: ModelFile) -> None:
        self._dilations = np.array(model.architecture["dilations"], np.int64).reshape(-1, 2)
        self._n_hops, channels = int(model.architecture["n_hops"]), int(model.architecture["channels"])
        self._layers = [model.weights[f"layers.{name}"].astype(np.float32) for name in _LAYERS]
        self._gain = model.weights["condition_gain"].reshape(N_CONDITIONS)
        # The kernel checks no bounds, so a damaged file must not get that far.
        blocks, outputs, square = len(self._dilations), 4 * (self._n_hops + 1), (channels, channels)
        shapes = [(channels, 3, 3, N_INPUTS), (channels,), (blocks, channels, 3, 3), (blocks, *square)]
        shapes += [(blocks, channels), (blocks, *square), (outputs, channels), (outputs,)]
        is_sane = (
            channels % 4 == 0
            and 1 <= self._n_hops <= WIDE
            and 1 <= self._dilations.min() <= self._dilations.max() <= 256
        )
        if not is_sane or [layer.shape for layer in self._layers] != [(N_CONDITIONS, *shape) for shape in shapes]:
            raise ValueError("its weights do not fit its architecture")

    def check(self, stft: STFT, sr: float | None) -> None:
        """Any STFT and rate will do."""

    def __call__(self, problem: Problem) -> PhaseDifferences:
        stft, magnitude = problem.stft, problem.frames
        n_frames, n_bins = magnitude.shape
        blend = (features.conditions(stft, problem.mel is not None) * self._gain).astype(np.float32)
        weights = tuple(np.einsum("c,c...->...", blend, layer) for layer in self._layers)
        strips = -(-n_bins // WIDE)
        shifts = np.zeros((self._n_hops + 1, strips * WIDE), np.float32)
        shifts[0, :n_bins] = bin_advance(stft)
        shifts[1:] = (window_delay(stft) * np.arange(1, self._n_hops + 1))[:, None] % (2 * np.pi)
        out = np.empty((2, self._n_hops + 1, n_frames, strips * WIDE), np.float32)
        in_parallel(self._run, n_frames, magnitude, stft, weights, shifts, out, grain=32)
        hops = range(1, min(self._n_hops + 1, n_bins))
        time, time_confidence = (part[0, :-1, :n_bins].T for part in out)
        frequency, confidence = ({hop: part[hop, :, : n_bins - hop].T for hop in hops} for part in out)
        return PhaseDifferences(time, frequency, time_confidence, confidence)

    def _run(
        self, start: int, stop: int, magnitude: Array, stft: STFT, weights: Any, shifts: Array, out: Array
    ) -> None:
        n_frames, n_bins = magnitude.shape
        margin = WIDE * -(-self._dilations[:, 1].max() // WIDE)
        width = out.shape[-1] + 2 * margin
        width += WIDE * (width // WIDE % 2 == 0)  # an odd number of cache lines spreads the channels over the cache
        reach, step = 1 + self._dilations[:, 0].sum(), max(64, _BINS_PER_CHUNK // n_bins)
        depth = 2 * self._dilations[:, 0].max() + 1
        rows = aligned_zeros((len(self._dilations) + 1, depth, len(weights[1]), width), np.float32)
        scratch = aligned_zeros((2, max(len(weights[1]), len(weights[-1])) * WIDE), np.float32)
        for first in range(start, stop, step):
            last = min(stop, first + step)
            low, high = (
                max(0, first - reach - 2),
                min(n_frames, last + reach + 2),
            )  # 2: the features' own reach
            inputs = aligned_zeros((high - low + 2, N_INPUTS, width), np.float32)
            inputs[1:-1, :, margin : margin + n_bins] = features.inputs(magnitude[low:high], stft).swapaxes(0, 1)
            sizes = first, last, low - 1, n_frames, n_bins, margin
            _stream(inputs, *sizes, self._dilations, *weights, shifts, rows, *scratch, out)


@kernel
def _stream(
    inputs: Array,
    first: int,
    last: int,
    origin: int,
    n_frames: int,
    n_bins: int,
    margin: int,
    dilations: Array,
    input_weights: Array,
    input_bias: Array,
    depthwise: Array,
    hidden: Array,
    hidden_bias: Array,
    mix: Array,
    output: Array,
    output_bias: Array,
    shifts: Array,
    rows: Array,
    spread: Array,
    active: Array,
    out: Array,
) -> None:
    """Fill frames `first` to `last` of `out`. inputs[0] is frame `origin`; rows[i] is a ring of layer i's rows."""
    n_blocks, depth, channels, width = len(dilations), rows.shape[1], rows.shape[2], rows.shape[3]
    reach, strips = dilations[:, 0].sum(), range(margin, margin + n_bins, WIDE)
    patch, packed = np.empty(9 * N_INPUTS, np.int64), np.arange(channels) * WIDE
    for i in range(len(patch)):
        patch[i] = ((i // (3 * N_INPUTS) - 1) * N_INPUTS + i % N_INPUTS) * width + i // N_INPUTS % 3 - 1
    by_row, no_bias = np.arange(channels) * width, np.zeros(channels, np.float32)
    for front in range(first - reach, last + reach):
        t, needed = front, reach
        for layer in range(n_blocks + 1):
            if layer:
                t, needed = t - dilations[layer - 1, 0], needed - dilations[layer - 1, 0]
            if t < first - needed:
                break
            row = rows[layer, t % depth]
            if not 0 <= t < n_frames:
                row[:] = 0
                continue
            for k in strips:
                if layer == 0:
                    at = (t - origin) * N_INPUTS * width + k
                    _dense(
                        inputs.ravel(),
                        at,
                        patch,
                        input_weights.ravel(),
                        input_bias,
                        0.0,
                        row.ravel(),
                        k,
                        width,
                    )
                    continue
                block, before = layer - 1, rows[layer - 1]
                _depthwise(before, t, dilations[block, 0], k, dilations[block, 1], depthwise[block], spread)
                _dense(spread, 0, packed, hidden[block].ravel(), hidden_bias[block], 0.0, active, 0, WIDE)
                _dense(active, 0, packed, mix[block].ravel(), no_bias, -np.inf, spread, 0, WIDE)
                for c in range(channels):
                    residual = load_wide(before, ((t % depth) * channels + c) * width + k)
                    store(row, c * width + k, residual + load_wide(spread, c * WIDE))
            row[:, margin + n_bins : margin + n_bins + WIDE] = 0
            if layer == n_blocks:
                for k in strips:
                    _dense(row.ravel(), k, by_row, output.ravel(), output_bias, -np.inf, active, 0, WIDE)
                    _differences(active, inputs[t - origin], k, shifts, t, k - margin, out)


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
    """max(weights @ source + bias, floor) for WIDE bins. Four outputs at a time keep the multipliers busy."""
    count, any_vector = np.uintp(len(offsets)), load_wide(source, at)
    for o in range(0, len(bias), 4):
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
    """The network's last step: angles and concentrations from its vectors and PGHI's steps."""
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
