"""Whether a spectrogram is that of some signal, and the measurements behind that.

benchmarks/verdicts.py derives every rule. Arrays are (time, frequency), on the scale of `Problem.frames`.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array, loudest_span
from rephase.dsp.half_overlap import window_power
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import at_ceiling, at_floor
from rephase.dsp.stft import STFT, uncentred
from rephase.dsp.tiles import Tiling
from rephase.solvers.auto import grids
from rephase.solvers.auto.mel_estimate import MelFit, mel_start
from rephase.solvers.auto.observed_phase import squared_distance
from rephase.solvers.one_pass.pghi import PGHI
from rephase.solvers.plan import Verdict
from rephase.solvers.problem import MelRestoration, Problem, Restorer
from rephase.solvers.projection.flat_window import is_flat
from rephase.solvers.projection.griffin_lim import AcceleratedGLA
from rephase.solvers.segments import joined, loudest_sample

_PATCHES, _PATCH_FRAMES, _PATCH_BINS, _LEAST_FRAMES = 3, 32, 96, 8
_MEL_TRIAL_FRAMES = 128
_TRIAL_ITERATIONS, _PAIR_ITERATIONS = 8, 16


class LinearMeasurements:
    """Of a magnitude's few loudest patches, each made when it is first read.

    Inconsistency alone would not do: at 50% overlap, a blurred magnitude is easier to fit than an exact one.
    """

    def __init__(self, problem: Problem, restorer: Restorer) -> None:
        coarse = grids.thinned(problem)
        self._restorer, self._stft = restorer, uncentred(coarse.stft)
        self.patches = [Problem(patch.T, self._stft) for patch in _loud_patches(coarse)]
        self._given_errors: dict[Problem, tuple[Array, Array]] = {}

    @lazy
    def error_db(self) -> float:
        """The restorer's estimate of the loudest patch's error."""
        loudest = max(self.patches, key=lambda patch: float(patch.magnitude.sum()))
        return _mean_db([self._given_error(loudest)])

    @lazy
    def excess_db(self) -> float:
        """The estimated error of all patches over that of a control, the exact magnitude of a rough reconstruction.

        The control takes out what the restorer merely finds strange about the window, the overlap or the sound.
        """
        controls = map(self._error, self.patches, self._reconstructed(0))
        return _decibels(_mean_db(map(self._given_error, self.patches)) / _mean_db(controls))

    @lazy
    def misfit_db(self) -> float:
        """The spectral convergence after a few iterations. A pure tone looks blurred, but a signal fits it at once."""
        given = np.concatenate([patch.magnitude.T for patch in self.patches])
        return _misfit_db(np.concatenate(self._reconstructed(_TRIAL_ITERATIONS)), given)

    @lazy
    def grain_db(self) -> float:
        return _grain_db(np.concatenate([patch.magnitude for patch in self.patches], axis=1))

    def _given_error(self, patch: Problem) -> tuple[Array, Array]:
        if patch not in self._given_errors:
            self._given_errors[patch] = self._error(patch, patch.magnitude.T)
        return self._given_errors[patch]

    def _error(self, patch: Problem, magnitude: Array) -> tuple[Array, Array]:
        """Return the magnitude's estimated errors in the patch's loudest band, and their weights."""
        root = np.sqrt(patch.magnitude.T)
        band = loudest_span(root.sum(axis=0), _PATCH_BINS)
        return self._restorer.expected_error(magnitude[:, band], self._stft, band.start), root[:, band]

    @lazy
    def _starts(self) -> list[Array]:
        return [PGHI().phasors(patch) for patch in self.patches]

    def _reconstructed(self, n_iter: int) -> list[Array]:
        """Return the magnitude of each patch's sound, after this many iterations from PGHI."""
        magnitudes = []
        for patch, start in zip(self.patches, self._starts, strict=True):
            spectrum = AcceleratedGLA(n_iter=n_iter).phasors_from(patch, start) * patch.magnitude.T
            magnitudes.append(np.abs(Tiling(self._stft, patch.support, patch.frames).nearest_consistent(spectrum)))
        return magnitudes


