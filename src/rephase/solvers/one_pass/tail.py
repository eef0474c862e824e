"""A tail model on a whole magnitude at half overlap, as a stream would run it with one frame of look-ahead."""

from collections.abc import Iterator

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.solvers.problem import Problem, TailModel
from rephase.solvers.segments import spans

PEAK_DECAY = 0.5 ** (1 / 128)  # in each frame, so that a bang does not silence what follows
_LEAST_PEAK = 1e-30


def decided_in_turn(problem: Problem, model: TailModel) -> Iterator[Array]:
    """Yield the estimate in complex blocks (time, frequency), on the scale of `Problem.frames`."""
    decided, peak = np.zeros((2, problem.stft.n_bins), complex_type(problem.magnitude.dtype)), _LEAST_PEAK
    for first, last in spans(problem):
        magnitudes = problem.magnitude[:, max(0, first - 2) : last + 1].T / problem.peak
        magnitudes = np.pad(magnitudes, ((max(0, 2 - first), 0), (0, 0)))
        spectra = np.pad(decided, ((0, last - first), (0, 0)))
        for t in range(last - first):
            peak = max(peak * PEAK_DECAY, float(magnitudes[t + 2 : t + 4].max()), _LEAST_PEAK)
            spectra[t + 2] = model(magnitudes[t : t + 4] / peak, spectra[t : t + 2] / peak) * peak
        decided = spectra[-2:].copy()
        yield spectra[2:]
