"""The kernels behind `Tiling`, which says what a tile is. Each vector holds one sample or bin of several frames."""

from typing import Any, NamedTuple

import numpy as np

from rephase.dsp import atomics, fft
from rephase.dsp.arrays import Array
from rephase.dsp.fft import load_element
from rephase.dsp.jit import helper, inline, kernel
from rephase.dsp.simd import LANES, like, load_one, load_register, minimum, power, sqrt, store, store_one

BLOCK = fft.ELEMENT  # frames that one FFT transforms
_PATIENCE = 100_000  # looks at the counters: a few milliseconds


class Grid(NamedTuple):
    taps: Array
    plan: fft.Plan
    gain: Array  # tiles of one over the windows' energy
    copies: Array  # padding that repeats the signal: rows of (tile, row, column, the source's row and column)
    frames_per_tile: int
    n_frames: int


class Target(NamedTuple):
    """Both are (block of BLOCK frames, values of a frame, BLOCK). `fixed` is complex, and may be empty."""

    magnitude: Array
    fixed: Array


class Bands(NamedTuple):
    """A mel spectrogram to fit, and its sparse bank. Band m has the entries starts[m] to starts[m + 1]."""

    levels: Array  # (block of BLOCK frames, bands, BLOCK): the bank times the magnitude to `power`
    most_gain: Array  # in that shape: the highest factor on each level
    power: float
    starts: Array
    bins: Array  # of each entry
    weights: Array  # (entries, 2): the bin's weight in the band, and the band's share in the bin's gain


class Inertia(NamedTuple):
    """Of accelerated Griffin-Lim, whose other forms are special cases."""

    alpha: float = 0.0
    beta: float = 0.0
    gamma: float = 1.0


class Schedule(NamedTuple):
    """What the threads of `iterate` share."""

    n_iter: int
    done: Array  # each tile's iterations, and last the number of turns that were taken
    rims: Array  # (iteration's parity, tile, first or last, columns, rows): what neighbouring tiles must add


class Scratch(NamedTuple):
    """One thread's working space. The first three have a vector for each of the FFT's elements, and two more."""

    data: Array
    bins: Array
    gains: Array
    tile: Array


@kernel
def convert(start: int, stop: int, tiles: Array, parts: Array, is_forward: bool, grid: Grid, scratch: Scratch) -> None:
    """From tiles[start:stop] to their frames of a spectrum, or back. `parts` is (time, real and imaginary parts)."""
    data, bins, plan = scratch.data, scratch.bins, grid.plan
    for index in range(start, stop):
        tile, first = tiles[index], index * grid.frames_per_tile
        if not is_forward:
            _clear(tile)
        for frame in range(first, min(first + grid.frames_per_tile, grid.n_frames), BLOCK):
            if is_forward:
                _cut_frames(tile, frame - first, grid.taps, data)
            else:
                _read(parts, frame, bins)
                _combine(bins, plan.position, data)
            fft.transform(data, plan.passes, plan.twiddles, plan.chirp, is_forward, bins)
            if is_forward:
                _separate(data, plan.position, bins)
                _write(bins, frame, parts)
            else:
                _add_frames(data, grid.taps, frame - first, tile)


