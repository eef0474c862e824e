"""Inverting a mel spectrogram: the magnitude is estimated along with the phase."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.tiles import Tiling
from rephase.errors import InputError, check_flag, check_number
from rephase.solvers.base import Iterative
from rephase.solvers.mel_start import modelled_start
from rephase.solvers.problem import Mel, Problem
from rephase.solvers.projection.projections import to_unit
from rephase.solvers.second_stage.confidence import MLConfidence

_TETHER = 0.1  # the share of the model's estimate in each iteration


@dataclass(frozen=True, kw_only=True, eq=False)
class MelInversion(Iterative):
    """The mel model's estimate, and then fast Griffin-Lim in which each iteration rescales the magnitude until its
    mel spectrogram fits.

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

    def solve(self, problem: Problem) -> Array:
        return to_unit(self._estimate(problem))

    def spectrum(self, problem: Problem) -> Array:
        return self._estimate(problem).T * problem.magnitude.max()

    def _estimate(self, problem: Problem) -> Array:
        """(time, frequency), on the scale of `problem.frames`."""
        if problem.mel is None:
            raise InputError("solver=mel needs a mel spectrogram: run it with task=mel.")
        if not problem.frames.any():
            return np.zeros(problem.frames.shape, complex_type(problem.frames.dtype))
        if self.init is None and problem.mel_model:
            (start, doubt), tether = modelled_start(problem, problem.mel_model), _TETHER
        else:
            phasors = self.start(problem) if self.init is not None else MLConfidence().phasors(problem)
            start, doubt, tether = phasors * problem.frames, 0.0, 0.0
        is_exact = doubt <= 0 if self.exact is None else self.exact
        return self._iterated(start, problem, problem.mel, tether) if is_exact else start

    def _iterated(self, start: Array, problem: Problem, mel: Mel, tether: float) -> Array:
        bank, target = mel.bank.T.astype(problem.frames.dtype), mel.relative_to(problem.magnitude)
        spread = (bank / np.maximum(bank.sum(axis=1, keepdims=True), 1e-30)).T
        # What the model puts just below the first band leaks into it. Without it, a DC offset could not be fitted.
        below = ~np.logical_or.accumulate(bank.any(axis=1)) & start.any(axis=0)
        tiling = Tiling(problem.stft, problem.support, problem.frames)
        estimate, previous = start, None
        anchor = tiling.join(tiling.synthesise(start))
        for iteration in range(1, self.n_iter + 1):
            signal = anchor if previous is None else tiling.join(tiling.synthesise(estimate))
            ahead = signal if previous is None else signal + float(self.momentum) * (signal - previous)
            estimate, previous = tiling.analyse(ahead + tether * (anchor - ahead)), signal
            levels = np.abs(estimate) ** mel.power
            estimate *= ((target / (levels @ bank + 1e-30)) @ spread + below) ** (1 / mel.power)
            self.report(iteration, problem, estimate.view)
        return estimate
