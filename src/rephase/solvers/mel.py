"""Inverting a mel spectrogram: the magnitude is estimated along with the phase."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.tiles import Tiling
from rephase.errors import InputError, check_flag, check_number
from rephase.solvers.base import Blockwise
from rephase.solvers.mel_start import Doubt, modelled_start
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import iterated, joined, loudest_sample

_MOST_DOUBT = 1.0  # speech has about -4, a prediction 4; slight damage and odd sounds lie between
_TRIAL_ITERATIONS, _MOST_MISFIT = 8, 10 ** (-34 / 20)


@dataclass(frozen=True, kw_only=True, eq=False)
class MelInversion(Blockwise):
    """The mel model's estimate, then fast Griffin-Lim that rescales the magnitude until its mel spectrogram fits.

    Iterations would force the errors of a predicted mel spectrogram onto the sound, so it gets none. With `init`,
    or with a first stage for linear magnitudes as the model, they start from a smooth magnitude with that phase.

    Attributes
    ----------
    n_iter : int
        The iterations on an exact mel spectrogram.
    exact : bool or None
        Whether the mel spectrogram is that of some signal. None asks the mel model.
    """

    momentum: float = 0.7
    exact: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)
        if self.exact is not None:
            check_flag("exact", self.exact)

    @property
    def uses_first_stage(self) -> bool:
        return self.init is None or super().uses_first_stage

    def blocks(self, problem: Problem) -> Iterator[Array]:
        if problem.mel is None:
            raise InputError("solver=mel needs a mel spectrogram: run it with task=mel.")
        if not problem.magnitude.any():
            return iter([np.zeros(problem.frames.shape, complex_type(problem.frames.dtype))])
        starts, is_exact = self._judged_start(problem)

        def iterate(piece: Problem, start: Array) -> Array:
            if not is_exact or not piece.magnitude.any():
                return start
            estimate = start * (problem.peak / piece.peak)
            steps = _Fit(piece, estimate).iterations(self.momentum)
            for iteration in range(1, self.n_iter + 1):
                estimate = next(steps)
                self.report(iteration, piece, estimate.view)
            return estimate * (piece.peak / problem.peak)

        return iterated(problem, starts, self.n_iter * is_exact, iterate, whole=self.callback is not None)

    def _judged_start(self, problem: Problem) -> tuple[Iterable[Array], bool]:
        """The start's blocks, and whether to iterate. A long input is judged by its loudest segment."""
        if self.init is not None or not problem.mel_model:
            phasors = MLConfidence().phasors(problem) if self.init is None else self.start(problem)
            return [phasors * problem.frames], self.exact is not False
        if self.exact is not None:
            return modelled_start(problem, problem.mel_model, Doubt()), self.exact
        sample, doubt = loudest_sample(problem), Doubt()
        start = joined(modelled_start(sample, problem.mel_model, doubt), sample.magnitude.shape[1])
        is_exact = doubt.mean < _MOST_DOUBT or _Fit(sample, start).succeeds()
        return [start] if sample is problem else modelled_start(problem, problem.mel_model, Doubt()), is_exact


class _Fit:
    """Spectra are (time, frequency), on the scale of `Problem.frames`."""

    def __init__(self, problem: Problem, start: Array) -> None:
        mel = problem.mel
        assert mel is not None
        self._start, self._power, self._target = start, mel.power, mel.relative_to(problem.magnitude)
        self._bank = mel.bank.T.astype(problem.frames.dtype)
        self._tiling = Tiling(problem.stft, problem.support, problem.frames)

    def iterations(self, momentum: float) -> Iterator[Array]:
        bank, target, tiling = self._bank, self._target, self._tiling
        spread = (bank / np.maximum(bank.sum(axis=1, keepdims=True), 1e-30)).T
        # What the model puts just below the first band leaks into it. Without it, a DC offset could not be fitted.
        below = ~np.logical_or.accumulate(bank.any(axis=1)) & self._start.any(axis=0)
        # Most tools clamp at a floor. Raising the sound to it would add noise.
        most_gain = np.where(target <= target.min() * 1.0001, 1, np.inf).astype(target.dtype)
        estimate, previous = self._start, None
        while True:
            signal = tiling.join(tiling.synthesise(estimate))
            ahead = signal if previous is None else signal + float(momentum) * (signal - previous)
            estimate, previous = tiling.analyse(ahead), signal
            gains = np.minimum(target / (self._mel_of(estimate) + 1e-30), most_gain)
            estimate *= (gains @ spread + below) ** (1 / self._power)
            yield estimate

    def succeeds(self) -> bool:
        """Whether a few iterations find a sound with this mel spectrogram. A pure tone is as smooth as a prediction."""
        estimate = next(islice(self.iterations(MelInversion.momentum), _TRIAL_ITERATIONS - 1, None))
        found = self._mel_of(self._tiling.nearest_consistent(estimate)) ** (1 / self._power)
        wanted = self._target ** (1 / self._power)
        return bool(np.linalg.norm(found - wanted) < _MOST_MISFIT * np.linalg.norm(wanted))

    def _mel_of(self, spectrum: Array) -> Array:
        return np.asarray(np.abs(spectrum) ** self._power @ self._bank)
