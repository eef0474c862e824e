"""Solvers that decide each frame from the frames so far. `reconstruct` and `Stream` run the same code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.solvers import real_bins
from rephase.solvers.base import Iterative, Solver
from rephase.solvers.problem import Problem

_BINS_PER_PUSH = 2**17


class Engine(ABC):
    """The state that a causal solver carries from frame to frame. It works in float64, at any scale."""

    look_ahead = 0

    def __init__(self) -> None:
        self._pushed = 0

    @abstractmethod
    def advance(self, magnitude: Array, given: Array, known: Array, out: Array) -> None:
        """Take frames (n, bins), and write to `out` the phasors of the n frames `look_ahead` earlier.

        `given` holds phasors to start from, and zero elsewhere. Those marked `known` must be kept.
        """

    def push(self, magnitude: Array, given: Array | None = None, known: Array | None = None) -> Array:
        """The phasors of the frames that are now decided."""
        out = np.empty(magnitude.shape, np.complex128)
        self.advance(
            np.array(magnitude, np.float64, order="C"),
            np.zeros_like(out) if given is None else np.array(given, np.complex128, order="C"),
            np.zeros(magnitude.shape, bool) if known is None else np.array(known, order="C"),
            out,
        )
        before_the_start = max(0, self.look_ahead - self._pushed)
        self._pushed += len(magnitude)
        return out[before_the_start:]

    def flush(self, n_bins: int) -> Array:
        return self.push(np.full((self.look_ahead, n_bins), PAST_THE_END))


PAST_THE_END = -1.0  # as a magnitude: this frame does not exist, which is not the same as silence


class KeptMagnitude:
    """Gives an engine's phasors their magnitudes. Frames and complex spectra are (time, frequency)."""

    def __init__(self, engine: Engine, stft: STFT) -> None:
        self.look_ahead, self._engine, self._stft = engine.look_ahead, engine, stft
        self._undecided = np.zeros((0, stft.n_bins), np.float32)

    def push(self, frames: Array) -> Array:
        self._undecided = np.concatenate([self._undecided, frames])
        return self._spectra(self._engine.push(frames))

    def flush(self) -> Array:
        return self._spectra(self._engine.flush(self._stft.n_bins))

    def _spectra(self, phasors: Array) -> Array:
        magnitude, self._undecided = self._undecided[: len(phasors)], self._undecided[len(phasors) :].copy()
        return np.asarray(real_bins.snap(phasors.astype(complex_type(magnitude.dtype)), self._stft) * magnitude)


def refuse_whole_options(init: object, callback: object) -> None:
    if init is not None or callback is not None:
        raise InputError("init and callback work on a whole spectrogram, so a stream takes neither.")


def latency(stft: STFT, look_ahead: int) -> int:
    """Return the samples by which a stream's output lags the end of its newest frame."""
    # With a long hop, a centred transform's last samples are held until it is clear that they exist.
    return max(stft.n_fft - stft.hop_length, stft.padding) + look_ahead * stft.hop_length


@dataclass(frozen=True, kw_only=True, eq=False)
class Causal(Solver):
    @abstractmethod
    def engine(self, stft: STFT) -> Engine: ...

    def frames_ahead(self, problem: Problem) -> int:
        return self.engine(problem.stft).look_ahead

    def solve(self, problem: Problem) -> Array:
        return self.run(problem, None)

    def run(self, problem: Problem, given: Array | None) -> Array:
        engine, magnitude = self.engine(problem.stft), problem.magnitude.T
        known = None if problem.known is None else problem.known.T
        dtype = complex_type(magnitude.dtype)
        if given is None and known is not None:
            given = problem.pin(np.zeros(magnitude.shape, dtype))
        step, decided = max(1, _BINS_PER_PUSH // magnitude.shape[1]), []
        for start in range(0, len(magnitude), step):
            pieces = (None if array is None else array[start : start + step] for array in (given, known))
            decided.append(engine.push(magnitude[start : start + step], *pieces).astype(dtype))
        return np.concatenate([*decided, engine.flush(magnitude.shape[1])], dtype=dtype)


@dataclass(frozen=True, kw_only=True, eq=False)
class FrameByFrame(Iterative, Causal):
    """`n_iter` counts the iterations on each frame, and `init` gives each frame's first estimate.

    The callback gets the result that each smaller `n_iter` gives, at the cost of computing them all.
    """

    n_iter: int = 5

    def solve(self, problem: Problem) -> Array:
        given = None if self.init is None else self.start(problem)
        if self.callback is not None:
            for iteration in range(1, self.n_iter + 1):
                self.report(iteration, problem, replace(self, n_iter=iteration).run(problem, given).view)
        return self.run(problem, given)
