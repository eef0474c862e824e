"""Noise in the upper part of a mel spectrogram's sound. Blocks are complex (time, frequency).

Wide bands hold no fine structure. The model gives a smooth magnitude and phase there, where real sound is mostly
noise. So each frame is turned by a random angle that varies slowly with frequency. That makes the frames
independent, and keeps the timing within each. The numbers here were chosen on the validation clips.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rephase.dsp.arrays import Array, unit
from rephase.dsp.stft import STFT
from rephase.solvers.problem import Problem

_DIFFUSED_FROM_HZ, _FADE_HZ = 4000, 500
_WIDE_HZ = 80  # between bands. Closer ones hold the fine structure, which noise would replace.
_KNOT_HZ = 130  # between independent angles
_LIFT = 1.12  # the model estimates the median magnitude of noise, which is below its root mean square
_PARTIAL_HZ, _NOISE_CREST, _PARTIAL_CREST = 350, 1.12, 1.3  # root mean square over mean, within that width

_LEAST_TOP_HZ, _FILLED_RATIO = 7000, 1.4  # of a bank whose top is filled, and the fill's end over that top
_SOURCE_HZ, _FILL_DB = 1000, (-3, -9)  # the band that is repeated, and its level at both ends of the fill
_EVEN_HZ, _MOST_UNEVENNESS_DB = 3000, 12  # the span that noise must fill, and how far its top may stand out
_EDGE_HZ, _EDGE_DB = 700, (-7.5, -4.5)  # a top band this far below the next ones gets no fill, or all of it


class HighBand:
    def __init__(self, stft: STFT, sr: float, bank: Array, seed: int | None) -> None:
        self._hz, self._rng = np.fft.rfftfreq(stft.n_fft, 1 / sr), np.random.default_rng(seed)
        self._top = int(np.flatnonzero(bank.any(axis=0))[-1]) + 1  # the first bin above all bands
        self._is_used = bank.any(axis=1)
        self._areas = bank[self._is_used].sum(axis=1)
        self._centres = bank[self._is_used] @ self._hz / self._areas
        wide = self._centres[:-1][np.diff(self._centres) > _WIDE_HZ]
        self._diffused_from = max(_DIFFUSED_FROM_HZ, wide.min(initial=np.inf))
        self.can_diffuse = bool(self._hz[self._top - 1] > self._diffused_from)
        # Independent frames lose power in their sum.
        self._kept = min(1.0, stft.hop_length * float(np.sum(stft.taps**4) / np.sum(stft.taps**2) ** 2))

    @classmethod
    def of(cls, problem: Problem) -> "HighBand":
        assert problem.mel is not None and problem.sr is not None
        return cls(problem.stft, problem.sr, problem.mel.bank, problem.seed)

    def diffuse(self, block: Array) -> Array:
        """Turn what is smooth in the wide bands above 4 kHz into noise, in place. Resolved partials stay."""
        fade = np.clip((self._hz - self._diffused_from) / _FADE_HZ + 0.5, 0, 1)
        band = slice(int(fade.nonzero()[0][0]), self._top)
        high = block[:, band]
        share = self._noisiness(high) * fade[band].astype(high.real.dtype)
        high *= np.sqrt(1 - share) + np.sqrt(share) * _LIFT * self._turns(high.shape)
        return block

    def fill_share(self, levels: Array, power: float, is_wanted: bool | None) -> float:
        """Return how much to fill above the bank's top, from 0 to 1.

        For None, a sound that fades below it gets less. `levels` are the bands' means or sums over time.
        """
        top_hz, centres = self._hz[self._top - 1], self._centres
        has_room = self._top > 1 and self._hz[-1] - top_hz >= _KNOT_HZ
        if is_wanted is not None or not has_room or top_hz < _LEAST_TOP_HZ or len(centres) < 2:
            return float(bool(is_wanted and has_room))
        means = levels[self._is_used] / self._areas
        nearby = means[:-1][centres[:-1] >= min(centres[-2], centres[-1] - _EDGE_HZ)]
        drop = 20 / power * np.log10((means[-1] + 1e-300) / (nearby.mean() + 1e-300))
        return float(np.interp(drop, _EDGE_DB, (0, 1)))

    def fill(self, block: Array, share: float) -> Array:
        """Continue the noise below the bank's top above it, in place."""
        hz, top = self._hz, self._top
        width, count = min(top, max(1, round(_SOURCE_HZ / hz[1]))), min(len(hz), round(_FILLED_RATIO * top)) - top
        gains = share * 10 ** (np.interp(np.arange(count), (0, (_FILLED_RATIO - 1) * top), _FILL_DB) / 20)
        source = block[:, top - width : top] * self._noisiness(block[:, top - width : top])
        source *= self._share_of_noise(block, source)
        copies = source[:, np.arange(count) % width] * gains.astype(source.real.dtype)
        block[:, top : top + count] += copies * self._turns(copies.shape)
        return block

    def _share_of_noise(self, block: Array, source: Array) -> Array:
        """Return the gain (time, 1) that keeps `source` near the quietest place below the bank's top.

        Noise fills that span. A whistle or a bird's chirp leaves gaps in it, though its wide bands look smooth.
        """
        span, size = (max(1, round(hertz / self._hz[1])) for hertz in (_EVEN_HZ, _PARTIAL_HZ))
        powers = np.square(np.abs(block[:, max(0, self._top - span) : self._top]))
        quietest = uniform_filter1d(powers, size, axis=1).min(axis=1, keepdims=True).clip(0)
        level = np.square(np.abs(source)).mean(axis=1, keepdims=True)
        return np.asarray(np.sqrt(np.minimum(1, 10 ** (_MOST_UNEVENNESS_DB / 10) * quietest / (level + 1e-30))))

    def _turns(self, shape: tuple[int, ...]) -> Array:
        """Draw the factors (time, frequency)."""
        places = self._hz[: shape[1]] / _KNOT_HZ
        below, between = places.astype(int), (places % 1).astype(np.float32)
        knots = self._rng.standard_normal((shape[0], below[-1] + 2, 2), np.float32).view(np.complex64)[..., 0]
        return unit(knots[:, below] * (1 - between) + knots[:, below + 1] * between) * self._kept**-0.5

    def _noisiness(self, block: Array) -> Array:
        """Return 1 for each bin whose neighbourhood is as even as noise, falling to 0 around a partial."""
        magnitude, size = np.abs(block), max(3, round(_PARTIAL_HZ / self._hz[1]))
        mean, power = uniform_filter1d(np.stack([magnitude, magnitude**2]), size, axis=2)
        crest = np.sqrt(np.abs(power)) / (np.abs(mean) + 1e-20)
        return np.asarray(np.clip((_PARTIAL_CREST - crest) / (_PARTIAL_CREST - _NOISE_CREST), 0, 1))
