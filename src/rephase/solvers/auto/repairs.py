"""RAAR on a small part of a problem, where Griffin-Lim stalls and many iterations are cheap.

One part is a reflected end. Elsewhere a partial can be turned by any angle, and keep its magnitude. At a reflection it
interferes with its mirror image, so only one angle fits, which a start from phase differences does not know. The other
is the low band of a channel that starts from another's phase, and so has turns of phase in the wrong places.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT
from rephase.solvers.problem import Problem
from rephase.solvers.projection.raar import RAAR

_WINDOWS, _LEAST_FRAMES = 4, 32  # the span that is fitted
_QUIET = 1e-3  # of the energy in the loudest frame
_EDGE_BETA = 0.93

_ENERGY_SHARE, _LEAST_BINS, _MOST_FACTOR = 0.85, 32, 16
_BAND_BETA = 0.95
_SEAM = 6  # bins at the top, which the smaller FFT takes for a mirror


def with_fitted_edges(problem: Problem, blocks: Iterable[Array], n_iter: int) -> Iterator[Array]:
    """Yield the blocks of unit phasors (time, frequency), after `n_iter` iterations on each loud, reflected end."""
    stft, n_frames, done = problem.stft, problem.magnitude.shape[1], 0
    is_reflected = n_iter and stft.center and stft.pad_mode in ("reflect", "symmetric") and problem.known is None
    span = max(_LEAST_FRAMES, _WINDOWS * -(-stft.win_length // stft.hop_length))
    for block in blocks:
        size = min(span, len(block))
        if is_reflected and done == 0 and _is_loud(problem, 0):
            _fit_edge(problem, block[:size], 0, n_iter)
        done += len(block)
        if is_reflected and done == n_frames > size and _is_loud(problem, -1):
            _fit_edge(problem, block[-size:], n_frames - size, n_iter)
        yield block


def _is_loud(problem: Problem, frame: int) -> bool:
    magnitude = problem.magnitude
    loudest = magnitude[:, magnitude.max(axis=0).argmax()] / problem.peak
    return bool(np.square(magnitude[:, frame] / problem.peak).sum() > _QUIET * np.square(loudest).sum())


def _fit_edge(problem: Problem, phasors: Array, first: int, n_iter: int) -> None:
    """Refine, in place, the phasors (time, frequency) of the frames from `first` on, as a clip of their own."""
    stft, stop, n_frames = problem.stft, first + len(phasors), problem.magnitude.shape[1]
    length = problem.support - first * stft.hop_length if stop == n_frames else stft.n_samples(len(phasors))
    if length <= stft.padding:
        return
    magnitude = problem.magnitude[:, first:stop] / problem.peak
    # The clip is reflected where it was cut out too. The frames there take the magnitude that this gives the start.
    frames, reach = np.arange(first, stop), -(-stft.padding // stft.hop_length)
    is_cut = ((frames < first + reach) & (first > 0)) | ((frames >= stop - reach) & (stop < n_frames))
    spectrum = magnitude * phasors.T
    spectrum[:, is_cut] = stft.forward(stft.synthesise(spectrum, length))[:, is_cut]
    clip = Problem(np.abs(spectrum), stft, length=length)
    phasors[~is_cut] = RAAR(n_iter=n_iter, beta=_EDGE_BETA, init=np.angle(spectrum)).phasors(clip)[~is_cut]


def with_fitted_low_band(problem: Problem, phasors: Array, n_iter: int) -> Array:
    """Refine the phasors (time, frequency) in place. A band wider than the narrowest gets fewer than `n_iter`."""
    stft, energies = problem.stft, np.square(problem.frames).sum(axis=0, dtype=float).cumsum()
    needed = max(_LEAST_BINS, int(np.searchsorted(energies, _ENERGY_SHARE * energies[-1])) + _SEAM)
    common = math.gcd(stft.n_fft // 2, stft.hop_length) if stft.n_fft % 2 == 0 else 1
    factor = max(
        factor
        for factor in range(1, _MOST_FACTOR + 1)
        if factor == 1 or (common % factor == 0 and stft.n_bins > needed * factor)
    )
    if factor == 1 or not energies[-1] or not stft.taps[::factor].any():
        return phasors
    small = STFT(stft.n_fft // factor, stft.hop_length // factor, None, stft.taps[::factor], stft.center, stft.pad_mode)
    band = Problem(problem.magnitude[: small.n_bins], small, length=problem.support // factor)
    raar = RAAR(n_iter=n_iter * factor // _MOST_FACTOR, beta=_BAND_BETA, init=np.angle(phasors[:, : small.n_bins]).T)
    phasors[:, : small.n_bins - _SEAM] = raar.phasors(band)[:, :-_SEAM]
    return phasors
