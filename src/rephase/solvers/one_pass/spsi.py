"""Single-pass spectrogram inversion (Beauregard, Harish and Wyse 2015)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import window_delay
from rephase.dsp.jit import kernel
from rephase.dsp.sinusoids import parabola_offset
from rephase.dsp.stft import STFT
from rephase.solvers.causal import Causal, Engine


@dataclass(frozen=True, kw_only=True, eq=False)
class SPSI(Causal):
    """Each peak advances at its interpolated frequency (eqs. 5-8 of Abdelmalek et al. 2022).

    The bins on its slopes are locked to it, as a steady sinusoid's would be.
    """

    def engine(self, stft: STFT) -> Engine:
        return _Engine(stft)


class _Engine(Engine):
    def __init__(self, stft: STFT) -> None:
        super().__init__()
        self._from_centre = np.exp(-1j * window_delay(stft) * np.arange(stft.n_bins))
        self._per_bin = 2 * np.pi * stft.hop_length / stft.n_fft
        self._locked = np.ones(stft.n_bins, np.complex128)

    def advance(self, magnitude: Array, given: Array, known: Array, out: Array) -> None:
        _advance(magnitude, given, known, out, self._locked, self._from_centre, self._per_bin)


@kernel
def _advance(
    magnitude: Array,
    given: Array,
    known: Array,
    out: Array,
    locked: Array,
    from_centre: Array,
    per_bin: float,
) -> None:
    """Do `Engine.advance`. `locked` is the last frame's phase, measured from the window's centre."""
    last, previous = magnitude.shape[1] - 1, np.empty_like(locked)
    for t in range(len(magnitude)):
        level = magnitude[t]
        previous[:] = locked
        for peak in range(last + 1):
            below, above = level[abs(peak - 1)], level[last - abs(last - peak - 1)]  # mirrored at the ends
            if not (level[peak] > below and level[peak] >= above):
                continue
            value = previous[peak] * np.exp(1j * per_bin * (peak + parabola_offset(below, level[peak], above)))
            if known[t, peak]:
                value = given[t, peak] * from_centre[peak].conjugate()
            elif peak == 0:
                value = complex(1.0 if value.real >= 0 else -1.0)
            locked[peak] = value
            for direction in (-1, 1):
                k = peak + direction
                while 0 <= k <= last and level[k] <= level[k - direction]:
                    locked[k] = value
                    k += direction
        for k in range(last + 1):
            out[t, k] = locked[k] * from_centre[k]
