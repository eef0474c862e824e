"""A tool's analysis: where its frames lie in the signal, and what it makes of each."""

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rephase.conventions import layout, levels
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import band_corners, filter_bank
from rephase.dsp.stft import STFT
from rephase.dsp.windows import make_window
from rephase.errors import InputError
from rephase.limits import MAX_BINS

_SAMPLES_PER_BLOCK = 2**18


@dataclass(frozen=True)
class Framing:
    """Any tool's frames are those of an uncentred `stft`, on a signal with `lead` more samples in front."""

    preset: Preset
    stft: STFT

    @classmethod
    def of(cls, preset: Preset, n_rows: int | None = None) -> "Framing":
        """`n_rows` counts the array's bands or bins, which may tell an FFT size that the preset leaves open."""
        n_fft = fft_size(preset, n_rows)
        size = preset.win_length or n_fft
        if preset.hop_length:
            hop = preset.hop_length
        elif preset.overlap is None:
            raise InputError("This tool has no default hop. Pass the hop_length that it was given.")
        else:
            rounded = np.ceil if preset.framing in ("covering", "snipped") else np.floor  # some round the overlap down
            hop = max(1, int(rounded(size * (1 - preset.overlap))))
        symmetry = preset.window_symmetry
        is_symmetric = symmetry == "symmetric" or (symmetry == "symmetric_if_odd" and size % 2 == 1)
        window = make_window(preset.window, size, symmetric=True) if is_symmetric else preset.window
        return cls(preset, STFT(n_fft, hop, size, window, center=False, pad_mode=preset.pad_mode))

    @lazy
    def explicit_fields(self) -> dict[str, Any]:
        """The preset's fields, with a number for each size and band's end that it leaves to a rule."""
        sizes = {name: getattr(self.stft, name) for name in ("n_fft", "win_length", "hop_length")}
        return vars(self.preset) | sizes | ({"fmax": float(self.preset.top_hz)} if self.preset.n_mels else {})

    @lazy
    def solved_stft(self) -> STFT:
        """The transform that solvers get. It is centred where that tells them the tool's padding.

        A linear spectrogram's first and last frames fit several dB better then. Mel bands gain nothing.
        """
        preset, stft = self.preset, self.stft
        has_zeros = preset.framing in ("covering", "touching") and preset.pad_mode == "constant"
        is_centred = preset.framing == "centred" or (has_zeros and self.lead >= stft.n_fft // 2)
        if is_centred and not (preset.n_mels or preset.remove_mean or preset.preemphasis_in_frames):
            return STFT(stft.n_fft, stft.hop_length, stft.win_length, stft.window, True, preset.pad_mode)
        return stft

    @property
    def solved_lead(self) -> int:
        """The samples of padding that a solver's waveform has before the sound."""
        return self.lead - self.solved_stft.padding

    @property
    def phase_origin(self) -> int:
        """The sample of a frame of `stft` from which the tool measures its phase."""
        if self.preset.framing == "touching":
            return self._left + self.stft.win_length // 2
        return self._left if self.preset.framing in ("snipped", "unsnipped", "covering") else 0

    @property
    def n_rows(self) -> int:
        """The number of bands or bins that the tool stores."""
        preset = self.preset
        return preset.n_mels or (self.stft.n_fft if preset.two_sided else self.stft.n_bins - sum(preset.n_dropped))

    @property
    def rate(self) -> float:
        if self.preset.sr is None:
            raise InputError("This spectrogram depends on the sample rate. Pass the sr that the tool was given.")
        return self.preset.sr

    def bin_scale(self, is_complex: bool = False) -> Array:
        """Return the factors (frequency, 1) by which the tool multiplies the magnitude."""
        preset, stft, scale = self.preset, self.stft, np.ones((self.stft.n_bins, 1))
        if preset.normalized:
            scale /= np.sqrt(np.square(stft.taps).sum() if preset.normalized_by == "window" else stft.n_fft)
        if preset.scaling in ("spectrum", "density") and not is_complex:
            scale[1 : (stft.n_fft + 1) // 2] *= 2**0.5  # each also stands for its negative frequency
        if preset.scaling in ("window_sum", "spectrum"):
            return scale / stft.taps.sum()
        if preset.scaling == "density":
            return scale / np.sqrt(self.rate * np.square(stft.taps).sum())
        return scale

    def bank(self, n_mels: int) -> Array:
        """Return the tool's mel filters (bands, frequency)."""
        preset = self.preset
        shape = preset.fmin, preset.top_hz, preset.htk, preset.norm
        return filter_bank(self.rate, self.stft.n_fft, n_mels, *shape, preset.triangles)

    def centres(self, n_mels: int) -> Array:
        """Return the middle of each band, in Hz."""
        return band_corners(n_mels, self.preset.fmin, self.preset.top_hz, self.preset.htk)[1:-1]

    def scaled_bank(self, n_mels: int) -> Array:
        """Return the matrix (bands, frequency) from the STFT's magnitude, raised to the power, to the tool's bands."""
        return np.asarray(self.bank(n_mels) * self.bin_scale().T ** self.preset.power)

    @property
    def _left(self) -> int:
        """The number of zeros before the window, in a frame of `stft`."""
        return (self.stft.n_fft - self.stft.win_length) // 2

    @property
    def window(self) -> Array:
        return self.stft.taps[self._left : self._left + self.stft.win_length]

    @lazy
    def lead(self) -> int:
        n_fft, hop, size = self.stft.n_fft, self.stft.hop_length, self.stft.win_length
        if self.preset.framing == "touching":
            return self._left + size // 2 + hop * ((self._nonzero[1] - size // 2) // hop)
        return {
            "centred": n_fft // 2,
            "centred_without_last": n_fft // 2,
            "uncentred": 0,
            "same": max(0, n_fft - hop) // 2,
            "snipped": self._left,
            "unsnipped": self._left + max(0, size // 2 - hop // 2),
            "covering": self._left + size // 2,
        }[self.preset.framing]

    @lazy
    def _nonzero(self) -> tuple[int, int]:
        """The window's first and last samples that are not zero."""
        indices = np.flatnonzero(np.abs(self.window) > 1e-15)
        return int(indices[0]), int(indices[-1])

    def n_frames(self, length: int) -> int:
        n_fft, hop, size, kind = self.stft.n_fft, self.stft.hop_length, self.stft.win_length, self.preset.framing
        if kind == "snipped":
            return 1 + (length - size) // hop
        if kind == "unsnipped":
            return (length + hop // 2) // hop
        if kind == "covering":
            return 1 - (size % 2 - length) // hop
        if kind == "touching":
            return 1 + (length - 1 + self.lead - self._left - self._nonzero[0]) // hop
        if kind == "uncentred":
            return self.stft.n_frames(length)
        return (kind != "centred_without_last") + (length + 2 * self.lead - n_fft) // hop

    def length(self, n_frames: int) -> int:
        """Return the least length with this many frames. If the tool pads the end, the greatest, to cut nothing."""
        pads = self.preset.framing in ("unsnipped", "covering", "touching")
        lengths = range(self.stft.n_samples(n_frames + 2) + 1)
        least = self.stft.n_fft if self.preset.framing == "uncentred" else 0
        return bisect_left(lengths, n_frames + pads, least, key=self.n_frames) - pads

    def extended(self, signal: Array) -> Array:
        """Pad the signal (..., samples) as the tool does, for `stft`."""
        n_frames = self.n_frames(signal.shape[-1])
        if n_frames < 1:
            raise InputError(f"The signal has {signal.shape[-1]} samples, but one frame needs {self.length(1)}.")
        size = self.stft.n_samples(n_frames)
        after = max(0, size - self.lead - signal.shape[-1])
        return np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(self.lead, after)], self.preset.pad_mode)[..., :size]

    def as_solved(self, signal: Array) -> Array:
        """Return the waveform that a solver should find for this sound (..., samples)."""
        signal, stft = _emphasised(signal, self.preset.full_scale, self.preset.preemphasis), self.solved_stft
        if not stft.center:
            return self.extended(signal)
        after = max(0, stft.n_samples(self.n_frames(signal.shape[-1])) - self.solved_lead - signal.shape[-1])
        return np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(self.solved_lead, after)])

    def plain_values(self, signal: Array) -> Array:
        """Return the tool's spectrogram (..., frequency, time) before any compression."""
        preset, stft = self.preset, self.stft
        emphasis = 0 if preset.preemphasis_in_frames else preset.preemphasis
        frames = sliding_window_view(self.extended(_emphasised(signal, preset.full_scale, emphasis)), stft.n_fft, -1)
        frames = frames[..., :: stft.hop_length, self._left : self._left + stft.win_length]
        if np.prod(frames.shape[:-1], dtype=float) * stft.n_bins > MAX_BINS:
            raise InputError(
                f"{frames.shape[-2]:,} frames of {stft.n_bins} bins are past the limit of {MAX_BINS:,} values."
            )
        window, scale = self.window.astype(signal.dtype), self.bin_scale().astype(signal.dtype)
        bank = self.bank(preset.n_mels).astype(signal.dtype) if preset.n_mels else None
        blocks, step = [], max(1, _SAMPLES_PER_BLOCK // stft.n_fft)
        for start in range(0, frames.shape[-2], step):
            block = frames[..., start : start + step, :]
            block = block - block.mean(axis=-1, keepdims=True) if preset.remove_mean else block
            if preset.preemphasis_in_frames:
                block = block - preset.preemphasis * np.concatenate([block[..., :1], block[..., :-1]], axis=-1)
            magnitude = np.abs(scipy.fft.rfft(block * window, stft.n_fft)).swapaxes(-1, -2) * scale
            values = np.hypot(magnitude, preset.epsilon**0.5) ** preset.power
            blocks.append(values if bank is None else bank @ values)
        return np.concatenate(blocks, axis=-1)

    def tool_array(self, signal: Array) -> Array:
        """Return the array that the tool makes of `signal` (..., samples)."""
        values = layout.without_dropped_rows(self.plain_values(signal), self.preset)
        return layout.arranged(levels.compress(values, self.preset), self.preset, self.stft.n_fft)


def _emphasised(signal: Array, full_scale: float, coefficient: float) -> Array:
    signal = signal * full_scale
    signal[..., 1:] -= coefficient * signal[..., :-1]
    return signal


def stated_window_length(preset: Preset) -> int | None:
    """Return the length that the preset gives its window, as a number or by its samples."""
    has_samples = isinstance(preset.window, np.ndarray) and preset.window.ndim == 1
    return preset.win_length or (len(preset.window) if has_samples else None)


def fft_size(preset: Preset, n_rows: int | None) -> int:
    """Return the preset's FFT size, or else the one that gives a linear spectrogram these rows."""
    if preset.n_fft:
        return preset.n_fft
    size = stated_window_length(preset)
    if n_rows is not None and not preset.n_mels:
        n_bins = n_rows + sum(preset.n_dropped)
        return n_rows if preset.two_sided else size if size and size // 2 + 1 == n_bins else 2 * (n_bins - 1)
    by_rule = size and {"window": size, "power_of_two": 1 << (size - 1).bit_length()}.get(preset.fft_rule)
    if not (n_fft := by_rule or preset.default_n_fft):
        raise InputError("This preset has no FFT size of its own. Pass n_fft, and win_length if the window is shorter.")
    return n_fft
