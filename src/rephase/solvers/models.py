"""The networks that a solver may ask, and what they answer. `networks.predictors` loads them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.dsp.stft import STFT

if TYPE_CHECKING:
    from rephase.solvers.problem import Problem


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
    """The networks of one call or job.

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
    estimate
        Returns the complex spectrogram (frequency, time) of a network that predicts no differences, given `n_iter`.
    """

    first_stage: "Callable[[Problem], PhaseDifferences] | None" = None
    loud_first_stage: "Callable[[Problem, float], PhaseDifferences] | None" = None
    restorer: Callable[[], Restorer] | None = None
    is_restorer_borrowed: bool = False
    mel_model: "Callable[[Problem], MelRestoration] | None" = None
    live_first_stage: Callable[[STFT, int], LiveModel] | None = None
    live_mel_model: Callable[[STFT, int, Array, float, float], LiveModel] | None = None
    estimate: "Callable[[Problem, int | None], Array] | None" = None

    def attach(self, problem: "Problem", differences: PhaseDifferences | None = None) -> "Problem":
        """Return the problem with these models. Given `differences` take the place of every predicted one."""
        if differences is None:
            return replace(problem, models=self, first_stage=self.first_stage)
        return replace(
            problem, models=Models(restorer=self.restorer, is_restorer_borrowed=True), first_stage=differences
        )
