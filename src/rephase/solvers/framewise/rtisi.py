"""Real-time iterative spectrogram inversion, without and with look-ahead (Zhu, Beauregard and Wyse 2007)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import window_delay
from rephase.dsp.jit import helper, kernel
from rephase.dsp.stft import STFT
from rephase.errors import check_integer
from rephase.solvers.causal import PAST_THE_END, Engine, FrameByFrame
from rephase.solvers.framewise.frames import analyse, synthesise, take_given, take_phase


@dataclass(frozen=True, kw_only=True, eq=False)
class RTISI(FrameByFrame):
    """Each frame takes the phase of the overlap-add so far, its own latest estimate included."""

    def engine(self, stft: STFT) -> Engine:
        return _Engine(stft, self.n_iter, look_ahead=0, is_asymmetric=False)


@dataclass(frozen=True, kw_only=True, eq=False)
class RTISILookAhead(FrameByFrame):
    """RTISI-LA: a frame is revised, newest first, until `look_ahead` more have arrived.

    The newest frame is analysed with the mirror image of the envelope that the overlap-add has so far.

    Attributes
    ----------
    look_ahead : int or None
        In frames. Default: all that overlap a frame, ceil(win_length / hop_length) - 1.
    """

    look_ahead: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.look_ahead is not None:
            check_integer("look_ahead", self.look_ahead, 0, 1024)

    def engine(self, stft: STFT) -> Engine:
        look_ahead = (stft.win_length - 1) // stft.hop_length if self.look_ahead is None else self.look_ahead
        return _Engine(stft, self.n_iter, look_ahead, is_asymmetric=True)


class _Engine(Engine):
    def __init__(self, stft: STFT, n_iter: int, look_ahead: int, is_asymmetric: bool) -> None:
        super().__init__()
        self.look_ahead, n_fft, hop = look_ahead, stft.n_fft, stft.hop_length
        synthesis = stft.taps / np.resize(stft.overlap_energy, n_fft)
        windows = np.stack([stft.taps] * 3)  # for the newest frame at first; for it afterwards; for the others
        if is_asymmetric:
            share = stft.taps * synthesis
            earlier = sum((np.pad(share[shift:], (0, shift)) for shift in range(hop, n_fft, hop)), np.zeros(n_fft))
            mirrored = np.clip(round(2 * stft.centroid) - np.arange(n_fft), 0, n_fft - 1)
            windows[0], windows[1] = earlier[mirrored], (earlier + share)[mirrored]
        pulse = np.exp(-1j * window_delay(stft) * np.arange(stft.n_bins))  # for a frame that follows silence
        self._constants = windows, synthesis, pulse, hop, n_iter
        slots = (look_ahead + 1, stft.n_bins)
        self._state = (
            np.zeros(n_fft + (look_ahead + 1) * hop),
            np.zeros((look_ahead + 1, n_fft)),
            np.full(slots, PAST_THE_END),
            np.ones(slots, np.complex128),
            np.zeros(slots, bool),
        )

    def advance(self, magnitude: Array, given: Array, known: Array, out: Array) -> None:
        _advance(magnitude, given, known, out, self._pushed, *self._state, *self._constants)


@kernel
def _advance(
    magnitude: Array,
    given: Array,
    known: Array,
    out: Array,
    pushed: int,
    signal: Array,
    parts: Array,
    levels: Array,
    phasors: Array,
    is_known: Array,
    windows: Array,
    synthesis: Array,
    pulse: Array,
    hop: int,
    n_iter: int,
) -> None:
    """Do `Engine.advance`. Ring buffers hold the uncommitted frames, and `signal` the overlap-add from the oldest."""
    n_slots, n_fft = parts.shape
    samples, spectrum = np.empty(n_fft), np.empty(len(pulse), np.complex128)
    for t in range(len(magnitude)):
        newest = (pushed + t) % n_slots
        for k in range(len(pulse)):
            levels[newest, k], phasors[newest, k], is_known[newest, k] = (
                magnitude[t, k],
                pulse[k],
                known[t, k],
            )
        parts[newest] = 0
        # With no iterations, the newest frame still needs its first estimate.
        for iteration in range(max(n_iter, 1)):
            for age in range(n_slots if n_iter else 1):
                slot, here = (newest - age) % n_slots, signal[(n_slots - 1 - age) * hop :]
                if levels[slot, 0] == PAST_THE_END:
                    continue
                analyse(here, windows[2 if age else min(iteration, 1)], samples, spectrum)
                take_phase(spectrum, is_known[slot], phasors[slot])
                if age == iteration == 0:
                    take_given(given[t], phasors[slot])
                synthesise(levels[slot], phasors[slot], spectrum, samples)
                _replace_part(here, parts[slot], samples, synthesis)
        for k in range(len(pulse)):
            out[t, k] = phasors[(newest + 1) % n_slots, k]
        for n in range(len(signal) - hop):
            signal[n] = signal[n + hop]


@helper
def _replace_part(signal: Array, part: Array, samples: Array, window: Array) -> None:
    for n in range(len(part)):
        new = samples[n] * window[n]
        signal[n] += new - part[n]
        part[n] = new
