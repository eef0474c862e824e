"""Real-time phase gradient heap integration (Prusa and Sondergaard 2016)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance, window_delay
from rephase.dsp.jit import kernel
from rephase.dsp.stft import STFT
from rephase.errors import check_integer, check_positive
from rephase.solvers.causal import PAST_THE_END, Causal, Engine
from rephase.solvers.one_pass.flood import LEVELS, flood


@dataclass(frozen=True, kw_only=True, eq=False)
class RTPGHI(Causal):
    """PGHI over two frames at a time: the last one decided, and the next.

    Attributes
    ----------
    look_ahead : 0 or 1
        With a frame of look-ahead the slope along time is a centred difference; without, a backward one.
    tolerance : float
        Magnitudes below this share of the peak of the frames in view count as flat.
    """

    look_ahead: int = 1
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        check_integer(
            "look_ahead", int(self.look_ahead) if isinstance(self.look_ahead, bool) else self.look_ahead, 0, 1
        )
        check_positive("tolerance", self.tolerance, 1)

    def engine(self, stft: STFT) -> Engine:
        return _Engine(self, stft)


class _Engine(Engine):
    def __init__(self, solver: RTPGHI, stft: STFT) -> None:
        super().__init__()
        self.look_ahead = int(solver.look_ahead)
        ratio = stft.hop_length * stft.n_fft / stft.spread
        self._constants = (
            bin_advance(stft),
            window_delay(stft),
            ratio,
            float(solver.tolerance),
            self.look_ahead,
        )
        self._recent = np.full((3, stft.n_bins), PAST_THE_END)
        self._recent_log = np.zeros((3, stft.n_bins))
        self._kept = np.zeros((3, stft.n_bins), np.complex128)
        self._phase = np.zeros((2, stft.n_bins), np.float32)

    def advance(self, magnitude: Array, given: Array, known: Array, out: Array) -> None:
        state = self._recent, self._recent_log, self._kept, self._phase
        _advance(magnitude, given * known, out, *state, *self._constants)


@kernel
def _advance(
    magnitude: Array,
    kept_in: Array,
    out: Array,
    recent: Array,
    logs: Array,
    kept: Array,
    phase: Array,
    advance: Array,
    delay: float,
    ratio: float,
    tolerance: float,
    look_ahead: int,
) -> None:
    """Do `Engine.advance`. `recent`, `logs` and `kept` hold the last three frames, oldest first."""
    n_bins, now = magnitude.shape[1], 2 - look_ahead
    pair, by_time, by_frequency = np.zeros_like(phase), np.zeros_like(phase), np.zeros_like(phase)
    waiting, log = np.empty((2, n_bins), np.bool_), np.empty((3, n_bins))
    queue = np.empty(LEVELS + 2 * n_bins, np.int32)
    for t in range(len(magnitude)):
        peak = 1e-300
        for k in range(n_bins):
            recent[0, k], recent[1, k], recent[2, k] = recent[1, k], recent[2, k], magnitude[t, k]
            logs[0, k], logs[1, k], logs[2, k] = logs[1, k], logs[2, k], np.log(max(magnitude[t, k], 1e-300))
            kept[0, k], kept[1, k], kept[2, k] = kept[1, k], kept[2, k], kept_in[t, k]
            peak = max(peak, recent[0, k], recent[1, k], recent[2, k])
        floor, has_past = np.log(tolerance * peak), recent[now - 1, 0] != PAST_THE_END
        for row in range(3):
            for k in range(n_bins):
                log[row, k] = max(logs[row, k], floor)
        first, last = now - has_past, now + (look_ahead and recent[2, 0] != PAST_THE_END)
        is_second_order = not look_ahead and recent[0, 0] != PAST_THE_END
        previous_slope = 0.0
        for k in range(n_bins):
            slope = (log[last, k] - log[first, k]) / max(last - first, 1)
            if is_second_order:
                slope += (log[2, k] - 2 * log[1, k] + log[0, k]) / 2
            by_frequency[1, k - 1] = (previous_slope + slope) / (2 * ratio) + delay
            previous_slope, across = slope, 0.0
            if 0 < k < n_bins - 1:
                across = log[now, k + 1] - log[now, k - 1] + log[now - 1, k + 1] - log[now - 1, k - 1]
            by_time[0, k] = ratio * across / 4 + advance[k]
            pair[0, k], pair[1, k] = max(recent[now - 1, k], 0) / peak, max(recent[now, k], 0) / peak
            phase[0, k], waiting[0, k], waiting[1, k] = phase[1, k], False, kept[now, k] == 0
            if not waiting[1, k]:
                phase[1, k] = np.angle(kept[now, k])
        skip = 0 if has_past else 1
        steps = by_time[skip:].ravel(), by_frequency[skip:].ravel()
        flood(pair[skip:].ravel(), *steps, phase[skip:].ravel(), waiting[skip:].ravel(), n_bins, queue)
        for k in range(n_bins):
            out[t, k] = complex(np.cos(phase[1, k]), np.sin(phase[1, k]))
