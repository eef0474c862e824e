"""Everything that a solver may see."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array, complex_type, phasor, relative
from rephase.dsp.differences import PhaseDifferences, map_arrays
from rephase.dsp.lazy import lazy
from rephase.dsp.stft import STFT
from rephase.errors import InputError


class Mel(NamedTuple):
    """The constraint bank @ magnitude ** power == spectrogram."""

    spectrogram: Array
    bank: Array
    power: float


@dataclass(frozen=True, eq=False)
class Problem:
    """One channel to solve. It never holds the reference signal.

    Attributes
    ----------
    magnitude : array (frequency, time)
    stft : STFT
    sr, length : int or None
        The signal's sample rate and its number of samples.
    observed : array (frequency, time) or None
        An observed phase, in radians.
    known : boolean array (frequency, time) or None
        The bins of `observed` to keep.
    seed : int or None
    differences : PhaseDifferences
        The first stage's prediction, computed when it is first read.
    """

    magnitude: Array
    stft: STFT
    sr: float | None = None
    length: int | None = None
    observed: Array | None = None
    known: Array | None = None
    seed: int | None = 0
    first_stage: "PhaseDifferences | Callable[[Problem], PhaseDifferences] | None" = None
    mel: Mel | None = None  # if set, `magnitude` is only a guess from it

    @lazy
    def differences(self) -> PhaseDifferences:
        if self.first_stage is None:
            raise InputError("This method needs phase differences: pass differences= or model=.")
        return self.first_stage(self) if callable(self.first_stage) else self.first_stage

    @lazy
    def frames(self) -> Array:
        """The magnitude as (time, frequency), with a peak of 1."""
        return relative(self.magnitude)

    @property
    def support(self) -> int:
        """How many samples the frames describe: `length`, as far as it agrees with their number."""
        n_frames = self.magnitude.shape[1]
        shortest = self.stft.n_samples(n_frames)
        if self.length is None:
            return shortest
        if self.stft.n_frames(self.length) == n_frames:
            return self.length
        return min(max(self.length, shortest), shortest + self.stft.hop_length - 1)

    def phasors_of(self, phase: Array) -> Array:
        """Unit phasors (time, frequency), in this problem's precision, from radians (frequency, time)."""
        return np.ascontiguousarray(phasor(phase.T), complex_type(self.magnitude.dtype))

    def pin(self, phasors: Array) -> Array:
        """Give the known bins their observed phase, in place."""
        if self.known is not None and self.observed is not None:
            phasors[self.known.T] = phasor(self.observed.T[self.known.T])
        return phasors

    def known_phase(self, dtype: Any) -> Array:
        """(time, frequency): the phase of the known bins, and zero elsewhere."""
        phase = np.zeros(self.magnitude.shape[::-1], dtype)
        if self.known is not None and self.observed is not None:
            np.copyto(phase, self.observed.T, where=self.known.T)
        return phase

    def free(self) -> Array:
        """(time, frequency): true for the bins that a solver may change."""
        return np.ones(self.frames.shape, bool) if self.known is None else np.logical_not(self.known.T, order="C")

    def excerpt(self, start: int, stop: int) -> "Problem":
        """Frames start to stop, for solvers that take a long input in pieces."""
        first_stage = self.first_stage
        if isinstance(first_stage, PhaseDifferences):
            first_stage = map_arrays(first_stage, lambda array, hop: array[:, start : stop - (hop == 0)])
        return replace(
            self,
            magnitude=self.magnitude[:, start:stop],
            length=None,
            observed=None if self.observed is None else self.observed[:, start:stop],
            known=None if self.known is None else self.known[:, start:stop],
            first_stage=first_stage,
            mel=self.mel and self.mel._replace(spectrogram=self.mel.spectrogram[:, start:stop]),
        )
