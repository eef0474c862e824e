"""A first complex spectrum from the mel model, and its verdict on the mel spectrogram."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.mel import on_fewer_bins
from rephase.dsp.stft import STFT, uncentred
from rephase.solvers.problem import Mel, MelRestoration, Problem
from rephase.solvers.real_bins import has_offset, lobe_width
from rephase.solvers.restoring import thinned
from rephase.solvers.second_stage.confidence import MLConfidence
from rephase.solvers.segments import segments

MOST_PADDING = 2.5  # windows to an FFT; the models have seen up to 2.2
_SWEEPS = 32
_STEADY = 0.3  # of its median: how far a bin that a DC offset dominates may stray


@dataclass
class Doubt:
    """Gathers the model's log odds that the mel spectrogram is not exact."""

    total: float = 0.0
    weight: float = 0.0

    @property
    def mean(self) -> float:
        return self.total / self.weight if self.weight else 0.0


def modelled_start(problem: Problem, model: Callable[[Problem], MelRestoration], doubt: Doubt) -> Iterator[Array]:
    """Blocks on the scale of `Problem.frames`. Each adds to `doubt` as it is made."""
    coarse = _with_less_padding(thinned(replace(problem, observed=None, known=None)))

    def solve(piece: Problem) -> Array:
        differences, magnitude, odds = model(piece)
        n_bins, level, root = magnitude.shape[1], float(piece.magnitude.max()) / problem.peak, np.sqrt(magnitude)
        doubt.total += level**0.5 * float(np.vdot(root, odds))
        doubt.weight += level**0.5 * float(root.sum())
        observed, known = (None if each is None else each[:n_bins] for each in (piece.observed, piece.known))
        restored = Problem(magnitude.T, piece.stft, observed=observed, known=known, first_stage=differences)
        estimate = np.zeros(piece.frames.shape, complex_type(piece.frames.dtype))
        estimate[:, :n_bins] = _integrated(restored) * level
        return estimate

    blocks = segments(coarse, solve)
    return blocks if coarse.stft is problem.stft else _on_the_grid_of(problem, coarse, blocks)


def _integrated(problem: Problem) -> Array:
    """The complex estimate (time, frequency)."""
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


def _with_less_padding(problem: Problem) -> Problem:
    stft, mel = problem.stft, problem.mel
    if mel is None or stft.n_fft <= MOST_PADDING * stft.win_length:
        return problem
    smaller = STFT(stft.win_length + stft.win_length % 2, stft.hop_length, stft.win_length, stft.window)
    mel = Mel(mel.spectrogram, on_fewer_bins(mel.bank, smaller.n_bins), mel.power)
    return replace(problem, magnitude=mel.first_guess(), stft=smaller, mel=mel)


def _on_the_grid_of(problem: Problem, coarse: Problem, blocks: Iterator[Array]) -> Iterator[Array]:
    """The spectrum of the blocks' sound. Both transforms' first windows cover the same samples."""
    n_frames, source, target = problem.magnitude.shape[1], uncentred(coarse.stft), uncentred(problem.stft)
    lead = (target.n_fft - target.win_length) // 2 - (source.n_fft - source.win_length) // 2
    signal = source.synthesise_blocks(blocks, coarse.magnitude.shape[1], target.n_samples(n_frames) - lead)
    return target.analyse_blocks(np.pad(signal, (lead, 0)), n_frames)