class MelMeasurements:
    """Of a mel spectrogram, or of its loudest segment if it is long.

    Attributes
    ----------
    logit : float
        The mel model's log odds that it is not exact, averaged by loudness.
    estimate : array or None
        The mel model's complex estimate, if it covers the whole problem.
    """

    def __init__(self, problem: Problem) -> None:
        self._sample, self._sums = loudest_sample(problem), np.zeros(2)
        self._start = joined(mel_start(self._sample, self._add), self._sample.magnitude.shape[1])
        self.logit = float(self._sums[0] / (self._sums[1] or 1))
        self.estimate = self._start if self._sample is problem else None

    def _add(self, piece: Problem, prediction: MelRestoration) -> None:
        assert piece.mel is not None
        # A tool's floor or ceiling flattens what lies beyond it, and the model would take that for damage.
        mel, bank = piece.mel.spectrogram.T, piece.mel.bank[:, : prediction.logit.shape[1]]
        is_clamped = at_floor(mel) | at_ceiling(mel)
        is_inside = ~is_clamped[:, bank.argmax(axis=0)] & ~np.isnan(prediction.logit)
        weights = np.sqrt(prediction.magnitude * (float(piece.magnitude.max()) / self._sample.peak)) * is_inside
        self._sums += np.vdot(weights[is_inside], prediction.logit[is_inside]), weights.sum()

    @lazy
    def misfit_db(self) -> float:
        """How far the bands of the loudest frames are from their target after a few iterations."""
        sample, frames = self._sample, self._loudest_frames
        trial = replace(sample.excerpt(frames.start, frames.stop), stft=uncentred(sample.stft))
        fit = MelFit(trial, self._start[frames] * (sample.peak / trial.peak))
        fit.iterate(_TRIAL_ITERATIONS)
        return _misfit_db(*fit.compare())

    @lazy
    def flatness_db(self) -> float:
        """How evenly the loudest frames fill their bands. Tones and clicks look like predictions, but fill few."""
        return _decibels(np.mean(np.sqrt(self._levels)) ** 2 / np.sqrt(np.mean(np.square(self._levels))))

    @lazy
    def grain_db(self) -> float:
        return _grain_db(self._levels)

    @lazy
    def _levels(self) -> Array:
        """The loudest frames (bands, time), as magnitudes."""
        mel = self._sample.mel
        assert mel is not None
        return mel.spectrogram[:, self._loudest_frames].astype(np.float64) ** (1 / mel.power)

    @lazy
    def _loudest_frames(self) -> slice:
        return loudest_span(np.sqrt(self._sample.magnitude.sum(axis=0, dtype=float)), _MEL_TRIAL_FRAMES)


def remaining_db(problem: Problem) -> float:
    """Return how much of an observed phase's inconsistency a few iterations leave. Under a mask, much of it stays."""
    sample = loudest_sample(problem)
    assert sample.observed is not None
    observed = sample.phasors_of(sample.observed)
    fitted = AcceleratedGLA(n_iter=_PAIR_ITERATIONS).phasors_from(sample, observed)
    before, after = (float(squared_distance(sample, phasors).sum()) + 1e-30 for phasors in (observed, fitted))
    return _decibels((after / before) ** 0.5)


