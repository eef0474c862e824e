"""The upper band's phase from a harmonic model: STFTPI, and the method of Hosoda, Kawamura and Iiguni 2021.

Arrays are (time, frequency), and pitch is in bins.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array, unit
from rephase.dsp.differences import window_delay
from rephase.dsp.jit import inline, kernel
from rephase.dsp.scalars import wrapped
from rephase.dsp.sinusoids import subharmonic_pitch
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_flag, check_number, check_positive
from rephase.solvers.base import Solver
from rephase.solvers.observed.flip import flipped, narrow_band
from rephase.solvers.problem import Problem

_OVERSAMPLING = 64  # of the window's spectrum


@dataclass(frozen=True, kw_only=True, eq=False)
class STFTPI(Solver):
    """Each harmonic advances at its frequency (eq. 7), and the bins around it follow the window's phase (eq. 8).

    Attributes
    ----------
    fmin, fmax : float
        The range, in Hz, in which subharmonic summation looks for the narrow band's pitch.
    """

    fmin: float = 50.0
    fmax: float = 2000.0

    def __post_init__(self) -> None:
        check_positive("fmin", self.fmin)
        check_number("fmax", self.fmax, self.fmin)

    def pitch(self, problem: Problem, narrow: Array) -> Array:
        if problem.sr is None:
            raise InputError(f"{type(self).__name__.lower()} needs the sample rate to find the pitch: pass sr=.")
        band = problem.frames[:, : narrow.shape[1]]
        band = band / (band.max() or 1)  # not even the scale may come from the upper band
        return subharmonic_pitch(band, problem.stft, problem.sr, self.fmin, self.fmax) * problem.stft.n_fft / problem.sr

    def least_prominence(self) -> float:
        return 0.0

    def solve(self, problem: Problem) -> Array:
        stft, narrow = problem.stft, narrow_band(problem, type(self).__name__.lower())
        phasors, per_bin = flipped(narrow, stft.n_bins), 2 * np.pi * stft.hop_length / stft.n_fft
        from_centre = np.exp(-1j * window_delay(stft) * np.arange(stft.n_bins))
        model = self.pitch(problem, narrow), window_phase(stft), from_centre, per_bin
        _extend(phasors, problem.frames, narrow.shape[1], *model, self.least_prominence())
        return phasors


@dataclass(frozen=True, kw_only=True, eq=False)
class Hosoda(STFTPI):
    """STFTPI with a corrected pitch, for the harmonics that stand out; `flip` for the others.

    Attributes
    ----------
    pitch_correction : bool
        Refine the pitch by the phase differences between the narrow band's harmonics (eqs. 9-12).
    max_correction : float
        The paper's F, as a share of the pitch.
    harmonic_discrimination : bool
        Model only the harmonics that are `prominence` (the paper's P) times their surroundings (eqs. 13-14).
    """

    pitch_correction: bool = True
    max_correction: float = 0.5
    harmonic_discrimination: bool = True
    prominence: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("max_correction", self.max_correction, 0, 0.5)
        check_number("prominence", self.prominence, 0)
        for name in ("pitch_correction", "harmonic_discrimination"):
            check_flag(name, getattr(self, name))

    def pitch(self, problem: Problem, narrow: Array) -> Array:
        pitch = super().pitch(problem, narrow)
        if self.pitch_correction:
            _correct(pitch, narrow, 2 * np.pi * problem.stft.hop_length / problem.stft.n_fft, self.max_correction)
        return pitch

    def least_prominence(self) -> float:
        return float(self.prominence) if self.harmonic_discrimination else 0.0


def window_phase(stft: STFT) -> Array:
    """Return the phasors of the window's DTFT about its centre, finely sampled from 0 to n_bins bins."""
    size = _OVERSAMPLING * stft.n_fft
    spectrum = scipy.fft.rfft(stft.taps, size)
    return unit(spectrum * np.exp(2j * np.pi * np.arange(len(spectrum)) * stft.centroid / size))


@kernel
def _correct(pitch: Array, narrow: Array, per_bin: float, max_correction: float) -> None:
    """Refine `pitch` (time) in place. Below one bin, as in `_extend`, harmonics cannot be told apart."""
    estimates = np.empty(narrow.shape[1])
    for t in range(1, len(pitch)):
        pairs = int((narrow.shape[1] - 1) / pitch[t]) - 1 if pitch[t] >= 1 else 0
        for pair in range(pairs):
            low, high = round((pair + 1) * pitch[t]), round((pair + 2) * pitch[t])
            change = narrow[t, high] * narrow[t - 1, low] * (narrow[t, low] * narrow[t - 1, high]).conjugate()
            estimates[pair] = wrapped(np.angle(change) - per_bin * pitch[t]) / per_bin  # eqs. 10 and 11
        if pairs > 0:
            correction = _median(estimates, pairs)
            pitch[t] += correction if abs(correction) <= max_correction * pitch[t] else 0


@inline
def _median(values: Array, count: int) -> float:
    """Return the median of the first `count` values, by insertion sort: numpy.median takes seconds to compile."""
    for i in range(1, count):
        while i > 0 and values[i] < values[i - 1]:
            values[i], values[i - 1] = values[i - 1], values[i]
            i -= 1
    return (values[(count - 1) // 2] + values[count // 2]) / 2


@inline
def _lobe(window: Array, offset: float) -> complex:
    value = window[min(round(abs(offset) * _OVERSAMPLING), len(window) - 1)]
    return value if offset >= 0 else value.conjugate()


@kernel
def _extend(
    phasors: Array,
    magnitude: Array,
    first: int,
    pitch: Array,
    window: Array,
    from_centre: Array,
    per_bin: float,
    least_prominence: float,
) -> None:
    """Overwrite the flipped phase, from bin `first` up. Each harmonic is tracked at the window's centre."""
    n_frames, n_bins = magnitude.shape
    tracks, last_seen = np.ones(n_bins + 1, np.complex128), np.full(n_bins + 1, -2)
    for t in range(n_frames):
        if pitch[t] < 1:
            continue
        count, half = int((n_bins - 1) / pitch[t]), round(pitch[t]) // 2
        for harmonic in range(max(1, int(first / pitch[t] + 0.5)), count + 1):
            centre = harmonic * pitch[t]
            peak = round(centre)
            around = magnitude[t, max(0, peak - half) : peak + half + 1].sum() - magnitude[t, peak]
            is_modelled = magnitude[t, peak] * round(pitch[t]) >= least_prominence * around  # eqs. 13 and 14
            if is_modelled and peak >= first and last_seen[harmonic] == t - 1:
                tracks[harmonic] *= np.exp(1j * per_bin * centre)
            else:  # start from the known or the flipped phase
                tracks[harmonic] = phasors[t, peak] * (from_centre[peak] * _lobe(window, peak - centre)).conjugate()
            last_seen[harmonic] = t
            if is_modelled:
                stop = n_bins if harmonic == count else int(np.ceil(centre + pitch[t] / 2))
                for k in range(max(first, int(np.ceil(centre - pitch[t] / 2))), stop):
                    phasors[t, k] = tracks[harmonic] * _lobe(window, k - centre) * from_centre[k]
