"""`auto` on frames as they arrive. Arrays are (time, frequency), and planes those of `LivePrediction`."""

from abc import ABC, abstractmethod
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from rephase.dsp.arrays import Array, unit
from rephase.dsp.mel import UNMIXING_STEPS, at_floor, below_the_bank, sparse_bank
from rephase.dsp.stft import STFT
from rephase.errors import InputError
from rephase.solvers.auto.high_band import HighBand
from rephase.solvers.live.kernels import fit_bands
from rephase.solvers.live.second_stage import LiveSecondStage
from rephase.solvers.live.verdicts import PATCH_FRAMES, LinearVerdicts, MelVerdicts
from rephase.solvers.one_pass.tail import PEAK_DECAY
from rephase.solvers.plan import STATED, Iteration, Plan, Start, Verdict, log
from rephase.solvers.problem import LivePrediction, Mel, Models, Window

if TYPE_CHECKING:
    from rephase.solvers.live import Live

_CONTEXT = 2  # frames before a window, which its first features depend on
_ITERATIONS = 4  # in each step, on exact frames. More gain nothing on speech/val.
_LEAST_PEAK = 1e-280


class LiveEngine(ABC):
    """Decides frames in steps, each on a window from the last decided frame to the newest.

    A step is taken when `look_ahead` frames follow the oldest open one. It decides that frame and half of those, so
    that the networks see no frame more than three times, however long the look-ahead.
    """

    start: Start
    iteration: Iteration

    def __init__(self, method: "Live", stft: STFT) -> None:
        self.look_ahead, self._method, self._stft = method.look_ahead or 0, method, stft
        self._second_stage = LiveSecondStage(stft)
        self._rows: list[Array] = []  # the window's frames, and their context
        self._n_decided = self._n_open = 0
        self._peak = _LEAST_PEAK
        self._was_exact: bool | None = None

    @property
    @abstractmethod
    def judged(self) -> Verdict:
        """Whether the frames so far look exact."""

    @abstractmethod
    def _decide(self, count: int) -> Array:
        """Return the spectra of the first `count` open frames, relative to the peak."""

    @property
    def is_exact(self) -> bool:
        return self.judged.is_exact if self._method.exact is None else self._method.exact

    @property
    def n_iter(self) -> int:
        return (_ITERATIONS if self.is_exact else 0) if self._method.n_iter is None else self._method.n_iter

    @property
    def plan(self) -> Plan:
        verdict = self.judged if self._method.exact is None else Verdict(self._method.exact, STATED)
        return Plan(verdict, self.start, self.iteration, self.n_iter)

    def push(self, frames: Array) -> Array:
        """Take frames (time, frequency or bands), and return the complex spectra of those that are now decided."""
        decided = [np.zeros((0, self._stft.n_bins), np.complex128)]
        for frame in frames:
            self._rows.append(frame.astype(np.float64))
            self._n_open += 1
            if self._n_open > self.look_ahead:
                decided.append(self._step(1 + self.look_ahead // 2))
        return np.concatenate(decided)

    def flush(self) -> Array:
        return self._step(self._n_open) if self._n_open else self.push(np.zeros(0))

    @abstractmethod
    def warm_up(self) -> None:
        """Push made-up frames that reach all kernels."""

    def _step(self, count: int) -> Array:
        spectra = self._decide(count)
        spectra *= self._peak
        if self._was_exact not in (None, self.is_exact) and self._n_decided > 2 * PATCH_FRAMES:
            log.info("from frame %d on: %s", self._n_decided + count, self.plan)
        self._was_exact = self.is_exact
        self._n_decided, self._n_open = self._n_decided + count, self._n_open - count
        self._peak = max(self._peak * PEAK_DECAY**count, _LEAST_PEAK)
        del self._rows[: -(self._n_open + 1 + _CONTEXT)]
        return spectra

    def _window(self, magnitude: Array, mel: Array | None = None, power: float = 1.0) -> Window:
        """Raise the peak to that of these frames, and return them relative to it."""
        self._peak = max(self._peak, float(magnitude.max()))
        size, scale = self._n_open + min(1, self._n_decided), 1 / self._peak
        bands = None if mel is None else ((mel ** (1 / power) * scale) ** power).astype(np.float32)
        return Window((magnitude * scale).astype(np.float32), bands, size, max(0, self._n_decided - 1))


class LinearEngine(LiveEngine):
    """A tail model decides exact frames where it serves the STFT, unless the caller gives differences or `n_iter`."""

    iteration = Iteration.ACCELERATED

    def __init__(self, method: "Live", stft: STFT, models: Models) -> None:
        super().__init__(method, stft)
        restorer = None if method.exact or models.restorer is None else models.restorer()
        self.has_first_stage = models.live_first_stage is not None
        self._first_stage = models.live_first_stage and models.live_first_stage(stft, self.look_ahead + 2)
        self._restore = restorer and restorer.live_restorer(stft, self.look_ahead + 2)
        self._verdicts = LinearVerdicts(stft, restorer if method.exact is None else None)
        self._is_restorer_borrowed = models.is_restorer_borrowed
        self._given: list[Array] = []  # the caller's planes for the window
        wants_tail = method.n_iter is None and method.exact is not False
        self._tail_model = models.tail_model(stft, self.look_ahead) if wants_tail else None
        self._decided = np.zeros((2, stft.n_bins), np.complex128)  # the last spectra
        if self._tail_model:  # loads its kernels
            self._tail_model(np.ones((3, stft.n_bins)), self._decided)

    @property
    def uses_tail(self) -> bool:
        return self._tail_model is not None and self.is_exact

    @property
    def n_iter(self) -> int:
        return 0 if self.uses_tail else super().n_iter

    @property
    def start(self) -> Start:  # type: ignore[override]
        return Start.TAIL_MODEL if self.uses_tail else Start.FIRST_STAGE if self.is_exact else Start.RESTORER

    @property
    def judged(self) -> Verdict:
        return self._verdicts.verdict

    def push(self, frames: Array, planes: Array | None = None) -> Array:
        """`planes` take the place of the first stage's. Their step along time leads into each frame, not out of it."""
        if planes is not None:
            self._given.extend(np.moveaxis(planes, 2, 0).copy())
            self._tail_model = None
        return super().push(frames)

    def warm_up(self) -> None:
        count = PATCH_FRAMES + 2 if self._method.exact is None else 1
        self.push(np.random.default_rng(0).random((count, self._stft.n_bins)))

    def _decide(self, count: int) -> Array:
        window = self._window(np.array(self._rows))
        spectra = self._from_the_tail(window, count) if self.uses_tail else self._from_differences(window, count)
        self._decided = np.concatenate([self._decided, spectra * self._peak])[-2:]
        self._verdicts.add(self._rows[-self._n_open :][:count])
        return spectra

    def _from_the_tail(self, window: Window, count: int) -> Array:
        assert self._tail_model is not None
        magnitudes = np.concatenate([np.zeros((2, self._stft.n_bins)), window.magnitude])[-self._n_open - 2 :]
        spectra = np.concatenate([self._decided / self._peak, np.empty((count, self._stft.n_bins))])
        for t in range(count):
            spectra[t + 2] = self._tail_model(magnitudes[t : t + 4], spectra[t : t + 2])
        return self._second_stage.commit(np.abs(spectra[2:]), unit(spectra[2:]), self._peak)

    def _from_differences(self, window: Window, count: int) -> Array:
        prediction = LivePrediction(np.zeros(0), window.magnitude[-window.size :])
        if not self.is_exact and self._restore:
            prediction = self._restore(window)
        if self._given:
            planes = np.stack(self._given[: window.size], axis=2)
            planes[:, 0, :-1] = planes[:, 0, 1:]
            prediction = prediction._replace(planes=planes)
            del self._given[: count - (self._n_decided == 0)]
        elif self._first_stage and (self.is_exact or self._is_restorer_borrowed):
            prediction = prediction._replace(planes=self._first_stage(window).planes)
        return self._second_stage.decide(prediction, self._peak, count, self.n_iter, None)


class MelEngine(LiveEngine):
    """`mel` gives the bank and the power."""

    start, iteration = Start.MEL_MODEL, Iteration.MEL_FIT

    def __init__(self, method: "Live", stft: STFT, models: Models, mel: Mel, sr: float, seed: int | None) -> None:
        super().__init__(method, stft)
        if models.live_mel_model is None:
            raise InputError("A stream of mel frames needs a model from `rephase train model=mel`, or the shipped one.")
        self._model = models.live_mel_model(stft, self.look_ahead + 2, mel.bank, mel.power, sr)
        self._power, self._high_band = mel.power, HighBand(stft, sr, mel.bank, seed)
        self._is_below = below_the_bank(mel.bank)
        self._bank = sparse_bank(mel.bank.astype(np.float64), self._is_below)
        self._verdicts = MelVerdicts(mel.bank)
        self._guesses = np.zeros((0, stft.n_bins))
        self._n_guessed, self._floor, self._sums = 0, np.inf, np.zeros(len(mel.bank))

    @property
    def judged(self) -> Verdict:
        return self._verdicts.verdict

    def warm_up(self) -> None:
        self.push(np.ones((1, len(self._sums))))

    def _decide(self, count: int) -> Array:
        mel, n_new = np.array(self._rows), self._n_decided + self._n_open - self._n_guessed
        if n_new:
            guesses = self._unmixed(mel[-n_new:])
            self._guesses, self._n_guessed = np.concatenate([self._guesses, guesses]), self._n_guessed + n_new
        self._guesses, self._floor = self._guesses[-len(mel) :], min(self._floor, float(mel.min()))
        window = self._window(self._guesses, mel, self._power)
        prediction, bands = self._model(window), mel[-self._n_open :]
        is_at_floor = at_floor(bands, self._floor)
        decided = slice(window.size - self._n_open, window.size - self._n_open + count)
        assert window.mel is not None and prediction.logit is not None
        self._verdicts.add(prediction.magnitude[decided], prediction.logit[decided], is_at_floor[:count], self._peak)
        fit = partial(self._fit, window.mel[-self._n_open :].astype(float), np.where(is_at_floor, 1, np.inf))
        spectra = self._second_stage.decide(prediction, self._peak, count, self.n_iter, fit if self.is_exact else None)
        if not self.is_exact and not self.n_iter and self._high_band.can_diffuse:
            self._high_band.diffuse(spectra)
        self._sums = self._sums * PEAK_DECAY**count + bands[:count].sum(axis=0)
        share = self._high_band.fill_share(self._sums, self._power, self._method.fill_band)
        return self._high_band.fill(spectra, share) if share else spectra

    def _unmixed(self, bands: Array) -> Array:
        """Return what `Mel.first_guess` does."""
        values, no_limit = np.tile(1.0 - self._is_below, (len(bands), 1)), np.full(bands.shape, np.inf)
        for _ in range(UNMIXING_STEPS):
            fit_bands(values, bands, no_limit, *self._bank)
        return np.asarray(values ** (1 / self._power))

    def _fit(self, bands: Array, most_gain: Array, magnitude: Array) -> Array:
        values = magnitude**self._power
        fit_bands(values, bands, most_gain, *self._bank)
        return np.asarray(values ** (1 / self._power))
