"""The kernels behind `Tiling`, which says what a tile is. Each vector holds one sample or bin of several frames."""

from typing import Any, NamedTuple

import numpy as np

from rephase.dsp import atomics, fft
from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, inline, kernel
from rephase.dsp.simd import LANES, WIDE, like, load, load_wide, sqrt, store

_PATIENCE = 100_000  # looks at the counters: a few milliseconds


class Grid(NamedTuple):
    taps: Array
    plan: fft.Plan
    gain: Array  # tiles of one over the windows' energy
    copies: Array  # padding that repeats the signal: rows of (tile, row, column, the source's row and column)
    frames_per_tile: int
    n_frames: int


class Target(NamedTuple):
    """Both are (block of WIDE frames, values of a frame, WIDE). `fixed` is complex, and may be empty."""

    magnitude: Array
    fixed: Array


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


@kernel
def convert(start: int, stop: int, tiles: Array, spectrum: Array, is_forward: bool, grid: Grid, scratch: Array) -> None:
    """From tiles[start:stop] to their frames of `spectrum`, or back."""
    data, bins = scratch[0], scratch[1]
    for index in range(start, stop):
        tile, first = tiles[index], index * grid.frames_per_tile
        if not is_forward:
            tile[:] = 0
        for frame in range(first, min(first + grid.frames_per_tile, grid.n_frames), WIDE):
            if is_forward:
                _cut_frames(tile, frame - first, grid.taps, data)
            else:
                _read(spectrum, frame, bins)
                _combine(bins, grid.plan.position, data)
            fft.transform(data, grid.plan, is_forward, bins)
            if is_forward:
                _separate(data, grid.plan.position, bins)
                _write(bins, frame, spectrum)
            else:
                _add_frames(data, grid.taps, 1 / len(grid.taps), frame - first, tile)
        if not is_forward:
            samples, gain = tile.ravel(), grid.gain[index].ravel()
            for i in range(len(samples)):
                samples[i] *= gain[i]


