"""What the mel networks see. Arrays are (time, frequency), and input planes (channels, time, frequency)."""

from typing import NamedTuple

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.simd import WIDE
from rephase.dsp.stft import STFT
from rephase.networks.conv import features as linear
from rephase.networks.conv.features import TIME_STEP
from rephase.networks.mel import harmonics

N_INPUTS = linear.N_INPUTS + 6 + harmonics.N_PLANES
N_CONDITIONS = 6
N_EXTRAS = 2  # the log gain, and the log odds that the mel spectrogram is not exact
_TIME_STEPS, _COMB_STEPS = slice(TIME_STEP, TIME_STEP + 2), slice(-5, -3)  # of the input planes
_LOW_BAND_HZ = 1600
_OVERLAP = 12  # bins that both networks see
_LEAK = 3  # how far a sinusoid below the first band leaks into it, in bins of an unpadded FFT
_FLOOR = np.float32(1e-6)  # of the peak


class Guess(NamedTuple):
    """The magnitude that a network corrects, and the log ratio to it of the bands' interpolated levels."""

    magnitude: Array
    smoothing: Array

    def frames(self, part: slice) -> "Guess":
        return Guess(self.magnitude[part], self.smoothing[part])


class Layout:
    """Where a bank's bands lie among an STFT's bins. The networks see `n_bins` bins: those up to the bank's end."""

    def __init__(self, bank: Array, power: float, stft: STFT, sr: float) -> None:
        self.power, self.stft, self.sr = power, stft, sr
        self._used, covered = bank.any(axis=1), np.flatnonzero(bank.any(axis=0))
        self._first, self.n_bins = int(covered[0]), int(covered[-1]) + 1
        self.n_low = min(self.n_bins, WIDE * max(2, round(_LOW_BAND_HZ * stft.n_fft / sr / WIDE)))
        self.high_band = slice(max(0, self.n_low - _OVERLAP), self.n_bins)
        self.bands = slice(0, self.n_low), self.high_band
        bank, bins = bank[self._used, : self.n_bins], np.arange(self.n_bins)
        self._areas = bank.sum(axis=1).astype(np.float32)
        centres = bank @ bins / self._areas
        self._shares = (bank / bank.max(axis=1, keepdims=True)).astype(np.float32)
        self._shares[0, : self._first] = 1
        self._shares /= np.maximum(self._shares.sum(axis=0), 1e-20)

        padding = stft.n_fft / linear.hann_width(stft)
        self._lowest = max(0, self._first - round(_LEAK * padding))
        spacing = np.interp(bins, centres, self._areas / bank.max(axis=1))
        turn = 2 * np.pi * np.interp(bins, centres, np.arange(len(centres)))
        is_wide = np.clip(spacing - 1, 0, 1)
        width, pitch = np.log2(spacing / padding / 3).clip(-3, 4) / 1.5, np.log2((bins * sr / stft.n_fft + 100) / 1200)
        planes = [
            is_wide * np.cos(turn),
            is_wide * np.sin(turn),
            width,
            np.minimum(pitch / 1.5, 2.9),
            bins < self._first,
        ]
        self._planes = np.array(planes, np.float32)[:, None]

    @property
    def conditions(self) -> Array:
        """These encode the overlap, the padding, the power and the window's duration. Each weight is linear in them."""
        duration = np.log2(linear.hann_width(self.stft) / self.sr / 0.046).clip(-1.6, 1.6)
        return np.array([*linear.conditions(self.stft)[:4], np.clip(self.power - 1, 0, 1), duration], np.float32)

    def guess(self, unmixed: Array, mel: Array) -> Guess:
        """Combine `Mel.first_guess` with the mel spectrogram (time, bands). They share a scale, with a peak near 1."""
        levels = (mel[:, self._used] / self._areas).astype(np.float32) ** (1 / self.power)
        smooth = np.exp(np.log(levels + _FLOOR) @ self._shares)
        magnitude = np.maximum(unmixed[:, : self.n_bins], smooth / 8, dtype=np.float32)
        magnitude[:, : self._first] = smooth[:, : self._first]
        smoothing = np.log(smooth / magnitude)
        magnitude[:, : self._lowest] = 0
        return Guess(magnitude, smoothing)

    def low_inputs(self, guess: Guess, out: Array | None = None) -> Array:
        """Return the low network's input planes, in `out` if given. Their harmonics' pitch comes from PGHI's steps."""
        planes = self._without_comb(guess, self.bands[0], out)
        pitch = harmonics.pitch(guess.magnitude[:, : self.n_low], planes[_TIME_STEPS], self.stft, self.sr)
        planes[_COMB_STEPS], planes[-3:-1], planes[-1] = harmonics.comb(pitch, np.arange(self.n_low), self.stft)
        return planes

    def high_inputs(self, guess: Guess, band: slice, pitch: harmonics.Pitch, out: Array | None = None) -> Array:
        """Return the high network's input planes. The harmonics' step replaces PGHI's, which is poor in wide bands."""
        planes = self._without_comb(guess, band, out)
        planes[_COMB_STEPS] = planes[_TIME_STEPS]
        planes[_TIME_STEPS], planes[-3:-1], planes[-1] = harmonics.comb(pitch, np.arange(self.n_bins)[band], self.stft)
        return planes

    def _without_comb(self, guess: Guess, band: slice, out: Array | None) -> Array:
        magnitude = guess.magnitude[:, band]
        planes = np.empty((N_INPUTS, *magnitude.shape), np.float32) if out is None else out
        linear.inputs(magnitude, self.stft, band.start, planes)
        planes[linear.N_INPUTS] = guess.smoothing[:, band]
        planes[linear.N_INPUTS + 1 : -harmonics.N_PLANES] = self._planes[..., band]
        return planes
