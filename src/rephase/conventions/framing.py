"""Where a tool's frames lie in the signal."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array
from rephase.dsp.lazy import lazy
from rephase.dsp.stft import STFT
from rephase.dsp.windows import make_window
from rephase.errors import InputError


@dataclass(frozen=True)
class Framing:
    """Any tool's frames are those of an uncentred `stft`, on a signal with `lead` more samples in front."""

    preset: Preset
    stft: STFT

    @classmethod
    def of(cls, preset: Preset, n_bins: int | None = None) -> "Framing":
        """`n_bins` is that of a linear spectrogram, which tells an FFT size that the preset leaves open."""
        n_fft = _fft_size(preset, n_bins)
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

    @classmethod
    def of_rows(cls, preset: Preset, n_rows: int) -> "Framing":
        """Return the framing of the tool's array with this many bands or bins, of one side or both."""
        if preset.two_sided:
            return cls.of(replace(preset, n_fft=n_rows))
        return cls.of(preset, None if preset.n_mels else n_rows + sum(preset.n_dropped))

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
        return (kind != "centred_without_last") + (length + 2 * self.lead - n_fft) // hop

    def length(self, n_frames: int) -> int:
        """Return the least length with this many frames. If the tool pads the end, the greatest, to cut nothing."""
        pads = self.preset.framing in ("unsnipped", "covering", "touching")
        lengths = range(self.stft.n_samples(n_frames + 2) + 1)
        return bisect_left(lengths, n_frames + pads, key=self.n_frames) - pads

    def extended(self, signal: Array) -> Array:
        """Pad the signal (..., samples) as the tool does, for `stft`."""
        n_frames = self.n_frames(signal.shape[-1])
        if n_frames < 1:
            raise InputError(f"The signal has {signal.shape[-1]} samples, but one frame needs {self.length(1)}.")
        size = self.stft.n_samples(n_frames)
        after = max(0, size - self.lead - signal.shape[-1])
        return np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(self.lead, after)], self.preset.pad_mode)[..., :size]

    def frames(self, extended: Array) -> Array:
        """Return a view (..., time, samples) of what lies under each window."""
        frames = sliding_window_view(extended, self.stft.n_fft, axis=-1)[..., :: self.stft.hop_length, :]
        return frames[..., self._left : self._left + self.stft.win_length]


def _fft_size(preset: Preset, n_bins: int | None) -> int:
    if preset.n_fft:
        return preset.n_fft
    size = preset.win_length
    by_rule = size and {"window": size, "power_of_two": 1 << (size - 1).bit_length()}.get(preset.fft_rule)
    if n_bins is not None:
        return size if size and size // 2 + 1 == n_bins else 2 * (n_bins - 1)
    if not (n_fft := by_rule or preset.default_n_fft):
        raise InputError("This preset has no FFT size of its own. Pass n_fft, and win_length if the window is shorter.")
    return n_fft
