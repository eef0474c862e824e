"""RAAR on the low band alone, where a smaller FFT makes many iterations cheap.

A channel that starts from the downmix's phase has turns of phase in the wrong places, and Griffin-Lim cannot move them.
"""

import math

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.solvers.problem import Problem
from rephase.solvers.projection.raar import RAAR

_ENERGY_SHARE, _LEAST_BINS, _MOST_FACTOR = 0.85, 32, 16
_BETA = 0.95
_SEAM = 6  # bins at the top, which the smaller FFT takes for a mirror


def with_fitted_low_band(problem: Problem, phasors: Array, n_iter: int) -> Array:
    """Refine the phasors (time, frequency) in place. A band wider than the narrowest gets fewer than `n_iter`."""
    stft, energies = problem.stft, np.square(problem.frames).sum(axis=0, dtype=float).cumsum()
    needed = max(_LEAST_BINS, int(np.searchsorted(energies, _ENERGY_SHARE * energies[-1])) + _SEAM)
    common = math.gcd(stft.n_fft // 2, stft.hop_length) if stft.n_fft % 2 == 0 else 1
    factor = max(
        each for each in range(1, _MOST_FACTOR + 1) if each == 1 or (common % each == 0 and stft.n_bins > needed * each)
    )
    if factor == 1 or not energies[-1] or not stft.taps[::factor].any():
        return phasors
    small = STFT(stft.n_fft // factor, stft.hop_length // factor, None, stft.taps[::factor], stft.center, stft.pad_mode)
    band = Problem(problem.magnitude[: small.n_bins], small, length=problem.support // factor)
    raar = RAAR(n_iter=n_iter * factor // _MOST_FACTOR, beta=_BETA, init=np.angle(phasors[:, : small.n_bins]).T)
    phasors[:, : small.n_bins - _SEAM] = raar.phasors(band)[:, :-_SEAM]
    return phasors
