"""A stream through a network that was written for whole spectrograms, which sees a window of the latest frames."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.errors import InputError, warn
from rephase.solvers.live import Live, planes_of
from rephase.solvers.live.engine import LinearEngine
from rephase.solvers.live.verdicts import PATCH_FRAMES
from rephase.solvers.plan import Plan
from rephase.solvers.problem import Mel, Models, Problem

_PROBE_FRAMES = 384
_CUTS = (192, 193, 195, 199)  # unequal modulo any small stride
_TOLERANCE = 1e-3  # of a plane's norm in a frame: above the rounding of float32, and 60 dB below the sound


class SlidingWindow:
    """Gives what `predict` makes of all the frames, from a window of them. Arrays have time first.

    It finds how far `predict` looks by cutting made-up frames, and refuses to look further ahead than `allowed`.
    """

    def __init__(self, predict: Callable[[Array], Array], n_rows: int, allowed: int) -> None:
        rng = np.random.default_rng(0)
        levels = np.geomspace(0.03, 1, _PROBE_FRAMES) * rng.lognormal(0, 0.5, _PROBE_FRAMES)  # no mean stays the same
        frames = (rng.rayleigh(1, (_PROBE_FRAMES, n_rows)) * levels[:, None]).astype(np.float32)
        whole, self.look_ahead, context = predict(frames), 0, 0
        for cut in _CUTS:
            self.look_ahead = max(self.look_ahead, _reach(predict(frames[:cut])[::-1], whole[:cut][::-1]))
            _check_look_ahead(self.look_ahead, allowed)
            context = max(context, _reach(predict(frames[cut:]), whole[cut:]))
        self._context = context if context < _PROBE_FRAMES - max(_CUTS) - 8 else None
        if self._context is None:
            warn("This network depends on all earlier frames, so each push takes longer than the last.")
        self._predict, self._frames, self._n_open, self._nothing = predict, frames[:0], 0, whole[:0]

    def push(self, frames: Array) -> Array:
        self._frames, self._n_open = np.concatenate([self._frames, frames]), self._n_open + len(frames)
        return self._take(self._n_open - self.look_ahead)

    def flush(self) -> Array:
        return self._take(self._n_open)

    def _take(self, count: int) -> Array:
        if count <= 0:
            return self._nothing
        finished = self._predict(self._frames)[-self._n_open :][:count]
        self._n_open -= count
        if self._context is not None:
            self._frames = self._frames[max(0, len(self._frames) - self._n_open - self._context) :].copy()
        return finished


def _reach(found: Array, whole: Array) -> int:
    """Return how many frames from the start it takes until `found` stays equal to `whole`."""
    # Plane by plane, or a loud magnitude would hide a change in the angles.
    errors, sizes = (np.linalg.norm(array, axis=-1) for array in (found - whole, whole))
    return int(np.nonzero(errors > _TOLERANCE * sizes)[0].max(initial=-1)) + 1


def _check_look_ahead(needed: int, allowed: int) -> None:
    if needed >= min(_CUTS) - 8:
        raise InputError("This network needs the whole spectrogram, so a stream cannot use it. Make it causal.")
    if needed > allowed:
        raise InputError(
            f"This network is not causal: it looks at {needed} later frames. "
            f"Pass look_ahead={needed} to wait for them, or make it causal."
        )


def _posing(stft: STFT, models: Models, mel: Mel | None, sr: float | None, seed: int | None) -> Callable[..., Problem]:
    def problem_of(frames: Array) -> Problem:
        bands = mel and mel._replace(spectrogram=frames.T)
        return models.attach(Problem(bands.first_guess() if bands else frames.T, stft, sr, seed=seed, mel=bands))

    return problem_of


class NetworkEngine(SlidingWindow):
    """The spectra of a network that returns a phase, a spectrum or a waveform."""

    def __init__(
        self, method: Live, stft: STFT, models: Models, mel: Mel | None, sr: float | None, seed: int | None
    ) -> None:
        for name in (name for name in ("exact", "fill_band") if getattr(method, name) is not None):
            raise InputError(f"This model returns a {models.output} itself, so {name} would have no effect.")
        problem_of = _posing(stft, models, mel, sr, seed)
        # Even a causal network's waveform fills a frame only once the frames that overlap it have come.
        overlapping = math.ceil(stft.n_fft / stft.hop_length) * (models.output == "waveform")
        super().__init__(
            lambda frames: problem_of(frames).network_estimate(method.n_iter),
            stft.n_bins if mel is None else len(mel.bank),
            max(method.look_ahead or 0, overlapping),
        )


class FirstStageEngine:
    """The live second stage, on the differences of such a network. It gets the look-ahead that the network leaves."""

    def __init__(
        self, method: Live, stft: STFT, models: Models, mel: Mel | None, sr: float | None, seed: int | None
    ) -> None:
        self._problem_of = _posing(stft, models, mel, sr, seed)
        self._window = SlidingWindow(
            self._predict, stft.n_bins if mel is None else len(mel.bank), method.look_ahead or 0
        )
        left = 1 if method.look_ahead is None else method.look_ahead - self._window.look_ahead
        if mel is not None:  # no signal has the smooth guess, so iterations would harm it
            method = replace(method, exact=True, n_iter=method.n_iter or 0)
        LinearEngine(replace(method, look_ahead=0, n_iter=1), stft, models).push(*self._warming_frames())
        self._engine = LinearEngine(replace(method, look_ahead=left), stft, models)
        self.look_ahead = self._window.look_ahead + left

    @property
    def plan(self) -> Plan:
        return self._engine.plan

    def push(self, frames: Array) -> Array:
        return self._engine.push(*self._unpacked(self._window.push(frames)))

    def flush(self) -> Array:
        return np.concatenate([self._engine.push(*self._unpacked(self._window.flush())), self._engine.flush()])

    def _predict(self, frames: Array) -> Array:
        """Return (time, 1 + planes, frequency): the magnitude, and each angle with its concentration as the length."""
        problem = self._problem_of(frames)
        angles, concentrations = planes_of(problem.differences, is_first=True).swapaxes(1, 2)
        return np.concatenate([problem.magnitude.T[:, None], concentrations * np.exp(1j * angles)], axis=1)

    @staticmethod
    def _unpacked(predicted: Array) -> tuple[Array, Array]:
        planes = np.stack([np.angle(predicted[:, 1:]), np.abs(predicted[:, 1:])]).swapaxes(1, 2)
        return predicted[:, 0].real, planes.astype(np.float32)

    def _warming_frames(self) -> tuple[Array, Array]:
        """Return made-up frames that load all kernels, so that no push waits for one."""
        shape = PATCH_FRAMES + 2, *self._window.flush().shape[1:]
        return self._unpacked(np.random.default_rng(0).random(shape) + 0j)
