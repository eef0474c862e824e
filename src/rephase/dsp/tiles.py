"""The STFT as iterative solvers need it: analysis, a new magnitude and synthesis in one pass through cache.

A waveform is held as *tiles* (tile, hop, columns), where column q of row r is sample q * hop + r. The same
sample of neighbouring frames is then contiguous, and one vector load feeds WIDE frames to the FFT, half as
its real and half as its imaginary parts. A tile repeats the first columns of the next one, so that threads
never share one. Spectra are (time, frequency).
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp import fft
from rephase.dsp.arrays import Array, aligned_zeros, complex_type
from rephase.dsp.jit import helper, kernel
from rephase.dsp.simd import LANES, WIDE, like, load, load_wide, sqrt, store
from rephase.dsp.stft import STFT
from rephase.dsp.threads import in_parallel

_BINS_PER_THREAD = 30_000  # below this, waking a thread costs more than it saves


class Tiling:
    """The transforms between the spectra of one magnitude's shape and waveforms of `length` samples.

    `magnitude` (time, frequency) is what `impose=True` gives each bin. `fixed` is then added: it holds the
    bins whose phase is known, where `magnitude` is zero.
    """

    def __init__(self, stft: STFT, length: int, magnitude: Array, fixed: Array | None = None) -> None:
        self.stft, self.length, self.dtype = stft, length, magnitude.dtype
        self.n_frames = len(magnitude)
        self._halo = -(-stft.n_fft // stft.hop_length) - 1
        self._frames_per_tile = WIDE * max(2, -(-self._halo // WIDE))
        self.n_tiles = -(-self.n_frames // self._frames_per_tile)
        self.grain = max(1, _BINS_PER_THREAD // (self._frames_per_tile * stft.n_bins))
        self._no_tiles = np.zeros((0, 0, 0), self.dtype)
        self._no_spectrum = np.zeros((0, 0), complex_type(self.dtype))
        self._magnitude = self._in_blocks(magnitude)
        self._fixed = self._no_tiles if fixed is None else self._in_blocks(fixed.view(self.dtype))
        gain = stft.gain(self.n_frames, stft.padding + length, 0.0, self.dtype)
        gain[: stft.padding] = 0
        self._gain = self._tile(gain)
        self._plan = fft.plan(stft.n_fft, self.dtype)
        self._taps = stft.taps.astype(self.dtype)

    def new_tiles(self) -> Array:
        return np.empty_like(self._gain)

    def synthesise(self, spectrum: Array, impose: bool = False) -> Array:
        """The inverse STFT, as tiles that still need `join`."""
        tiles = self.new_tiles()
        spectrum = np.require(spectrum, self._no_spectrum.dtype, ["C", "W"])
        in_parallel(self._run, self.n_tiles, self._no_tiles, spectrum, tiles, impose, grain=self.grain)
        return tiles

    def analyse(self, tiles: Array) -> Array:
        spectrum = np.empty((self.n_frames, self.stft.n_bins), self._no_spectrum.dtype)
        in_parallel(self._run, self.n_tiles, tiles, spectrum, self._no_tiles, False, grain=self.grain)
        return spectrum

    def nearest_consistent(self, spectrum: Array) -> Array:
        """STFT(ISTFT(spectrum))."""
        return self.analyse(self.join(self.synthesise(spectrum)))

    def project(self, start: int, stop: int, tiles: Array) -> None:
        """Replace tiles[start:stop] by the synthesis of their analysis with the magnitude imposed."""
        self._run(start, stop, tiles, self._no_spectrum, tiles, True)

    def join(self, tiles: Array) -> Array:
        """Add up what neighbouring tiles overlap by, in place. It is linear, so it can follow any mixing."""
        _join(tiles, self._halo)
        if self.stft.pad_mode != "constant" and self.stft.center and self.length:
            own = tiles[:, :, : self._frames_per_tile].transpose(0, 2, 1)
            padded = np.concatenate([own.ravel(), tiles[-1, :, self._frames_per_tile :].T.ravel()])
            tiles[:] = self._tile(self.stft.pad(padded[self.stft.padding :][: self.length]))
        return tiles

    def _run(self, start: int, stop: int, source: Array, spectrum: Array, out: Array, impose: bool) -> None:
        magnitude = self._magnitude if impose else self._no_tiles
        scratch = aligned_zeros((2, (self.stft.n_fft + 2) * WIDE), self.dtype)
        constants = (self._fixed, self._gain, self._taps, *self._plan, self._frames_per_tile, self.n_frames)
        _transform_tiles(start, stop, source, spectrum, out, magnitude, *constants, *scratch)

    def _tile(self, signal: Array) -> Array:
        hop, width = self.stft.hop_length, self._frames_per_tile
        size = (self.n_tiles * width + self._halo) * hop
        columns = np.pad(signal[:size], (0, max(0, size - len(signal)))).reshape(-1, hop)
        return sliding_window_view(columns, width + self._halo, axis=0)[::width].copy()

    def _in_blocks(self, values: Array) -> Array:
        """(block, values of a frame, WIDE frames)."""
        whole, rest = divmod(self.n_frames, WIDE)
        blocks = aligned_zeros((whole + (rest > 0), values.shape[1], WIDE), self.dtype)
        blocks[:whole] = values[: whole * WIDE].reshape(whole, WIDE, values.shape[1]).transpose(0, 2, 1)
        blocks[-1, :, :rest] = values[whole * WIDE :].T
        return blocks


@kernel
def _join(tiles: Array, halo: int) -> None:
    width = tiles.shape[2] - halo
    for tile in range(len(tiles) - 1):
        for row in range(tiles.shape[1]):
            for column in range(halo):
                total = tiles[tile, row, width + column] + tiles[tile + 1, row, column]
                tiles[tile, row, width + column] = tiles[tile + 1, row, column] = total


@kernel
def _transform_tiles(
    start: int,
    stop: int,
    source: Array,
    spectrum: Array,
    out: Array,
    magnitude: Array,
    fixed: Array,
    gain: Array,
    taps: Array,
    passes: Array,
    twiddles: Array,
    position: Array,
    frames_per_tile: int,
    n_frames: int,
    data: Array,
    bins: Array,
) -> None:
    """From `source` tiles, or else from `spectrum`; to `out` tiles, or else to `spectrum`. Empty means absent."""
    n_fft, is_forward = len(taps), source.size > 0
    total = np.empty(gain.shape[1:], gain.dtype)
    for tile in range(start, stop):
        total[:] = 0
        first = tile * frames_per_tile
        for frame in range(first, min(first + frames_per_tile, n_frames), WIDE):
            if is_forward:
                _cut_frames(source[tile], frame - first, taps, data)
                fft.transform(data, passes, twiddles, is_forward, bins)
                _separate(data, position, bins)
            else:
                _read(spectrum, frame, bins)
            if magnitude.size:
                _impose(bins, magnitude, fixed, frame // WIDE)
            if out.size:
                _combine(bins, position, data)
                fft.transform(data, passes, twiddles, not out.size, bins)
                _add_frames(data, taps, 1 / n_fft, frame - first, total)
            else:
                _write(bins, frame, spectrum)
        if out.size:
            flat, scale, result = total.ravel(), gain[tile].ravel(), out[tile].ravel()
            for i in range(flat.size):
                result[i] = flat[i] * scale[i]


@helper
def _cut_frames(tile: Array, column: int, taps: Array, data: Array) -> None:
    hop, width = tile.shape
    for first in range(0, len(taps), hop):
        for row in range(min(hop, len(taps) - first)):
            store(
                data,
                (first + row) * WIDE,
                load_wide(tile, row * width + column) * taps[np.uintp(first + row)],
            )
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
def _impose(bins: Array, magnitude: Array, fixed: Array, block: int) -> None:
    n_bins = magnitude.shape[1]
    for k in range(n_bins):
        for half in (0, LANES):
            here, there = 2 * k * WIDE + half, (block * n_bins + k) * WIDE
            real, imag = load(bins, here), load(bins, here + WIDE)
            scale = load(magnitude, there + half) / sqrt(real * real + (imag * imag + 1e-36))
            real, imag = real * scale, imag * scale
            if fixed.size:
                real, imag = real + load(fixed, 2 * there + half), imag + load(fixed, 2 * there + WIDE + half)
            store(bins, here, real)
            store(bins, here + WIDE, imag)


@helper
def _read(spectrum: Array, first: int, bins: Array) -> None:
    for lane in range(WIDE):
        for k in range(spectrum.shape[1]):
            value: Any = spectrum[np.uintp(first + lane), k] if first + lane < len(spectrum) else 0
            bins[np.uintp(2 * k * WIDE + lane)], bins[np.uintp((2 * k + 1) * WIDE + lane)] = (
                value.real,
                value.imag,
            )


@helper
def _write(bins: Array, first: int, spectrum: Array) -> None:
    for lane in range(min(WIDE, len(spectrum) - first)):
        for k in range(spectrum.shape[1]):
            real, imag = bins[np.uintp(2 * k * WIDE + lane)], bins[np.uintp((2 * k + 1) * WIDE + lane)]
            spectrum[np.uintp(first + lane), k] = complex(real, imag)