@kernel
def iterate(
    state: Array,
    schedule: Schedule,
    inertia: Inertia,
    grid: Grid,
    target: Target | None,
    bands: Bands | None,
    scratch: Scratch,
) -> None:
    """Griffin-Lim towards `target` or `bands`. state[i] is a tile of c, joined only at first, and those of t and d.

    Any number of threads may call this at once. They take turns, each one iteration of one tile, in order.
    """
    data, total, plan = scratch.data, scratch.tile, grid.plan
    for _ in range(schedule.n_iter * len(state)):
        turn = _next_turn(schedule.done, schedule.n_iter)
        if turn < 0:
            return
        iteration, index = turn // len(state), turn % len(state)
        tile, first = state[index, 0], index * grid.frames_per_tile
        if iteration:
            _add_rims(schedule.rims, (iteration - 1) % 2, index, tile)
        if iteration and not 0 < index < len(state) - 2:
            _pad(grid.copies, index, tile)
        _clear(total)
        for frame in range(first, min(first + grid.frames_per_tile, grid.n_frames), BLOCK):
            _cut_frames(tile, frame - first, grid.taps, data)
            for step in range(2):  # with two calls, the FFT would be inlined and compiled twice
                fft.transform(data, plan.passes, plan.twiddles, plan.chirp, step == 0, scratch.bins)
                if target is not None and step == 0:
                    _impose(data, plan.position, target, frame // BLOCK)
                if bands is not None and step == 0:
                    _separate(data, plan.position, scratch.bins)
                    _fit_bands(scratch.bins, len(plan.position) // 2 + 1, bands, frame // BLOCK, scratch.gains)
                    _combine(scratch.bins, plan.position, data)
            _add_frames(data, grid.taps, frame - first, total)
        _extrapolate(total, grid.gain, state, index, inertia)
        _keep_rims(tile, schedule.rims, iteration % 2, index)
        atomics.swap_if(schedule.done, index, iteration, iteration + 1)


@helper
def _next_turn(done: Array, n_iter: int) -> int:
    """-1 at the end, or if a neighbour is long overdue. The thread that holds it up then goes on alone."""
    n_tiles = len(done) - 1
    for _ in range(_PATIENCE):
        turn = atomics.read(done, n_tiles)
        iteration, index = turn // n_tiles, turn % n_tiles
        if iteration == n_iter:
            break
        is_ready = True
        for near in range(index - (index > 0), index + 1 + (index + 1 < n_tiles)):
            is_ready &= atomics.read(done, near) >= iteration
        if is_ready and atomics.swap_if(done, n_tiles, turn, turn + 1) == turn:
            return turn
    return -1


@helper
def _clear(tile: Array) -> None:
    for i in range(tile.size):
        store_one(tile, i, 0)


@helper
def _keep_rims(tile: Array, rims: Array, parity: int, index: int) -> None:
    (_, n_tiles, _, halo, n_rows), width = rims.shape, tile.shape[1]
    for rim in range(2 * halo):
        at, column = ((parity * n_tiles + index) * 2 * halo + rim) * n_rows, rim + (rim >= halo) * (width - 2 * halo)
        for row in range(n_rows):
            store_one(rims, at + row, load_one(tile, row * width + column))


@helper
def _add_rims(rims: Array, parity: int, index: int, tile: Array) -> None:
    """Add the last columns of the tile before to this one's first, and the first of the tile after to its last."""
    (_, n_tiles, _, halo, n_rows), width = rims.shape, tile.shape[1]
    for rim in range(0 if index else halo, 2 * halo if index + 1 < n_tiles else halo):
        column, source = (rim, rim - halo) if rim < halo else (rim + width - 2 * halo, rim + halo)
        at = ((parity * n_tiles + index) * 2 * halo + source) * n_rows
        for row in range(n_rows):
            store_one(tile, row * width + column, load_one(tile, row * width + column) + load_one(rims, at + row))


@helper
def _pad(copies: Array, index: int, tile: Array) -> None:
    for i in range(len(copies)):
        if copies[i, 0] == index:
            tile[copies[i, 1], copies[i, 2]] = tile[copies[i, 3], copies[i, 4]]


@helper
def _extrapolate(total: Array, gain: Array, state: Array, index: int, inertia: Inertia) -> None:
    """Update state[index] from `total`, the sum of its windowed frames."""
    size, kind = total.size, total.dtype.type
    alpha, beta, gamma, keep = kind(inertia.alpha), kind(inertia.beta), kind(inertia.gamma), kind(1 - inertia.gamma)
    current, previous, ahead = 3 * index * size, (3 * index + 1) * size, (3 * index + 2) * size
    for i in range(size):
        relaxed = keep * load_one(state, ahead + i) + gamma * (load_one(total, i) * load_one(gain, index * size + i))
        change = relaxed - load_one(state, previous + i)
        store_one(state, current + i, relaxed + alpha * change)
        store_one(state, ahead + i, relaxed + beta * change)
        store_one(state, previous + i, relaxed)


@helper
def _impose(data: Array, position: Array, target: Target, block: int) -> None:
    """`_separate`, the new magnitude and `_combine` in one pass."""
    n_fft, n_bins = len(position), target.magnitude.shape[1]
    for k in range(n_bins):
        here, mirror = position[np.uintp(k)], position[np.uintp(n_fft - k if k else 0)]
        (real, imag), (mirror_real, mirror_imag) = fft.get(data, here), fft.get(data, mirror)
        at = (block * n_bins + k) * BLOCK
        a_real, a_imag = _imposed(real + mirror_real, imag - mirror_imag, target, at, 0)
        b_real, b_imag = _imposed(imag + mirror_imag, mirror_real - real, target, at, LANES)
        if here == mirror:
            fft.put(data, here, a_real, b_real)
        else:
            fft.put(data, here, a_real - b_imag, b_real + a_imag)
            fft.put(data, mirror, a_real + b_imag, b_real - a_imag)


@inline
def _imposed(real: Any, imag: Any, target: Target, at: int, half: int) -> tuple[Any, Any]:
    scale = load_register(target.magnitude, at + half) / sqrt(real * real + (imag * imag + 1e-36))
    real, imag = real * scale, imag * scale
    if target.fixed.size:
        real += load_register(target.fixed, 2 * at + half)
        imag += load_register(target.fixed, 2 * at + BLOCK + half)
    return real, imag


@helper
def _fit_bands(bins: Array, n_bins: int, bands: Bands, block: int, gains: Array) -> None:
    """Scale `bins` by the ratios of the wanted levels to their own. `gains` gets each bin's power, then its gain."""
    n_bands = len(bands.starts) - 1
    for at in range(0, 2 * n_bins * BLOCK, 2 * BLOCK):
        real, imag = load_element(bins, at), load_element(bins, at + BLOCK)
        store(gains, at, _raised(real * real + (imag * imag + 1e-36), bands.power / 2))
        store(gains, at + BLOCK, like(real, 0))
    for band in range(n_bands):
        entries, at = range(bands.starts[band], bands.starts[band + 1]), (block * n_bands + band) * BLOCK
        level = like(load_element(gains, 0), 1e-30)
        for i in entries:
            level += load_element(gains, 2 * load_one(bands.bins, i) * BLOCK) * load_one(bands.weights, 2 * i)
        gain = minimum(load_element(bands.levels, at) / level, load_element(bands.most_gain, at))
        for i in entries:
            to = (2 * load_one(bands.bins, i) + 1) * BLOCK
            store(gains, to, load_element(gains, to) + gain * load_one(bands.weights, 2 * i + 1))
    for at in range(0, 2 * n_bins * BLOCK, 2 * BLOCK):
        gain = _raised(load_element(gains, at + BLOCK), 1 / bands.power)
        store(bins, at, load_element(bins, at) * gain)
        store(bins, at + BLOCK, load_element(bins, at + BLOCK) * gain)


@inline
def _raised(base: Any, exponent: float) -> Any:
    return base if exponent == 1 else sqrt(base) if exponent == 0.5 else power(base, exponent)


@helper
def _cut_frames(tile: Array, column: int, taps: Array, data: Array) -> None:
    hop, width = tile.shape
    for first in range(0, len(taps), hop):
        for row in range(min(hop, len(taps) - first)):
            store(data, (first + row) * BLOCK, load_element(tile, row * width + column) * taps[np.uintp(first + row)])
        column += 1


@helper
def _add_frames(data: Array, taps: Array, column: int, tile: Array) -> None:
    hop, width = tile.shape
    factor = like(load_element(data, 0), 1 / len(taps))
    for first in range(0, len(taps), hop):
        for row in range(min(hop, len(taps) - first)):
            frames = load_element(data, (first + row) * BLOCK) * (factor * taps[np.uintp(first + row)])
            store(tile, row * width + column, load_element(tile, row * width + column) + frames)
        column += 1


# Each bin of `bins` is BLOCK real parts, then BLOCK imaginary parts.
@helper
def _separate(data: Array, position: Array, bins: Array) -> None:
    """The spectra of the real frames a and b, from that of a + j b."""
    n_fft = len(position)
    for k in range(n_fft // 2 + 1):
        real, imag = fft.get(data, position[np.uintp(k)])
        mirror_real, mirror_imag = fft.get(data, position[np.uintp(n_fft - k if k else 0)])
        fft.put(bins, 2 * k, (real + mirror_real) * 0.5, (imag + mirror_imag) * 0.5)
        fft.put(bins, 2 * k + 1, (imag - mirror_imag) * 0.5, (mirror_real - real) * 0.5)


@helper
def _combine(bins: Array, position: Array, data: Array) -> None:
    n_fft = len(position)
    for k in range(n_fft // 2 + 1):
        (a_real, b_real), (a_imag, b_imag) = fft.get(bins, 2 * k), fft.get(bins, 2 * k + 1)
        if k == 0 or 2 * k == n_fft:
            fft.put(data, position[np.uintp(k)], a_real, b_real)
        else:
            fft.put(data, position[np.uintp(k)], a_real - b_imag, b_real + a_imag)
            fft.put(data, position[np.uintp(n_fft - k)], a_real + b_imag, b_real - a_imag)


@helper
def _read(parts: Array, first: int, bins: Array) -> None:
    n_frames, size = parts.shape
    for i in range(size):
        for lane in range(BLOCK):
            value = load_one(parts, (first + lane) * size + i) if first + lane < n_frames else parts.dtype.type(0)
            store_one(bins, i * BLOCK + lane, value)


@helper
def _write(bins: Array, first: int, parts: Array) -> None:
    n_frames, size = parts.shape
    for i in range(size):
        for lane in range(min(BLOCK, n_frames - first)):
            store_one(parts, (first + lane) * size + i, load_one(bins, i * BLOCK + lane))
