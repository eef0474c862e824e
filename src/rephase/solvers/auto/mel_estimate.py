"""From mel bands to a complex spectrogram: the mel model's first estimate, and the iterations that fit the bands."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.mel import at_floor, below_the_bank, sparse_bank
from rephase.dsp.tile_kernels import Bands, Inertia
from rephase.dsp.tiles import Tiling, in_blocks
from rephase.solvers.auto import grids
from rephase.solvers.plan import Plan, Start
from rephase.solvers.problem import MelRestoration, Problem
from rephase.solvers.real_bins import has_offset, lobe_width
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import joined, segments

_SWEEPS = 16
_STEADY = 0.3  # of its median: how far a bin that a DC offset dominates may stray

MOMENTUM = 0.7


def mel_start(problem: Problem, callback: Callable[[Problem, MelRestoration], None] | None = None) -> Iterator[Array]:
    """Yield the estimate in complex blocks (time, frequency), on the scale of `Problem.frames`.

    `callback` gets each segment, and the model's prediction for it.
    """
    model, coarse = problem.models.mel_model, grids.thinned(problem)
    assert model is not None

    def solve(piece: Problem) -> Array:
        differences, magnitude, _ = prediction = model(piece)
        if callback:
            callback(piece, prediction)
        n_bins = magnitude.shape[1]
        observed, known = (None if array is None else array[:n_bins] for array in (piece.observed, piece.known))
        restored = Problem(
            magnitude.T, piece.stft, observed=observed, known=known, first_stage=differences, guide=piece.guide
        )
        estimate = np.zeros(piece.frames.shape, complex_type(piece.frames.dtype))
        estimate[:, :n_bins] = _integrated(restored) * (float(piece.magnitude.max()) / coarse.peak)
        return estimate

    return grids.on_the_grid_of(problem, coarse, segments(coarse, solve))


def with_fine_magnitude(problem: Problem, plan: Plan) -> Problem:
    """Return the problem with the mel model's magnitude in place of the smooth guess, if the plan takes it as linear.

    So it is for mel bands that come with a phase. The restorer alone cannot bring back their harmonics.
    """
    is_linear = problem.known is not None or plan.start in (Start.RESTORER, Start.RESTORER_AND_OBSERVED)
    if not (problem.mel and problem.models.mel_model and is_linear):
        return problem
    bands = replace(problem, observed=None, known=None)
    coarse = grids.with_less_padding(bands)
    blocks = map(np.abs, grids.on_the_grid_of(bands, coarse, mel_start(coarse)))
    return replace(problem, magnitude=joined(blocks, problem.magnitude.shape[1]).T * problem.peak)


def _integrated(problem: Problem) -> Array:
    """Integrate the differences, and return the complex estimate (time, frequency)."""
    solver, magnitude = MLConfidence(n_iter=_SWEEPS), problem.magnitude.T
    level = np.median(magnitude[:, 1])  # no band covers the first bin, so the second is the better known
    is_steady = np.abs(magnitude[:, 1] - level) < _STEADY * level
    lobe = np.fft.rfft(problem.stft.taps)[: min(lobe_width(problem.stft), magnitude.shape[1])]
    if is_steady.mean() < 0.5 or len(lobe) < 2 or not has_offset(problem):
        return np.asarray(solver.descend(problem) * magnitude)
    observed = np.zeros_like(problem.magnitude) if problem.observed is None else problem.observed.copy()
    known = ~problem.free().T
    observed[0], known[0] = 0, True
    estimate = solver.descend(replace(problem, observed=observed, known=known)) * magnitude
    # A DC offset gets its exact lobe. The slightest error in so strong a one would buzz at the frame rate.
    estimate[is_steady, : len(lobe)] = lobe * level / abs(lobe[1])
    return np.asarray(estimate)


class MelFit:
    """Iterates from `start`. Spectra are complex (time, frequency), on the scale of `Problem.frames`."""

    def __init__(self, problem: Problem, start: Array, momentum: float = MOMENTUM) -> None:
        mel = problem.mel
        assert mel is not None
        self._power, self._target = float(mel.power), mel.relative_to(problem.magnitude)
        self._bank = mel.bank.astype(problem.frames.dtype)
        self._is_at_floor = at_floor(self._target)  # raising the sound to it would add noise
        self._tiling = Tiling(problem.stft, problem.support, problem.frames)
        self._state, self._inertia, self._bands = self._tiling.start(start), Inertia(momentum), self._bands_for(start)

    def iterate(self, n_iter: int) -> None:
        self._tiling.iterate(self._state, n_iter, self._inertia, self._bands)

    def estimate(self) -> Array:
        """Return the spectrum of the sound so far, without the momentum."""
        return self._tiling.analyse(self._tiling.join(self._state[:, 1].copy()))

    def compare(self) -> tuple[Array, Array]:
        """Return the mel spectrogram (time, bands) of the sound so far, and the target, both as magnitudes."""
        found = np.abs(self.estimate()) ** self._power @ self._bank.T
        found = np.where(self._is_at_floor, np.maximum(found, self._target), found)
        return found ** (1 / self._power), self._target ** (1 / self._power)

    def _bands_for(self, start: Array) -> Bands:
        # Without the bins below the bank, a DC offset could not be fitted. So one more band holds them.
        # It is empty and may not grow, and so its gain is always 1.
        below = below_the_bank(self._bank) & start.any(axis=0)
        levels, most_gain = (
            in_blocks(np.pad(levels.astype(self._bank.dtype), ((0, 0), (0, 1)), constant_values=1))
            for levels in (self._target, np.where(self._is_at_floor, 1, np.inf))
        )
        return Bands(levels, most_gain, self._power, *sparse_bank(self._bank, below))
