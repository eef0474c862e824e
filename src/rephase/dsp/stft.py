"""The short-time Fourier transform, with librosa's conventions, and its inverse for a stream."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp import windows
from rephase.dsp.arrays import Array, as_array, as_real, check_finite, check_spectrogram_shape, complex_type
from rephase.dsp.lazy import lazy
from rephase.errors import InputError, check_choice, check_integer
from rephase.limits import MAX_BINS, MAX_FFT, MAX_SAMPLES

_PAD_MODES = ("constant", "reflect", "symmetric", "edge", "linear_ramp")
_SAMPLES_PER_BLOCK = 2**16  # keeps the temporaries of a block in cache
_EDGE_ENERGY = 0.05  # of the window's peak energy


@dataclass(frozen=True, init=False, eq=False)
class STFT:
    """A short-time Fourier transform and its least-squares inverse.

    Parameters
    ----------
    n_fft : int
        FFT size, odd or even.
    hop_length : int, optional
        Samples between frames. Default: ``win_length // 4``.
    win_length : int, optional
        Window length; a shorter window is centred in the frame. Default: ``n_fft``.
    window : str, tuple, callable or array
        Anything ``scipy.signal.get_window`` takes, a function of the length, or the samples.
    center : bool
        Whether frame t is centred on sample ``t * hop_length``, or starts there.
    pad_mode : str
        How a centred transform extends the signal: a mode of ``numpy.pad``.
    """

    n_fft: int
    hop_length: int
    win_length: int
    window: Any
    center: bool
    pad_mode: Any

    def __init__(
        self,
        n_fft: int = 2048,
        hop_length: int | None = None,
        win_length: int | None = None,
        window: Any = "hann",
        center: bool = True,
        pad_mode: Any = "constant",
    ) -> None:
        n_fft = check_integer("n_fft", n_fft, 2, MAX_FFT)
        win_length = n_fft if win_length is None else check_integer("win_length", win_length, 1)
        if win_length > n_fft:
            raise InputError(f"win_length ({win_length}) must not exceed n_fft ({n_fft}).")
        hop_length = max(1, win_length // 4) if hop_length is None else hop_length
        if not isinstance(center, bool | np.bool_):
            raise InputError(f"center must be True or False, not {center!r}.")
        if not callable(pad_mode):
            check_choice("pad_mode", pad_mode, _PAD_MODES)
        left = (n_fft - win_length) // 2
        taps = np.pad(windows.make_window(window, win_length), (left, n_fft - win_length - left))
        vars(self).update(
            n_fft=n_fft,
            hop_length=check_integer("hop_length", hop_length, 1, MAX_SAMPLES),
            win_length=win_length,
            window=window,
            center=bool(center),
            pad_mode=pad_mode,
            _taps=taps,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, STFT) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[Any, ...]:
        return self.hop_length, self.center, self.pad_mode, self.taps.tobytes()

    @property
    def taps(self) -> Array:
        """The window's samples, padded to `n_fft`."""
        return vars(self)["_taps"]

    @property
    def n_bins(self) -> int:
        return self.n_fft // 2 + 1

    @property
    def padding(self) -> int:
        """Samples added before the signal, and after it."""
        return self.n_fft // 2 if self.center else 0

    @lazy
    def centroid(self) -> float:
        return windows.centroid(self.taps)

    @lazy
    def spread(self) -> float:
        return windows.gaussian_spread(self.taps)

    def n_frames(self, length: int) -> int:
        return 1 + max(0, length + 2 * self.padding - self.n_fft) // self.hop_length

    def n_samples(self, n_frames: int) -> int:
        """The length of the inverse when none is given."""
        return self.n_fft + self.hop_length * (n_frames - 1) - 2 * self.padding

    def forward(self, x: Any) -> Array:
        """The transform of `x` (..., samples), as complex (..., frequency, time)."""
        signal = as_real(x, "The signal")
        if signal.ndim == 0 or signal.size == 0:
            raise InputError(f"The signal is empty (shape {signal.shape}).")
        n_frames = self.n_frames(signal.shape[-1])
        shape = (*signal.shape[:-1], n_frames, self.n_bins)
        if np.prod(shape, dtype=float) > MAX_BINS:
            raise InputError(f"A spectrogram of shape {shape} is past the limit of {MAX_BINS:,} values.")
        frames = sliding_window_view(self.pad(signal), self.n_fft, axis=-1)[..., :: self.hop_length, :]
        taps = self.taps.astype(signal.dtype)
        spectrum = np.empty(shape, complex_type(signal.dtype))
        for block in self._blocks(n_frames):
            spectrum[..., block, :] = scipy.fft.rfft(frames[..., block, :] * taps)
        return spectrum.swapaxes(-1, -2)

    def inverse(self, X: Any, length: int | None = None) -> Array:
        """The signal (..., samples) whose transform is nearest to `X` (..., frequency, time)."""
        spectrum = as_array(X, "The spectrogram")
        check_spectrogram_shape(spectrum, "The spectrogram")
        check_finite(spectrum, "The spectrogram")
        self.check_fits(spectrum.shape)
        return self.synthesise(spectrum, length, floor=0.0)

    def synthesise(self, spectrum: Array, length: int | None, floor: float | None = None) -> Array:
        """`inverse` without its checks, dividing by no less than `floor` (default: `edge_floor`)."""
        return self.synthesise_blocks([spectrum.swapaxes(-1, -2)], spectrum.shape[-1], length, floor)

    def synthesise_blocks(
        self, blocks: Iterable[Array], n_frames: int, length: int | None, floor: float | None = None
    ) -> Array:
        """`synthesise` for consecutive runs of frames (..., time, frequency), which need never be held together."""
        length = self.n_samples(n_frames) if length is None else length
        check_integer("length", length, 0, MAX_SAMPLES)
        size, done, signal = max(self.n_fft + self.hop_length * n_frames, self.padding + length), 0, None
        for spectrum in blocks:
            taps = self.taps.astype(np.finfo(complex_type(spectrum.dtype)).dtype)
            signal = np.zeros((*spectrum.shape[:-2], size), taps.dtype) if signal is None else signal
            for block in self._blocks(spectrum.shape[-2]):
                frames = scipy.fft.irfft(spectrum[..., block, :], self.n_fft) * taps
                overlap_add(frames, self.hop_length, signal[..., (done + block.start) * self.hop_length :])
            done += spectrum.shape[-2]
        assert signal is not None
        self._apply_gain(signal, n_frames, self.edge_floor if floor is None else floor)
        return np.ascontiguousarray(signal[..., self.padding : self.padding + length])

    def analyse_blocks(self, signal: Array, n_frames: int) -> Iterator[Array]:
        """`forward` of one signal without its checks, as consecutive runs of frames (time, frequency)."""
        frames = sliding_window_view(self.pad(signal), self.n_fft)[:: self.hop_length][:n_frames]
        taps = self.taps.astype(signal.dtype)
        return (scipy.fft.rfft(frames[block] * taps) for block in self._blocks(n_frames))

    def pad(self, signal: Array) -> Array:
        """The signal as the frames see it: padded if centred, and at least one frame long."""
        leading = [(0, 0)] * (signal.ndim - 1)
        padded = np.pad(signal, [*leading, (self.padding, self.padding)], mode=self.pad_mode)
        missing = self.n_fft - padded.shape[-1]
        return np.pad(padded, [*leading, (0, missing)]) if missing > 0 else padded

    def gain(self, n_frames: int, size: int, floor: float, dtype: Any) -> Array:
        """One over the summed squared windows, for the first `size` samples of the padded signal."""
        gain = np.ones(max(size, self.n_fft + self.hop_length * n_frames), dtype)
        self._apply_gain(gain, n_frames, floor)
        return gain[:size]

    def _apply_gain(self, signal: Array, n_frames: int, floor: float) -> None:
        """Divide the signal by the windows' energy, in place. That repeats with each hop, so few frames give it."""
        hop, overlapping = self.hop_length, -(-self.n_fft // self.hop_length)
        few = min(n_frames, overlapping + 1)
        energy = np.zeros(self.n_fft + hop * few, signal.dtype)
        overlap_add(np.broadcast_to(self.taps.astype(signal.dtype) ** 2, (few, self.n_fft)), hop, energy)
        gain, head, tail = reciprocal_energy(energy, floor), (few - 1) * hop, (n_frames - 1) * hop
        signal[..., :head] *= gain[:head]
        signal[..., head:tail].reshape(*signal.shape[:-1], n_frames - few, hop)[:] *= gain[head : head + hop]
        signal[..., tail : tail + len(gain) - head] *= gain[head:]
        signal[..., tail + len(gain) - head :] = 0

    @lazy
    def overlap_energy(self) -> Array:
        """The summed squared windows over one hop, away from the signal's ends."""
        hop = min(self.hop_length, self.n_fft + 1)
        return np.pad(self.taps**2, (0, -self.n_fft % hop)).reshape(-1, hop).sum(axis=0)

    @lazy
    def edge_floor(self) -> float:
        """The least window energy that a reconstruction divides by.

        Where only a window's tail covers the signal's end, the exact inverse turns any phase error into
        a loud click. This floor fades those samples instead, and never touches the others.
        """
        return float(min(_EDGE_ENERGY * (self.taps**2).max(), self.overlap_energy.min()))

    def check_fits(self, shape: tuple[int, ...]) -> None:
        """Refuse a spectrogram of this shape if the transform cannot invert it."""
        n_bins, n_frames = shape[-2:]
        if n_bins != self.n_bins:
            if n_frames == self.n_bins:
                mend = "It looks transposed: the shape must be (..., frequency, time)."
            elif n_bins == self.n_fft:
                mend = f"It looks two-sided: keep S[..., :{self.n_bins}, :], or with 0 Hz in the middle use a preset."
            elif len(shape) > 2 and shape[-3] == self.n_bins:
                mend = "Its channels seem to come last: the shape must be (..., frequency, time)."
            else:
                mend = (
                    f"Pass the n_fft it was made with ({2 * n_bins - 2} or {2 * n_bins - 1} would fit), transpose it "
                    "if time comes first, or use mel_to_audio or a preset if it is a mel spectrogram."
                )
                mend += " If a row was dropped, the preset auto finds which." * (0 < self.n_bins - n_bins <= 2)
            raise InputError(
                f"The spectrogram has {n_bins} frequency bins, but n_fft={self.n_fft} gives {self.n_bins}. {mend}"
            )
        if self.overlap_energy.min() <= 1e-20 * self.overlap_energy.max():
            raise InputError(
                f"hop_length={self.hop_length} leaves gaps that no window of {self.win_length} samples covers. "
                f"Use a shorter hop, such as {max(1, self.win_length // 4)}."
            )
        if self.n_samples(n_frames) > MAX_SAMPLES:
            raise InputError(f"{n_frames:,} frames give more than the limit of {MAX_SAMPLES:,} samples.")

    def _blocks(self, n_frames: int) -> list[slice]:
        step = max(1, _SAMPLES_PER_BLOCK // self.n_fft)
        return [slice(start, start + step) for start in range(0, n_frames, step)]


def overlap_add(frames: Array, hop: int, out: Array) -> None:
    """Add `frames` (..., time, samples) into `out`, which must hold one hop more than they span."""
    n_frames, size = frames.shape[-2:]
    for start in range(0, size, hop):
        piece = frames[..., start : start + hop]
        rows = out[..., start : start + n_frames * hop].reshape(*out.shape[:-1], n_frames, hop)
        rows[..., : piece.shape[-1]] += piece


def reciprocal_energy(energy: Array, floor: float) -> Array:
    """1 / max(energy, floor), and 0 where no window reaches."""
    is_covered = energy > np.finfo(energy.dtype).tiny
    return np.divide(1, np.maximum(energy, floor), out=np.zeros_like(energy), where=is_covered)


def uncentred(stft: STFT) -> STFT:
    """Return the same transform without padding, as suits frames from the middle of a sound."""
    return STFT(stft.n_fft, stft.hop_length, stft.win_length, stft.window, center=False)


class LiveSynthesis:
    """Positions count the samples of the padded signal. Those before `position` have been taken."""

    def __init__(self, stft: STFT) -> None:
        self._stft, self._sums = stft, np.zeros((2, 0))  # the overlap-add and its window energy, from `position` on
        self.position = self._n_frames = 0
        self._energy = stft.taps**2

    def add(self, spectra: Array) -> None:
        """Add the next frames, complex (time, frequency)."""
        if not len(spectra):
            return
        stft, hop = self._stft, self._stft.hop_length
        start, self._n_frames = self._n_frames * hop - self.position, self._n_frames + len(spectra)
        self._extend_to(stft.n_fft + self._n_frames * hop)
        frames = np.fft.irfft(spectra, stft.n_fft) * stft.taps  # SciPy's takes longer to call
        for at, frame in zip(range(start, start + len(frames) * hop, hop), frames, strict=True):
            self._sums[0, at : at + stft.n_fft] += frame
            self._sums[1, at : at + stft.n_fft] += self._energy

    def take(self, end: int) -> Array:
        """Return the samples from `position` up to `end`."""
        self._extend_to(end)
        count = max(0, end - self.position)
        (signal, energy), self._sums = self._sums[:, :count], self._sums[:, count:].copy()
        self.position += count
        return np.asarray(signal / np.maximum(energy, self._stft.edge_floor))

    def _extend_to(self, end: int) -> None:
        if (missing := end - self.position - self._sums.shape[1]) > 0:
            self._sums = np.concatenate([self._sums, np.zeros((2, missing))], axis=1)


def waveform_start(stft: STFT, n_frames: int, n_samples: int) -> int:
    """Return where a network's waveform starts in the inverse's. A vocoder makes a hop at each frame's centre."""
    return 0 if stft.center or n_samples != n_frames * stft.hop_length else (stft.n_fft - stft.hop_length) // 2