def _loud_patches(problem: Problem) -> list[Array]:
    """Return the loudest frames of each part of the sound. Frames of zeros at its ends may be padding, and stay out."""
    levels = np.sqrt(problem.magnitude.sum(axis=0, dtype=float))
    sounding = np.flatnonzero(levels)
    frames = np.arange(sounding[0], sounding[-1] + 1) if len(sounding) else sounding
    parts = np.array_split(frames, np.clip(len(frames) // _PATCH_FRAMES, 1, _PATCHES))
    chosen = [part[loudest_span(levels[part], _PATCH_FRAMES)] for part in parts if len(part) >= _LEAST_FRAMES]
    return [np.divide(problem.magnitude.T[part], problem.peak, order="C") for part in chosen if levels[part].any()]


def _grain_db(levels: Array) -> float:
    """Return how much more the log of magnitudes (frequency, time) bends along frequency than along time.

    Pulses have a far lower one than any prediction, though a model takes their smooth spectrum for a prediction's.
    """
    logarithms, weights = np.log(levels + 1e-3 * levels.max() + 1e-300), np.sqrt(levels[1:-1, 1:-1])
    bends = np.diff(logarithms, 2, axis=0)[:, 1:-1], np.diff(logarithms, 2, axis=1)[1:-1]
    along_frequency, along_time = (float(np.sum(weights * np.abs(bend), dtype=float)) + 1e-30 for bend in bends)
    return _decibels(along_frequency / along_time)


def _mean_db(weighted_errors: Iterable[tuple[Array, Array]]) -> float:
    errors, weights = map(np.concatenate, zip(*weighted_errors, strict=True))
    return float(20 / np.log(10) * np.average(errors, weights=weights))


def _misfit_db(found: Array, wanted: Array) -> float:
    return _decibels(float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted)))


def _decibels(ratio: float) -> float:
    return float(20 * np.log10(ratio + 1e-15))


class Rule(NamedTuple):
    """A logistic regression: the input is exact if the weighted sum of some measurements is below `threshold`.

    Before that, it is exact if one of the measurements named in `screens` is below its threshold there.
    """

    weights: dict[str, float]
    threshold: float
    screens: dict[str, float]

    def judge(self, measured: LinearMeasurements | MelMeasurements) -> Verdict:
        found = {}
        for name, threshold in self.screens.items():
            found[name] = getattr(measured, name)
            if found[name] < threshold:
                return Verdict(True, measurements=found)
        found |= {name: getattr(measured, name) for name in self.weights}
        score = sum(weight * found[name] for name, weight in self.weights.items())
        return Verdict(score < self.threshold, measurements=found)


LINEAR = Rule({"excess_db": 1.0, "misfit_db": 0.23}, 5.2, {"error_db": 0.53, "grain_db": -9})
# There even an exact magnitude looks rough, and its control too, so damage shows a smaller excess.
SQRT_HANN_AT_HALF = LINEAR._replace(threshold=0.8)
MEL = Rule({"logit": 1.0, "misfit_db": 0.09, "flatness_db": 0.13}, -5.1, {"logit": -2.83, "grain_db": -5})
PULSED_GRAIN_DB = -20  # below it, the smooth guess is the nearer to the pulses of `val`
MOST_REMAINING_DB = -13.2  # with an observed phase
MOST_INCONSISTENCY_DB = -50.0  # of a magnitude and a phase that are a signal's already
FLAT_WINDOW = Verdict(True, "not tested, since the restorer has seen no flat window")


def linear_rule(stft: STFT) -> Rule:
    return SQRT_HANN_AT_HALF if window_power(stft) == 1 else LINEAR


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
    verdict = linear_rule(problem.stft).judge(measured)
    return replace(verdict, measurements={**found, **verdict.measurements})


def is_pulsed(problem: Problem) -> bool:
    """Whether mel bands hold only pulses. Their spectrum is as smooth as the first guess, which fitting would spoil."""
    assert problem.mel is not None
    frames = loudest_span(np.sqrt(problem.mel.spectrogram.sum(axis=0, dtype=float)), _MEL_TRIAL_FRAMES)
    return _grain_db(problem.mel.spectrogram[:, frames].astype(np.float64) ** (1 / problem.mel.power)) < PULSED_GRAIN_DB


def judge_mel(problem: Problem) -> tuple[Verdict, Array | None]:
    """Judge a mel spectrogram. Also return the mel model's estimate (time, frequency), if all of it was needed."""
    measured = MelMeasurements(problem)
    return MEL.judge(measured), measured.estimate
