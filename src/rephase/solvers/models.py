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


@runtime_checkable
class Restorer(Protocol):
    def restore(self, problem: "Problem", observed: Array | None) -> Restoration:
        """Correct the magnitude and predict its differences. `observed` holds unit phasors (time, frequency)."""

    def expected_error(self, band: Array, stft: STFT, first_bin: int) -> Array:
        """Estimate the error of each log magnitude in a band (time, frequency) of `Problem.frames`."""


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
    """

    first_stage: "Callable[[Problem], PhaseDifferences] | None" = None
    loud_first_stage: "Callable[[Problem, float], PhaseDifferences] | None" = None
    restorer: Callable[[], Restorer] | None = None
    is_restorer_borrowed: bool = False
    mel_model: "Callable[[Problem], MelRestoration] | None" = None

    def attach(self, problem: "Problem", differences: PhaseDifferences | None = None) -> "Problem":
        """Return the problem with these models. Given `differences` take the place of every predicted one."""
        if differences is None:
            return replace(problem, models=self, first_stage=self.first_stage)
        return replace(
            problem, models=Models(restorer=self.restorer, is_restorer_borrowed=True), first_stage=differences
        )
