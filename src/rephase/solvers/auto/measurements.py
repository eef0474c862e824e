"""The measurements behind `auto`'s verdicts. Arrays are (time, frequency), on the scale of `Problem.frames`."""

from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array, loudest_span
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import at_ceiling, at_floor
from rephase.dsp.stft import uncentred
from rephase.dsp.tiles import Tiling
from rephase.solvers.auto import grids
from rephase.solvers.auto.mel_fit import MelFit
from rephase.solvers.auto.mel_start import mel_start
from rephase.solvers.auto.observed_phase import squared_distance
from rephase.solvers.one_pass.pghi import PGHI
from rephase.solvers.problem import MelRestoration, Problem, Restorer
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

    @lazy
    def error_db(self) -> float:
        """The restorer's estimate of the loudest patch's error."""
        loudest = max(self.patches, key=lambda patch: float(patch.magnitude.sum()))
        return self._error_db([loudest], [loudest.magnitude.T])

    @lazy
    def excess_db(self) -> float:
        """The estimated error of all patches over that of a control, the exact magnitude of a rough reconstruction.

        The control takes out what the restorer merely finds strange about the window, the overlap or the sound.
        """
        magnitudes = [patch.magnitude.T for patch in self.patches]
        given = self._error_db(self.patches, magnitudes) if len(magnitudes) > 1 else self.error_db
        return _decibels(given / self._error_db(self.patches, self._reconstructed(0)))

    @lazy
    def misfit_db(self) -> float:
        """The spectral convergence after a few iterations. A pure tone looks blurred, but a signal fits it at once."""
        given = np.concatenate([patch.magnitude.T for patch in self.patches])
        return _misfit_db(np.concatenate(self._reconstructed(_TRIAL_ITERATIONS)), given)

    def _error_db(self, patches: list[Problem], magnitudes: list[Array]) -> float:
        """Return the mean estimated error of the magnitudes, each in the loudest band of its patch."""
        errors, weights = [], []
        for patch, magnitude in zip(patches, magnitudes, strict=True):
            root = np.sqrt(patch.magnitude.T)
            band = loudest_span(root.sum(axis=0), _PATCH_BINS)
            errors.append(self._restorer.expected_error(magnitude[:, band], self._stft, band.start))
            weights.append(root[:, band])
        return float(20 / np.log(10) * np.average(np.concatenate(errors), weights=np.concatenate(weights)))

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
        mel = self._sample.mel
        assert mel is not None
        levels = mel.spectrogram[:, self._loudest_frames].astype(np.float64) ** (1 / mel.power)
        return _decibels(np.mean(np.sqrt(levels)) ** 2 / np.sqrt(np.mean(np.square(levels))))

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


def _misfit_db(found: Array, wanted: Array) -> float:
    return _decibels(float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted)))


def _decibels(ratio: float) -> float:
    return float(20 * np.log10(ratio + 1e-15))
