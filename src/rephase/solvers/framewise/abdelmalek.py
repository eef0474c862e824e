"""Frame-by-frame retrieval from the magnitude-phase relation (Abdelmalek, Mnasri and Benzarti 2022)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance
from rephase.dsp.jit import kernel
from rephase.dsp.stft import STFT
from rephase.errors import check_choice
from rephase.solvers.causal import Engine, FrameByFrame
from rephase.solvers.framewise.frames import analyse, synthesise, take_given, take_phase

_DELTA = 1e-12  # eq. 24's delta, relative to the two frames' peaks
_PUBLISHED_SIGMA, _PUBLISHED_RATE = 2.5, 16000


@dataclass(frozen=True, kw_only=True, eq=False)
class Abdelmalek(FrameByFrame):
    """Starts each frame from eq. 24, then alternates x = IFFT(A exp(j phase)) and phase = angle FFT(w x).

    Attributes
    ----------
    units : "published" or "consistent"
        "published" is how the authors ran it: eq. 24 is added to the phase of the previous frame shifted by one
        hop, with sigma = 2.5 s and no hop factor, which makes its gradient term vanish. "consistent" adds it
        to the previous frame's own phase, with the window's sigma and over a whole hop.
    """

    units: str = "published"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("units", self.units, ("published", "consistent"))

    def engine(self, stft: STFT) -> Engine:
        return _Engine(stft, self.n_iter, self.units == "published")


class _Engine(Engine):
    def __init__(self, stft: STFT, n_iter: int, is_published: bool) -> None:
        super().__init__()
        if is_published:
            # The term stays under 1e-7 rad at any audio rate, so the rate need not be known.
            slope = stft.n_fft / (8 * np.pi**2 * _PUBLISHED_SIGMA**2 * _PUBLISHED_RATE**2)
            advance = 2 * np.pi * np.arange(1, stft.n_bins + 1) / stft.n_fft
        else:
            slope, advance = stft.hop_length * stft.n_fft / (4 * stft.spread), bin_advance(stft)
        self._constants = stft.taps, advance, slope, stft.hop_length if is_published else 0, n_iter
        self._state = np.zeros(stft.n_fft), np.zeros(stft.n_bins), np.ones(stft.n_bins, np.complex128)

    def advance(self, magnitude: Array, given: Array, known: Array, out: Array) -> None:
        _advance(magnitude, given, known, out, self._pushed, *self._state, *self._constants)


@kernel
def _advance(
    magnitude: Array,
    given: Array,
    known: Array,
    out: Array,
    pushed: int,
    samples: Array,
    before: Array,
    phasors: Array,
    window: Array,
    advance: Array,
    slope: float,
    shift: int,
    n_iter: int,
) -> None:
    """Do `Engine.advance`. `samples`, `before` and `phasors` are the previous frame's waveform, magnitude and phase."""
    n_fft, n_bins = len(samples), len(phasors)
    windowed, spectrum = np.empty(n_fft), np.empty(n_bins, np.complex128)
    for t in range(len(magnitude)):
        now = magnitude[t]
        if pushed + t > 0:  # the first frame starts from zero phase, eq. 25
            if shift:
                for n in range(n_fft):
                    samples[n] = samples[n + shift] if n + shift < n_fft else 0
                analyse(samples, window, windowed, spectrum)
                take_phase(spectrum, known[t], phasors)
            delta = _DELTA * now.max() * before.max() + 1e-300
            for k in range(n_bins):
                step = advance[k]
                if 0 < k < n_bins - 1:
                    step += slope * np.log((now[k + 1] * before[k + 1] + delta) / (now[k - 1] * before[k - 1] + delta))
                phasors[k] *= complex(np.cos(step), np.sin(step))
        take_given(given[t], phasors)
        for iteration in range(max(n_iter, 1)):
            if iteration:
                analyse(samples, window, windowed, spectrum)
                take_phase(spectrum, known[t], phasors)
            synthesise(now, phasors, spectrum, samples)
        for k in range(n_bins):
            out[t, k], before[k] = phasors[k], now[k]
