"""The data that a solver may see."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array, complex_type, phasor, relative
from rephase.dsp.differences import PhaseDifferences, map_arrays
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import unmix
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.solvers.models import MelRestoration, Models, Restorer

FirstStage = PhaseDifferences | Callable[["Problem"], PhaseDifferences]
_NO_MODELS = Models()


class Mel(NamedTuple):
    """The constraint bank @ magnitude ** power == spectrogram."""

    spectrogram: Array
    bank: Array
    power: float

    def first_guess(self) -> Array:
        """A smooth magnitude (frequency, time) that has this mel spectrogram."""
        peak = float(self.spectrogram.max()) or 1.0
        guess = unmix(self.spectrogram / peak, self.bank)
        guess **= 1 / self.power
        guess *= peak ** (1 / self.power)
        return guess

    def relative_to(self, magnitude: Array) -> Array:
        """The spectrogram (time, bands), on the scale at which `magnitude` has a peak of 1."""
        return np.asarray(self.spectrogram.T / (float(magnitude.max()) ** self.power or 1), magnitude.dtype)


@dataclass(frozen=True, init=False, eq=False)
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
    mel : (spectrogram, bank, power) or None
        If it is set, `magnitude` is only a smooth guess from this mel spectrogram.
    mean_removed : bool
        Whether each frame's mean was subtracted before the window, as ``scipy.signal.spectrogram`` does.
    differences : PhaseDifferences
        The first stage's prediction, computed when it is first read.
    """

    magnitude: Array
    stft: STFT
    sr: float | None
    length: int | None
    observed: Array | None
    known: Array | None
    seed: int | None
    first_stage: FirstStage | None
    mel: Mel | None
    mean_removed: bool
    models: Models

    def __init__(
        self,
        magnitude: Array,
        stft: STFT,
        sr: float | None = None,
        length: int | None = None,
        observed: Array | None = None,
        known: Array | None = None,
        seed: int | None = 0,
        first_stage: FirstStage | None = None,
        mel: Mel | None = None,
        restorer: Callable[[], Restorer] | None = None,
        mel_model: "Callable[[Problem], MelRestoration] | None" = None,
        negligible: float = 0.0,
        *,
        mean_removed: bool = False,
        models: Models = _NO_MODELS,
    ) -> None:
        # Released programs may pass these three. Two now live in `models`, and `negligible` only ever saved time.
        if restorer or mel_model:
            models = replace(models, restorer=restorer or models.restorer, mel_model=mel_model or models.mel_model)
        vars(self).update(restorer=models.restorer, mel_model=models.mel_model, negligible=negligible, models=models)
        vars(self).update(magnitude=magnitude, stft=stft, sr=sr, length=length, observed=observed, known=known)
        vars(self).update(seed=seed, first_stage=first_stage, mel=mel, mean_removed=mean_removed)

    @lazy
    def differences(self) -> PhaseDifferences:
        if self.first_stage is None:
            raise InputError("This method needs phase differences: pass differences= or model=.")
        return self.first_stage(self) if callable(self.first_stage) else self.first_stage

    @lazy
    def peak(self) -> float:
        """The largest magnitude, or 1 for silence."""
        return float(self.magnitude.max()) or 1.0

    @lazy
    def frames(self) -> Array:
        """The magnitude as (time, frequency), with a peak of 1."""
        return relative(self.magnitude)

    @property
    def offers_phase(self) -> bool:
        """Whether all of `observed` is a guess at the phase, rather than some of it known."""
        return self.observed is not None and self.known is None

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
        """Return the phase (time, frequency) of the known bins, and zero elsewhere."""
        phase = np.zeros(self.magnitude.shape[::-1], dtype)
        if self.known is not None and self.observed is not None:
            np.copyto(phase, self.observed.T, where=self.known.T)
        return phase

    def free(self) -> Array:
        """Return a mask (time, frequency) of the bins that a solver may change."""
        return np.ones(self.frames.shape, bool) if self.known is None else np.logical_not(self.known.T, order="C")

    def excerpt(self, start: int, stop: int, step: int = 1) -> "Problem":
        """Return the problem of the frames start:stop:step. With a step, it has no first stage."""
        first_stage, frames = self.first_stage if step == 1 else None, np.s_[:, start:stop:step]
        if isinstance(first_stage, PhaseDifferences):
            first_stage = map_arrays(first_stage, lambda array, hop: array[:, start : stop - (hop == 0)])
        return replace(
            self,
            magnitude=self.magnitude[frames],
            length=None,
            observed=None if self.observed is None else self.observed[frames],
            known=None if self.known is None else self.known[frames],
            first_stage=first_stage,
            mel=self.mel and self.mel._replace(spectrogram=self.mel.spectrogram[frames]),
        )
