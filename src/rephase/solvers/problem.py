"""What a solver may see: a problem's data, the networks that it may ask, and the problems solved with it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from rephase.dsp.arrays import Array, complex_type, phasor, relative
from rephase.dsp.differences import PhaseDifferences, map_arrays
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import unmix
from rephase.dsp.stft import STFT
from rephase.dsp.stretch import Stretch
from rephase.errors import InputError
from rephase.solvers.guide import Guide

FirstStage = PhaseDifferences | Callable[["Problem"], PhaseDifferences]
NO_ESTIMATE = (
    "`network` needs a model whose network returns a phase, a spectrum or a waveform. "
    "For one that returns differences, choose a second stage such as mlc."
)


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


class Restoration(NamedTuple):
    """The restorer's prediction for a magnitude that may not be exact. The arrays are (time, frequency)."""

    differences: PhaseDifferences
    gain: Array  # corrects the magnitude
    prior: Array | None  # the phase that an observed one suggests, with its von Mises concentration as length


class MelRestoration(NamedTuple):
    """The mel model's prediction for the bins up to the bank's end. The arrays are (time, frequency)."""

    differences: PhaseDifferences
    magnitude: Array  # on the scale of `Problem.frames`
    logit: Array  # the log odds that the mel spectrogram is not exact; NaN in bins that are too quiet to judge


class Window(NamedTuple):
    """A stream's latest frames (time, frequency), relative to a recent peak. All but the last `size` are context."""

    magnitude: Array  # of a mel spectrogram, the first guess
    mel: Array | None  # (time, bands)
    size: int
    passed: int  # the stream's frames before those last ones


class LivePrediction(NamedTuple):
    """A model's prediction for a window's last frames. The mel model's ends with its bank."""

    planes: Array  # (angle and concentration, 1 + hops, time, frequency); hop 0 leads to the next frame
    magnitude: Array  # (time, frequency)
    logit: Array | None = None  # as in `MelRestoration`


LiveModel = Callable[[Window], LivePrediction]  # it keeps its layers' state from one window to the next

# Returns a frame's complex spectrum (frequency,). It takes the magnitudes (time, frequency) of the two frames before
# it, its own, and the next one's if that has come, and the spectra (2, frequency) that were decided for those two.
TailModel = Callable[[Array, Array], Array]


@runtime_checkable
class Restorer(Protocol):
    def restore(self, problem: "Problem", observed: Array | None) -> Restoration:
        """Correct the magnitude and predict its differences. `observed` holds unit phasors (time, frequency)."""

    def expected_error(self, band: Array, stft: STFT, first_bin: int) -> Array:
        """Estimate the error of each log magnitude in a band (time, frequency) of `Problem.frames`."""

    def live_restorer(self, stft: STFT, size: int) -> LiveModel:
        """Return the restorer for one stream, whose windows have at most `size` frames."""


