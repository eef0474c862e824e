"""Reconstruction as the frames arrive."""

from typing import Any

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array, as_array, as_magnitude, complex_type
from rephase.dsp.stft import STFT, overlap_add, reciprocal_energy
from rephase.errors import InputError, check_integer
from rephase.limits import MAX_SAMPLES
from rephase.solvers import real_bins, registry
from rephase.solvers.causal import Causal

_CAUSAL_METHODS = "rtisi_la, rtisi, abdelmalek, rtpghi or spsi"


class Stream:
    """Turns one channel's magnitude frames into samples, in constant memory.

    Joined together, the samples are those of `reconstruct`, however the frames were split.

    Parameters
    ----------
    stft : STFT
    method : str
        `rtisi_la`, `rtisi`, `abdelmalek`, `rtpghi` or `spsi`.
    **options
        The method's own, except `init` and `callback`.

    Attributes
    ----------
    latency : int
        The samples by which the output lags the end of the newest frame: the part of the window that later
        frames overlap, plus the method's look-ahead.
    """

    def __init__(self, stft: STFT, method: str = "rtisi_la", **options: Any) -> None:
        if not isinstance(stft, STFT):
            raise InputError(f"Stream needs a rephase.STFT, not {type(stft).__name__}.")
        stft.check_fits((stft.n_bins, 1))
        solver = registry.create(method, options)
        if not isinstance(solver, Causal):
            raise InputError(f"{method} needs the whole spectrogram. A stream takes {_CAUSAL_METHODS}.")
        if options.get("init") is not None or options.get("callback") is not None:
            raise InputError("init and callback work on a whole spectrogram, so a stream takes neither.")
        self._stft, self._engine = stft, solver.engine(stft)
        # With a long hop, a centred transform's last samples are held until it is clear that they exist.
        self._held = max(stft.n_fft - stft.hop_length, stft.padding)
        self.latency = self._held + self._engine.look_ahead * stft.hop_length
        self._undecided = np.zeros((0, stft.n_bins), np.float32)
        self._sums = np.zeros((2, 0))  # the overlap-add and its window energy, from `_position` on
        self._position = self._n_frames = 0
        self._is_open = True

    def push(self, frames: Any) -> Array:
        """Take magnitude frames (frequency, n), or one frame (frequency,), and return the finished samples."""
        self._check_open()
        array = as_array(frames, "The frames")
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2:
            raise InputError(f"A stream takes one channel, as (frequency, time), not the shape {array.shape}.")
        self._stft.check_fits(array.shape)
        if array.size:
            magnitude = as_magnitude(array).T
            self._undecided = np.concatenate([self._undecided, magnitude])
            self._add(self._engine.push(magnitude))
        return self._emit(self._end - self._held if self._n_frames else 0)

    def flush(self, length: int | None = None) -> Array:
        """End the stream and return the rest. `length` is the whole signal's, as in `reconstruct`."""
        self._check_open()
        if length is not None:
            check_integer("length", length, max(0, self._position - self._stft.padding), self._position + MAX_SAMPLES)
        self._is_open = False
        self._add(self._engine.flush(self._stft.n_bins))
        if length is None:
            length = self._stft.n_samples(self._n_frames) if self._n_frames else 0
        return self._emit(self._stft.padding + length)

    @property
    def _end(self) -> int:
        return self._stft.n_fft + (self._n_frames - 1) * self._stft.hop_length

    def _check_open(self) -> None:
        if not self._is_open:
            raise InputError("This stream has been flushed. Make a new one for the next signal.")

    def _extend_to(self, end: int) -> None:
        self._sums = np.pad(self._sums, ((0, 0), (0, max(0, end - self._position - self._sums.shape[1]))))

    def _add(self, phasors: Array) -> None:
        if not len(phasors):
            return
        stft, start = self._stft, self._n_frames * self._stft.hop_length - self._position
        magnitude, self._undecided = self._undecided[: len(phasors)], self._undecided[len(phasors) :].copy()
        spectrum = real_bins.snap(phasors.astype(complex_type(magnitude.dtype)), stft) * magnitude
        frames = scipy.fft.irfft(spectrum, stft.n_fft) * stft.taps
        self._n_frames += len(frames)
        self._extend_to(self._end + stft.hop_length)
        for total, parts in zip(self._sums, (frames, np.broadcast_to(stft.taps**2, frames.shape)), strict=True):
            overlap_add(parts, stft.hop_length, total[start:])

    def _emit(self, end: int) -> Array:
        """Return the finished samples, up to index `end` of the padded signal and without its padding."""
        self._extend_to(end)
        count, skipped = max(0, end - self._position), max(0, self._stft.padding - self._position)
        (signal, energy), self._sums = self._sums[:, :count], self._sums[:, count:].copy()
        self._position += count
        return (signal * reciprocal_energy(energy, self._stft.edge_floor))[skipped:].astype(self._undecided.dtype)