@kernel
def iterate(state: Array, schedule: Schedule, inertia: Inertia, grid: Grid, target: Target, scratch: Array) -> None:
    """Griffin-Lim. state[i] is a tile of c, joined at first but not at the end, and those of t and d.

    Any number of threads may call this at once. They take turns, each one iteration of one tile, in order.
    """
    data, spare, total = scratch[0], scratch[1], np.empty(grid.gain.shape[1:], grid.gain.dtype)
    for _ in range(schedule.n_iter * len(state)):
        turn = _next_turn(schedule)
        if turn < 0:
            return
        iteration, index = turn // len(state), turn % len(state)
        tile, first = state[index, 0], index * grid.frames_per_tile
        if iteration:
            _add_rims(schedule.rims[(iteration - 1) % 2], index, tile)
        if iteration and not 0 < index < len(state) - 2:
            _pad(grid.copies, index, tile)
        total[:] = 0
        for frame in range(first, min(first + grid.frames_per_tile, grid.n_frames), WIDE):
            _cut_frames(tile, frame - first, grid.taps, data)
            for step in range(2):
                fft.transform(data, grid.plan, step == 0, spare)
                if step == 0:
                    _impose(data, grid.plan.position, target, frame // WIDE)
            _add_frames(data, grid.taps, 1 / len(grid.taps), frame - first, total)
        _extrapolate(total.ravel(), grid.gain[index].ravel(), state[index].ravel(), inertia)
        _keep_rims(tile, schedule.rims[iteration % 2, index])
        atomics.swap_if(schedule.done, index, iteration, iteration + 1)


@helper
def _next_turn(schedule: Schedule) -> int:
    """-1 at the end, or if a neighbour is long overdue. The thread that holds it up then goes on alone."""
    done, n_tiles = schedule.done, len(schedule.done) - 1
    for _ in range(_PATIENCE):
        turn = atomics.read(done, n_tiles)
        iteration, index = turn // n_tiles, turn % n_tiles
        if iteration == schedule.n_iter:
            break
        is_ready = True
        for near in range(max(0, index - 1), min(n_tiles, index + 2)):
            is_ready &= atomics.read(done, near) >= iteration
        if is_ready and atomics.swap_if(done, n_tiles, turn, turn + 1) == turn:
            return turn
    return -1


@helper
def _keep_rims(tile: Array, rims: Array) -> None:
    halo = rims.shape[1]
    for column in range(halo):
        here, there = np.uintp(column), np.uintp(tile.shape[1] - halo + column)
        for row in range(len(tile)):
            rims[0, column, row], rims[1, column, row] = tile[row, here], tile[row, there]


@helper
def _add_rims(rims: Array, index: int, tile: Array) -> None:
    halo = rims.shape[2]
    for side, near in ((0, index - 1), (1, index + 1)):
        for column in range(halo if 0 <= near < len(rims) else 0):
            here = np.uintp(side * (tile.shape[1] - halo) + column)
            for row in range(len(tile)):
                tile[row, here] += rims[np.uintp(near), np.uintp(1 - side), column, row]


@helper
def _pad(copies: Array, index: int, tile: Array) -> None:
    for i in range(len(copies)):
        if copies[i, 0] == index:
            tile[copies[i, 1], copies[i, 2]] = tile[copies[i, 3], copies[i, 4]]


@kernel
def join(tiles: Array, width: int) -> None:
    """`tiles` is (tile, kinds, rows, columns), of which the first kind is joined."""
    for index in range(1, len(tiles)):
        before, after = tiles[index - 1, 0], tiles[index, 0]
        for row in range(len(before)):
            for column in range(before.shape[1] - width):
                before[row, width + column] = after[row, column] = before[row, width + column] + after[row, column]


@helper
def _extrapolate(total: Array, gain: Array, state: Array, inertia: Inertia) -> None:
    size, kind = len(total), total.dtype.type
    alpha, beta, gamma, keep = kind(inertia.alpha), kind(inertia.beta), kind(inertia.gamma), kind(1 - inertia.gamma)
    current, previous, ahead = state[:size], state[size : 2 * size], state[2 * size :]
    for i in range(size):
        relaxed = keep * ahead[i] + gamma * (total[i] * gain[i])
        change = relaxed - previous[i]
        current[i], ahead[i], previous[i] = relaxed + alpha * change, relaxed + beta * change, relaxed


@helper
def _impose(data: Array, position: Array, target: Target, block: int) -> None:
    """`_separate`, the new magnitude and `_combine` in one pass."""
    n_fft, n_bins = len(position), target.magnitude.shape[1]
    for k in range(n_bins):
        here, mirror = position[np.uintp(k)], position[np.uintp(n_fft - k if k else 0)]
        (real, imag), (mirror_real, mirror_imag) = fft.get(data, here), fft.get(data, mirror)
        at = (block * n_bins + k) * WIDE
        a_real, a_imag = _imposed(real + mirror_real, imag - mirror_imag, target, at, 0)
        b_real, b_imag = _imposed(imag + mirror_imag, mirror_real - real, target, at, LANES)
        if here == mirror:
            fft.put(data, here, a_real, b_real)
        else:
            fft.put(data, here, a_real - b_imag, b_real + a_imag)
            fft.put(data, mirror, a_real + b_imag, b_real - a_imag)


@inline
def _imposed(real: Any, imag: Any, target: Target, at: int, half: int) -> tuple[Any, Any]:
    scale = load(target.magnitude, at + half) / sqrt(real * real + (imag * imag + 1e-36))
    real, imag = real * scale, imag * scale
    if target.fixed.size:
        return real + load(target.fixed, 2 * at + half), imag + load(target.fixed, 2 * at + WIDE + half)
    return real, imag


@helper
def _cut_frames(tile: Array, column: int, taps: Array, data: Array) -> None:
    hop, width = tile.shape
    for first in range(0, len(taps), hop):
        for row in range(min(hop, len(taps) - first)):
            store(data, (first + row) * WIDE, load_wide(tile, row * width + column) * taps[np.uintp(first + row)])
        column += 1


@helper
def _add_frames(data: Array, taps: Array, scale: float, column: int, tile: Array) -> None:
    hop, width = tile.shape
    factor = like(load_wide(data, 0), scale)
    for first in range(0, len(taps), hop):
        for row in range(min(hop, len(taps) - first)):
            frames = load_wide(data, (first + row) * WIDE) * (factor * taps[np.uintp(first + row)])
            store(tile, row * width + column, load_wide(tile, row * width + column) + frames)
        column += 1


# Each bin of `bins` is WIDE real parts, then WIDE imaginary parts.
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
def _read(spectrum: Array, first: int, bins: Array) -> None:
    for lane in range(WIDE):
        for k in range(spectrum.shape[1]):
            value: Any = spectrum[np.uintp(first + lane), k] if first + lane < len(spectrum) else 0
            bins[np.uintp(2 * k * WIDE + lane)], bins[np.uintp((2 * k + 1) * WIDE + lane)] = value.real, value.imag


@helper
def _write(bins: Array, first: int, spectrum: Array) -> None:
    for lane in range(min(WIDE, len(spectrum) - first)):
        for k in range(spectrum.shape[1]):
            real, imag = bins[np.uintp(2 * k * WIDE + lane)], bins[np.uintp((2 * k + 1) * WIDE + lane)]
            spectrum[np.uintp(first + lane), k] = complex(real, imag)