@dataclass(frozen=True)
class Models:
    """The networks of one call or job. `networks.predictors` loads them.

    Attributes
    ----------
    first_stage
        Predicts a problem's phase differences.
    loud_first_stage
        Does the same more quickly, by skipping the bins below a given share of the peak around them.
    restorer
        Loads the restorer.
    is_restorer_borrowed
        Whether the restorer comes from another file than `first_stage`. Its differences are then not used.
    mel_model
        Without one, a mel spectrogram starts from `first_stage`.
    live_first_stage, live_mel_model
        Make those models for one stream, from its STFT and its windows' size, and for mels the bank, power and rate.
    tail_model
        Makes the model that decides exact frames in turn, from the STFT and the look-ahead. It may return None.
    estimate
        Returns the complex spectrogram (frequency, time) of a network that predicts no differences, given `n_iter`.
    output
        What the caller's network returns: differences, or a phase, a spectrum or a waveform for `estimate`.
    """

    first_stage: "Callable[[Problem], PhaseDifferences] | None" = None
    loud_first_stage: "Callable[[Problem, float], PhaseDifferences] | None" = None
    restorer: Callable[[], Restorer] | None = None
    is_restorer_borrowed: bool = False
    mel_model: "Callable[[Problem], MelRestoration] | None" = None
    live_first_stage: Callable[[STFT, int], LiveModel] | None = None
    live_mel_model: Callable[[STFT, int, Array, float, float], LiveModel] | None = None
    tail_model: Callable[[STFT, int], TailModel | None] = lambda stft, look_ahead: None
    estimate: "Callable[[Problem, int | None], Array] | None" = None
    output: str = "differences"

    def attach(self, problem: "Problem", differences: PhaseDifferences | None = None) -> "Problem":
        """Return the problem with these models. Given `differences` take the place of every predicted one."""
        if differences is None:
            return replace(problem, models=self, first_stage=self.first_stage)
        return replace(
            problem, models=Models(restorer=self.restorer, is_restorer_borrowed=True), first_stage=differences
        )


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
    mel : (spectrogram, bank, power) or None
        If it is set, `magnitude` is only a smooth guess from this mel spectrogram.
    mean_removed : bool
        Whether each frame's mean was subtracted before the window, as ``scipy.signal.spectrogram`` does.
    silent_tail : int
        How many of the last samples are the tool's padding of zeros.
    guide : Guide or None
        The estimate of another channel of the same recording.
    stretch : Stretch or None
        Its `signal` is to be `rate` times as fast. `magnitude` then holds that signal's frames at their new times.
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
    first_stage: FirstStage | None = None
    mel: Mel | None = None
    _: KW_ONLY
    mean_removed: bool = False
    silent_tail: int = 0
    guide: Guide | None = None
    stretch: Stretch | None = None
    models: Models = Models()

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

    @lazy
    def guiding_phasors(self) -> Array | None:
        """The guide's unit phasors (time, frequency) where this channel is like it, and else zeros."""
        return self.guide.phasors_for(self.frames) if self.guide else None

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

    def network_estimate(self, n_iter: int | None = None) -> Array:
        """Return the complex spectrogram (time, frequency) of a network that predicts no differences."""
        if self.models.estimate is None:
            raise InputError(NO_ESTIMATE)
        return np.array(self.models.estimate(self, n_iter).T, complex_type(self.magnitude.dtype), order="C")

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
            stretch=None,
            silent_tail=self.silent_tail if stop >= self.magnitude.shape[1] and step == 1 else 0,
            observed=None if self.observed is None else self.observed[frames],
            known=None if self.known is None else self.known[frames],
            first_stage=first_stage,
            guide=self.guide and self.guide._replace(frames=self.guide.frames[start:stop:step]),
            mel=self.mel and self.mel._replace(spectrogram=self.mel.spectrogram[frames]),
        )


@dataclass(frozen=True)
class Group:
    """Problems of one shape and STFT that are solved together. Most groups have only one.

    With a `mixture` (samples,) they are the sources that add up to it. Otherwise several are channels: by the caller's
    word, or by the `likeness` of their magnitudes.
    """

    problems: tuple[Problem, ...]
    mixture: Array | None = None
    likeness: float | None = None

    @property
    def shares_a_phase(self) -> bool:
        """Whether these are channels with nothing of their own to tell their phases apart."""
        first = self.problems[0]
        are_channels = len(self.problems) > 1 and self.mixture is None
        return are_channels and first.observed is None and callable(first.first_stage)

    def downmix(self) -> Problem:
        """Return the problem of the channels' mean power, which no cancellation between them has touched."""
        first, peak = self.problems[0], max(channel.peak for channel in self.problems)
        if first.mel is not None:
            mel = first.mel._replace(
                spectrogram=np.mean([channel.mel.spectrogram for channel in self.problems if channel.mel], 0)
            )
            return replace(first, magnitude=mel.first_guess(), mel=mel)
        magnitude = np.zeros_like(first.magnitude)
        for channel in self.problems:
            for frames in (np.s_[:, start : start + 1024] for start in range(0, magnitude.shape[1], 1024)):
                magnitude[frames] += np.square(channel.magnitude[frames] / peak)
        np.sqrt(magnitude, out=magnitude)
        magnitude *= peak / len(self.problems) ** 0.5
        return replace(first, magnitude=magnitude)
