"""Whether a spectrogram is that of some signal. benchmarks/verdicts.py derives every number here."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.solvers.auto.measurements import LinearMeasurements, MelMeasurements, remaining_db
from rephase.solvers.plan import Verdict
from rephase.solvers.problem import Problem, Restorer
from rephase.solvers.projection.flat_window import is_flat


class Rule(NamedTuple):
    """A logistic regression: the input is exact if the weighted sum of some measurements is below `threshold`.

    To save time, it is also exact if the one measurement named `screen` is below `screen_threshold`.
    """

    weights: dict[str, float]
    threshold: float
    screen: str
    screen_threshold: float

    def judge(self, measured: LinearMeasurements | MelMeasurements) -> Verdict:
        found = {self.screen: getattr(measured, self.screen)}
        if found[self.screen] < self.screen_threshold:
            return Verdict(True, measurements=found)
        found |= {name: getattr(measured, name) for name in self.weights}
        score = sum(weight * found[name] for name, weight in self.weights.items())
        return Verdict(score < self.threshold, measurements=found)


LINEAR = Rule({"excess_db": 1.0, "misfit_db": 0.33}, -0.6, "error_db", 0.52)
MEL = Rule({"logit": 1.0, "misfit_db": 0.07, "flatness_db": 0.13}, -4.4, "logit", -2.85)
MOST_REMAINING_DB = -13.2  # with an observed phase
MOST_INCONSISTENCY_DB = -50.0  # of a magnitude and a phase that are a signal's already
FLAT_WINDOW = Verdict(True, "not tested, since the restorer has seen no flat window")


def judge_pair(inconsistency: float) -> Verdict | None:
    """Return a verdict if the magnitude and the observed phase are a signal's spectrum already."""
    level = float(10 * np.log10(inconsistency + 1e-30))
    is_consistent = level < MOST_INCONSISTENCY_DB
    return Verdict(True, measurements={"inconsistency_db": level}) if is_consistent else None


def judge_linear(problem: Problem, restorer: Restorer, has_phase: bool) -> Verdict:
    """Judge a magnitude. `has_phase` says that its observed phase is of use."""
    if problem.mel is not None:
        return Verdict(False, "it is a guess from mel bands")
    found = {"remaining_db": remaining_db(problem)} if has_phase else {}
    if found and found["remaining_db"] > MOST_REMAINING_DB:  # a smooth mask leaves no other trace
        return Verdict(False, measurements=found)
    if is_flat(problem.stft):
        return FLAT_WINDOW
    measured = LinearMeasurements(problem, restorer)
    if not measured.patches:
        return Verdict(True, "not tested, since it is too short")
    verdict = LINEAR.judge(measured)
    return replace(verdict, measurements={**found, **verdict.measurements})


def judge_mel(problem: Problem) -> tuple[Verdict, Array | None]:
    """Judge a mel spectrogram. Also return the mel model's estimate (time, frequency), if all of it was needed."""
    measured = MelMeasurements(problem)
    return MEL.judge(measured), measured.estimate
