"""Whether a stream's frames are exact, judged as they arrive. Arrays are (time, frequency).

Each piece of evidence counts by its loudness, and fades, so that the verdict follows a change of source.
"""

from collections.abc import Iterator

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT, uncentred
from rephase.solvers.auto.verdicts import FLAT_WINDOW, LinearMeasurements, linear_rule
from rephase.solvers.plan import Verdict
from rephase.solvers.problem import Problem, Restorer
from rephase.solvers.projection.flat_window import is_flat

_UNTESTED = Verdict(True, "not tested yet")
_HALF_LIFE = 1024  # frames
PATCH_FRAMES = 24
_FIRM = 2.5  # a verdict that leads by this many patches as loud as the next one does not test it
_MOST_LOGIT = -1.5  # between the validation sets. benchmarks/streaming.py counts the right verdicts.


class LinearVerdicts:
    """Lets patches of frames vote, each by `auto`'s own test. Without a restorer, it tests nothing."""

    def __init__(self, stft: STFT, restorer: Restorer | None) -> None:
        self._stft, self._restorer = uncentred(stft), None if is_flat(stft) else restorer
        self.verdict = FLAT_WINDOW if is_flat(stft) else _UNTESTED
        self._rule = linear_rule(stft)
        self._patch: list[Array] = []
        self._test: Iterator[None] = iter(())
        self._lead = 0.0  # of the votes for exact

    def add(self, frames: list[Array]) -> None:
        if self._restorer is None:
            return
        self._patch += frames
        if len(self._patch) >= PATCH_FRAMES:
            for _ in self._test:
                pass
            self._test, self._patch = self._vote(np.array(self._patch), self._restorer), []
        next(self._test, None)

    def _vote(self, patch: Array, restorer: Restorer) -> Iterator[None]:
        """Test a patch, and pause after each measurement, so that no push has to wait for all of them."""
        self._lead *= 0.5 ** (len(patch) / _HALF_LIFE)
        weight = float(np.sqrt(patch.sum()))
        if _FIRM * weight <= abs(self._lead):
            return
        measured = LinearMeasurements(Problem((patch.T / patch.max()).astype(np.float32), self._stft), restorer)
        if not measured.patches:
            return
        is_screened = any(getattr(measured, name) < threshold for name, threshold in self._rule.screens.items())
        for name in () if is_screened else self._rule.weights:
            yield
            getattr(measured, name)
        vote = self._rule.judge(measured)
        self._lead += weight if vote.is_exact else -weight
        self.verdict = vote if vote.is_exact == (self._lead >= 0) else self.verdict


class MelVerdicts:
    """Averages the mel model's log odds that the mel spectrogram is not exact."""

    def __init__(self, bank: Array) -> None:
        self._band_of_bin, self.verdict = bank.argmax(axis=0), _UNTESTED
        self._sums = np.zeros(2)

    def add(self, magnitude: Array, logit: Array, is_at_floor: Array, peak: float) -> None:
        """`magnitude` is relative to `peak`. Where the bands (time, bands) are at a tool's floor, they look damaged."""
        is_used = ~is_at_floor[:, self._band_of_bin[: logit.shape[1]]] & ~np.isnan(logit)
        weights = np.sqrt(magnitude[is_used], dtype=float) * peak**0.5
        self._sums = self._sums * 0.5 ** (len(logit) / _HALF_LIFE) + (weights @ logit[is_used], weights.sum())
        if self._sums[1] > 0:
            mean = float(self._sums[0] / self._sums[1])
            self.verdict = Verdict(mean < _MOST_LOGIT, measurements={"logit": mean})
