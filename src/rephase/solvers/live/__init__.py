"""`auto` for a stream: the shipped models, on frames that have little future or none."""

from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type, unit
from rephase.dsp.differences import PhaseDifferences, of_hop
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_flag, check_integer
from rephase.limits import MAX_ITERATIONS
from rephase.solvers.base import Iterative, Solution
from rephase.solvers.causal import refuse_whole_options
from rephase.solvers.live.engine import LinearEngine, LiveEngine, MelEngine
from rephase.solvers.problem import Group, Mel, Models, Problem

_MOST_LOOK_AHEAD, _MOST_HOP = 256, 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Live(Iterative):
    """A model predicts the differences of the newest frames, and each frame follows them from the one before.

    If the frames are exact, a few iterations of fast Griffin-Lim refine those that are still open. If not, the model
    corrects their magnitude. At half overlap, a tail model decides exact frames by itself. An observed phase is
    ignored.

    Attributes
    ----------
    look_ahead : int or None
        The frames that arrive before one is decided. Default: 1 for a magnitude, and 4 for a mel spectrogram.
    exact : bool or None
        Whether the frames are those of some signal. With None, the verdict forms as they arrive.
    n_iter : int or None
        The iterations in each step, whatever the verdict. They take the place of a tail model.
    fill_band : bool or None
        As in `Auto`.
    """

    look_ahead: int | None = None
    exact: bool | None = None
    n_iter: int | None = None  # type: ignore[assignment]
    fill_band: bool | None = None

    def __post_init__(self) -> None:
        if self.look_ahead is not None:
            check_integer("look_ahead", self.look_ahead, 0, _MOST_LOOK_AHEAD)
        if self.n_iter is not None:
            check_integer("n_iter", self.n_iter, 0, MAX_ITERATIONS)
        check_flag("exact", self.exact, or_none=True)
        check_flag("fill_band", self.fill_band, or_none=True)
        refuse_whole_options(self.init, self.callback)

    @property
    def uses_first_stage(self) -> bool:
        return True

    def frames_ahead(self, problem: Problem) -> int:
        return self._look_ahead(problem.mel)

    def _look_ahead(self, mel: Mel | None) -> int:
        return self.look_ahead if self.look_ahead is not None else 1 if mel is None else 4

    def engine(self, stft: STFT, models: Models, mel: Mel | None, sr: float | None, seed: int | None) -> LiveEngine:
        """Return a new stream's state. Of `mel`, only the bank and the power count."""
        method = replace(self, look_ahead=self._look_ahead(mel))
        if mel is None:
            return LinearEngine(method, stft, models)
        if sr is None:
            raise InputError("A stream of mel frames needs their sample rate.")
        return MelEngine(method, stft, models, mel, sr, seed)

    def solution(self, group: Group) -> Solution:
        return self.apart(group)

    def alone(self, problem: Problem) -> Solution:
        if problem.known is not None:
            raise InputError("A stream cannot keep known bins.")
        engine = self.engine(problem.stft, problem.models, problem.mel, problem.sr, problem.seed)
        frames = (problem.magnitude if problem.mel is None else problem.mel.spectrogram).T
        if isinstance(engine, LinearEngine) and not engine.has_first_stage:
            decided = engine.push(frames, planes_of(_causal_differences(problem), is_first=True))
        else:
            decided = engine.push(frames)
        spectrum = np.concatenate([decided, engine.flush()]) / problem.peak
        blocks = [spectrum.astype(complex_type(problem.magnitude.dtype))[None]]
        return Solution([problem], blocks, [engine.plan], problem.peak)

    def solve(self, problem: Problem) -> Array:
        return unit(self.alone(problem).spectra()[0])


def planes_of(differences: PhaseDifferences, is_first: bool) -> Array:
    """Lay out the differences of some frames for `LinearEngine.push`. The very first frame has no step into it."""
    n_bins, n_frames = len(differences.time), differences.time.shape[1] + is_first
    hops = [hop for hop in differences.frequency if hop <= _MOST_HOP]
    planes = np.zeros((2, _MOST_HOP + 1, n_frames, n_bins), np.float32)
    for hop in (0, *hops):
        angles, confidence = of_hop(differences, hop)
        part = planes[:, hop, n_frames - angles.shape[1] :, : n_bins - hop]
        part[0], part[1] = angles.T, 1 if confidence is None else confidence.T
    return planes


def _causal_differences(problem: Problem) -> PhaseDifferences:
    """Return the first stage's prediction. Refuse it if the first half of the frames alone gives another."""
    half = problem.magnitude.shape[1] // 2
    if half > 1:
        whole, early = (planes_of(part.differences, True)[0, :, :half] for part in (problem, problem.excerpt(0, half)))
        if np.average(1 - np.cos(whole - early)[:, -1].mean(axis=0), weights=problem.frames[half - 1] + 1e-9) > 1e-4:
            raise InputError("This first stage looks at later frames, so a stream cannot use it. Make it causal.")
    return problem.differences
