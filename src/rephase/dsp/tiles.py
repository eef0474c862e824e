"""The STFT as iterative solvers need it: analysis, a new magnitude and synthesis in one pass through cache.

A waveform is held as *tiles* (tile, hop, columns), where column q of row r is sample q * hop + r. The same
sample of neighbouring frames is then contiguous, and one vector load feeds BLOCK frames to the FFT, half as
its real and half as its imaginary parts. A tile repeats the first columns of the next one, so that threads
never share one. Spectra are (time, frequency).
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp import fft, tile_kernels
from rephase.dsp.arrays import Array, aligned_zeros, complex_type
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import sparse_bank
from rephase.dsp.precompiling import second_process
from rephase.dsp.stft import STFT
from rephase.dsp.threads import in_parallel
from rephase.dsp.tile_kernels import BLOCK, Bands, Grid, Inertia, Schedule, Scratch, Target

_BINS_PER_THREAD = 30_000  # below this, waking a thread costs more than it saves
_COPYING_MODES = ("reflect", "symmetric", "edge")
_MOST_CACHED_BINS = 2**17  # the clips of a batch share their grid


class Tiling:
    """The transforms between the spectra of one magnitude's shape and waveforms of `length` samples.

    `magnitude` (time, frequency) is what `iterate` gives each bin. `fixed` is then added: it holds the
    bins whose phase is known, where `magnitude` is zero.
    """

    def __init__(self, stft: STFT, length: int, magnitude: Array, fixed: Array | None = None) -> None:
        second_process.wait()
        self.stft, self.length, self.dtype = stft, length, magnitude.dtype
        self._magnitude, self._fixed, self._n_frames = magnitude, fixed, len(magnitude)
        self._halo = -(-stft.n_fft // stft.hop_length) - 1
        self._width = BLOCK * max(2, -(-self._halo // BLOCK))
        while stft.pad_mode == "reflect" and self._n_frames % self._width == 1 < self._n_frames:
            self._width += BLOCK  # a last frame alone in its tile would lack one of the samples that it reflects
        self._n_tiles = -(-self._n_frames // self._width)
        self._grain = max(1, _BINS_PER_THREAD // (self._width * stft.n_bins))
        self._computes_padding = stft.pad_mode not in ("constant", *_COPYING_MODES) and stft.center and length > 0
        make_grid = _grid if magnitude.size > _MOST_CACHED_BINS else _cached_grid
        self._grid = make_grid(stft, length, self._n_frames, self._width, self._halo, self.dtype)

    def synthesise(self, spectrum: Array) -> Array:
        """The inverse STFT, as tiles that still need `join`."""
        tiles, spectrum = np.empty_like(self._grid.gain), np.require(spectrum, complex_type(self.dtype), ["C", "W"])
        in_parallel(self._convert, self._n_tiles, tiles, spectrum, False, grain=self._grain)
        tiles *= self._grid.gain
        return tiles

    def analyse(self, tiles: Array) -> Array:
        spectrum = np.empty((self._n_frames, self.stft.n_bins), complex_type(self.dtype))
        in_parallel(self._convert, self._n_tiles, np.ascontiguousarray(tiles), spectrum, True, grain=self._grain)
        return spectrum

    def nearest_consistent(self, spectrum: Array) -> Array:
        """STFT(ISTFT(spectrum))."""
        return self.analyse(self.join(self.synthesise(spectrum)))

    def join(self, tiles: Array) -> Array:
        """Add up what neighbouring tiles overlap by, in place. It is linear, so it can follow any mixing."""
        ends, starts = tiles[:-1, :, self._width :], tiles[1:, :, : self._halo]
        ends += starts
        starts[:] = ends
        return self._with_padding(tiles)

    def start(self, spectrum: Array) -> Array:
        """The state of `iterate` after the first projection, from a spectrum that has the magnitude."""
        tiles = self.synthesise(spectrum)
        state = np.repeat(tiles[:, None], 3, axis=1)
        state[:, 0] = self.join(tiles)
        return state

    def iterate(self, state: Array, n_iter: int, inertia: Inertia, bands: Bands | None = None) -> None:
        """Griffin-Lim, in place. state[:, 0] are the waveform's tiles. `bands` take the place of the magnitude."""
        rims = np.empty((2, self._n_tiles, 2, self._halo, self.stft.hop_length), self.dtype)
        constants = Inertia(*map(float, inertia)), self._grid, None if bands else self._target, bands

        def work(start: int, stop: int, schedule: Schedule) -> None:
            tile_kernels.iterate(state, schedule, *constants, self._scratch())

        for count in [1] * n_iter if self._computes_padding else [n_iter] * (n_iter > 0):
            schedule = Schedule(count, np.zeros(self._n_tiles + 1, np.int64), rims)
            in_parallel(work, self._n_tiles, schedule, grain=max(2, self._grain // count))
            self.join(state[:, 0])

    def waveform(self, tiles: Array) -> Array:
        """The `length` samples that joined tiles hold."""
        own, rest = tiles[:, :, : self._width].transpose(0, 2, 1), tiles[-1, :, self._width :].T
        padded = np.concatenate([own.ravel(), rest.ravel(), np.zeros(self.stft.hop_length, self.dtype)])
        return padded[self.stft.padding :][: self.length]

    def _convert(self, start: int, stop: int, tiles: Array, spectrum: Array, is_forward: bool) -> None:
        tile_kernels.convert(start, stop, tiles, spectrum.view(self.dtype), is_forward, self._grid, self._scratch())

    def _scratch(self) -> Scratch:
        data, bins, gains = aligned_zeros((3, (len(self._grid.plan.twiddles) + 2) * BLOCK), self.dtype)
        return Scratch(data, bins, gains, np.empty_like(self._grid.gain[0]))

    def _with_padding(self, tiles: Array) -> Array:
        if self._computes_padding:
            tiles[:] = _tiled(self.stft.pad(self.waveform(tiles)), tiles.shape, self._width)
        elif len(self._grid.copies):
            tile, row, column, source_row, source_column = self._grid.copies.T
            tiles[tile, row, column] = tiles[tile, source_row, source_column]
        return tiles

    @lazy
    def _target(self) -> Target:
        fixed = np.zeros((0, 0, 0), self.dtype) if self._fixed is None else in_blocks(self._fixed.view(self.dtype))
        return Target(in_blocks(self._magnitude), fixed)


def exercise(n_fft: int, dtype: str, fits_bands: bool) -> None:
    """Run the kernels that Griffin-Lim needs for this FFT size and precision, so that they get compiled."""
    stft = STFT(n_fft)
    ones = np.ones((2, stft.n_bins), dtype)
    tiling, levels = Tiling(stft, stft.n_samples(2), ones), in_blocks(ones[:, :3])
    bands = Bands(levels, levels, 1.0, *sparse_bank(ones, ones[0] == 0))
    tiling.iterate(tiling.start(ones), 1, Inertia(), bands if fits_bands else None)


def in_blocks(values: Array) -> Array:
    """Rearrange (time, values) as (blocks, values, BLOCK frames), with zeros after the last frame."""
    whole, rest = divmod(len(values), BLOCK)
    blocks = aligned_zeros((whole + (rest > 0), values.shape[1], BLOCK), values.dtype)
    blocks[:whole] = values[: whole * BLOCK].reshape(whole, BLOCK, values.shape[1]).transpose(0, 2, 1)
    blocks[-1, :, :rest] = values[whole * BLOCK :].T
    return blocks


def _grid(stft: STFT, length: int, n_frames: int, width: int, halo: int, dtype: np.dtype) -> Grid:
    gain = stft.gain(n_frames, stft.padding + length, 0.0, dtype)
    gain[: stft.padding] = 0
    tiles = _tiled(gain, (-(-n_frames // width), stft.hop_length, width + halo), width)
    return Grid(
        stft.taps.astype(dtype),
        fft.plan(stft.n_fft, dtype),
        tiles,
        _copies(stft, length, tiles.shape, width),
        width,
        n_frames,
    )


def _copies(stft: STFT, length: int, shape: tuple[int, ...], width: int) -> Array:
    """Return `Grid.copies`: each padding sample that a tile's frames see, and its source in the same tile."""
    if not (stft.center and length and stft.pad_mode in _COPYING_MODES):
        return np.zeros((0, 5), np.int64)
    (n_tiles, hop, n_columns), padding = shape, stft.padding
    places = np.r_[:padding, padding + length : 2 * padding + length]
    sources = np.pad(np.arange(padding, padding + length), padding, stft.pad_mode)[places]
    found = []
    for tile in (places // hop // width, places // hop // width - 1):
        columns = np.stack([places, sources]) // hop - tile * width
        is_inside = (tile >= 0) & (tile < n_tiles) & ((columns >= 0) & (columns < n_columns)).all(axis=0)
        found.append(np.stack([tile, places % hop, columns[0], sources % hop, columns[1]], axis=1)[is_inside])
    return np.concatenate(found)


_cached_grid = lru_cache(maxsize=4)(_grid)


def _tiled(signal: Array, shape: tuple[int, ...], width: int) -> Array:
    n_tiles, hop, n_columns = shape
    size = ((n_tiles - 1) * width + n_columns) * hop
    columns = np.pad(signal[:size], (0, max(0, size - len(signal)))).reshape(-1, hop)
    return sliding_window_view(columns, n_columns, axis=0)[::width].copy()
