"""A preset's two directions: from sound to the tool's array, and from that array to a problem and back to sound."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.fft

from rephase.conventions import diagnostics, layout, levels, pictures
from rephase.conventions.framing import Framing
from rephase.conventions.padding import Clip, is_for_each_item, without_padding
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array, as_array, as_real, check_spectrogram_shape
from rephase.dsp.lazy import lazy
from rephase.dsp.mel import filter_bank
from rephase.dsp.stft import STFT
from rephase.errors import InputError, warn
from rephase.limits import MAX_BINS
from rephase.solvers.problem import Mel, Problem

_SAMPLES_PER_BLOCK = 2**18


def tool_array(signal: Array, preset: Preset) -> Array:
    """Return the array that the tool makes of `signal` (..., samples)."""
    framing = Framing.of(preset)
    values = layout.without_dropped_rows(plain_values(signal, framing), preset)
    return layout.arranged(levels.compress(values, preset), preset, framing.stft.n_fft)


def plain_values(signal: Array, framing: Framing) -> Array:
    """Return the tool's spectrogram (..., frequency, time) before any compression."""
    preset, stft = framing.preset, framing.stft
    extended = framing.extended(
        _emphasised(signal, replace(preset, preemphasis=0) if preset.preemphasis_in_frames else preset)
    )
    frames, window = framing.frames(extended), framing.window.astype(signal.dtype)
    if np.prod(frames.shape[:-1], dtype=float) * stft.n_bins > MAX_BINS:
        raise InputError(
            f"{frames.shape[-2]:,} frames of {stft.n_bins} bins are past the limit of {MAX_BINS:,} values."
        )
    scale, step = bin_scale(framing).astype(signal.dtype), max(1, _SAMPLES_PER_BLOCK // stft.n_fft)
    bank = bank_of(framing, preset.n_mels).astype(signal.dtype) if preset.n_mels else None
    blocks = []
    for start in range(0, frames.shape[-2], step):
        block = frames[..., start : start + step, :]
        block = block - block.mean(axis=-1, keepdims=True) if preset.remove_mean else block
        if preset.preemphasis_in_frames:
            block = block - preset.preemphasis * np.concatenate([block[..., :1], block[..., :-1]], axis=-1)
        magnitude = np.abs(scipy.fft.rfft(block * window, stft.n_fft)).swapaxes(-1, -2) * scale
        values = np.hypot(magnitude, preset.epsilon**0.5) ** preset.power
        blocks.append(values if bank is None else bank @ values)
    return np.concatenate(blocks, axis=-1)


def _emphasised(signal: Array, preset: Preset) -> Array:
    signal = signal * preset.full_scale
    signal[..., 1:] -= preset.preemphasis * signal[..., :-1]
    return signal


@dataclass(frozen=True)
class Reading:
    """A tool's array without its layout and scale. `values` (..., frequency, time) are magnitudes or mel bands."""

    values: Array
    framing: Framing

    @classmethod
    def of(cls, stored: Any, preset: Preset, stated: frozenset[str] = frozenset(), length: Any = None) -> "Reading":
        """Read and check the array. `stated` names the fields that the caller set, which are not second-guessed.

        If `length` has a number for each item, the frames past them may hold anything.
        """
        if is_for_each_item(length) and not preset.is_picture:
            stored = _without_padding(stored, preset, length)
        values = layout.unarranged(real_array(stored, preset), preset)
        values = levels.expand(_on_its_grid(values, preset) if preset.seconds else values, preset)
        _refuse(diagnostics.channels_last(values.shape))
        if preset.n_mels:
            if "n_mels" not in stated:
                _refuse(diagnostics.time_first_mel(values, preset.n_mels), preset)
            elif preset.n_mels != values.shape[-2]:
                raise InputError(f"n_mels is {preset.n_mels}, but the array has {values.shape[-2]} bands.")
            framing = Framing.of(preset)
            _check_bands(values.shape, framing)
            return cls(values, framing)
        n_rows = values.shape[-2]
        n_bins = n_rows + sum(preset.n_dropped)
        if preset.two_sided:
            if preset.n_fft not in (None, n_rows):
                raise InputError(f"A two-sided spectrogram has n_fft={preset.n_fft} rows, not {n_rows}.")
        elif not preset.n_fft and n_bins != (preset.win_length or -2) // 2 + 1:
            _refuse(diagnostics.not_linear(layout.with_dropped_rows(values, preset)), preset)
        framing = Framing.of_rows(preset, n_rows)
        try:
            framing.stft.check_fits(
                (*values.shape[:-2], n_rows // 2 + 1 if preset.two_sided else n_bins, values.shape[-1])
            )
        except InputError as error:
            _refuse(str(error), preset)
        return cls(linear_magnitude(values, preset, bin_scale(framing)), framing)

    def problem(self, clip: Clip) -> Problem:
        """Return one clip's problem. Its waveform goes to `sound`."""
        stft, preset, values = self.stft, self.framing.preset, clip.frames_of(self.values)
        mel = Mel(values, self._bank, preset.power) if preset.n_mels else None
        length = clip.length if stft.center and clip.length else stft.n_samples(clip.n_frames)
        magnitude = values if mel is None else mel.first_guess()
        return Problem(magnitude, stft, preset.sr, length, mel=mel, mean_removed=preset.remove_mean)

    @lazy
    def stft(self) -> STFT:
        """The problems' transform. Their waveforms include the tool's padding, unless this is centred.

        It is centred where the padding repeats the signal, since a linear spectrogram's first frames fit only then.
        """
        preset, stft = self.framing.preset, self.framing.stft
        is_plain = not (preset.n_mels or preset.remove_mean or preset.preemphasis_in_frames)
        if is_plain and preset.framing == "centred" and preset.pad_mode != "constant":
            return STFT(stft.n_fft, stft.hop_length, stft.win_length, stft.window, True, preset.pad_mode)
        return stft

    @lazy
    def _bank(self) -> Array:
        return scaled_bank(self.framing, self.values.shape[-2])

    def as_solved(self, signal: Array) -> Array:
        """Return the waveform that a solver should find for this signal (..., samples)."""
        signal = _emphasised(signal, self.framing.preset)
        return signal if self.stft.center else self.framing.extended(signal)

    def sound(self, waveform: Array, length: int) -> Array:
        """Undo `as_solved`, and return `length` samples. It may overwrite `waveform`."""
        preset, signal = self.framing.preset, waveform[0 if self.stft.center else self.framing.lead :][:length]
        signal = np.pad(signal, (0, length - len(signal))) if len(signal) < length else signal
        if preset.preemphasis:
            from scipy.signal import lfilter

            state = np.zeros(1)
            for block in (signal[start : start + _SAMPLES_PER_BLOCK] for start in range(0, length, _SAMPLES_PER_BLOCK)):
                block[:], state = lfilter([1], [1, -preset.preemphasis], block, zi=state)
        signal /= preset.full_scale
        return signal


def linear_magnitude(values: Array, preset: Preset, scale: Array) -> Array:
    """Turn a tool's expanded rows (..., frequency, time) into the STFT's magnitude. It may overwrite them."""
    values = layout.one_side(values) if preset.two_sided else layout.with_dropped_rows(values, preset)
    values **= 1 / preset.power
    values /= scale.astype(values.dtype)
    return values


def _without_padding(stored: Any, preset: Preset, length: Any) -> Array:
    array = as_array(stored, "The spectrogram")
    check_spectrogram_shape(array, "The spectrogram")
    values = layout.unarranged(array, preset)
    values = without_padding(values, length, Framing.of_rows(preset, values.shape[-2]).n_frames)
    return layout.with_the_tools_axes(values, preset)


def _on_its_grid(values: Array, preset: Preset) -> Array:
    """Interpolate a resized array (..., frequency, time) onto the preset's own bins and frames."""
    framing = Framing.of_rows(preset, values.shape[-2])
    n_rows = preset.n_mels or (framing.stft.n_fft if preset.two_sided else framing.stft.n_bins - sum(preset.n_dropped))
    n_frames = max(1, framing.n_frames(round((preset.seconds or 0) * _rate(preset, "A resized spectrogram"))))
    if np.prod(values.shape[:-2], dtype=float) * n_rows * n_frames > MAX_BINS:
        raise InputError(
            f"seconds={preset.seconds:g} gives {n_frames:,} frames, past the limit of {MAX_BINS:,} values."
        )
    is_near = abs(n_frames - values.shape[-1]) <= max(1 + framing.stft.n_fft / framing.stft.hop_length, n_frames / 100)
    return pictures.resized(values, (n_rows, values.shape[-1] if is_near else n_frames))


def real_array(stored: Any, preset: Preset) -> Array:
    array = as_array(stored, "The spectrogram")
    check_spectrogram_shape(array, "The spectrogram")
    if array.dtype.kind == "c" and (preset.power, preset.compression, preset.n_mels) == (1, "none", None):
        warn("The spectrogram is complex, and its phase is discarded. The tool's own inverse would keep it.")
        array = np.abs(array)
    if array.dtype.kind == "f" and preset.compression in ("log", "log10", "db") and np.isneginf(array).any():
        silence = array.min(where=np.isfinite(array), initial=0)
        array = np.where(np.isneginf(array), silence, array)
    if preset.image and not preset.colormap and array.max() <= 1 and array.dtype.kind == "f":
        raise InputError("This preset takes pixel values from 0 to 255, but none is above 1. Multiply them by 255.")
    return as_real(array.astype(np.float32) if array.dtype == np.uint8 else array, "The spectrogram")


def _refuse(message: str | None, preset: Preset | None = None) -> None:
    if message and preset and preset.time_first:
        message += " This preset takes (time, frequency), as its tool gives it, and has swapped the two."
    if message:
        raise InputError(message)


def _check_bands(shape: tuple[int, ...], framing: Framing) -> None:
    stft = framing.stft
    stft.check_fits((stft.n_bins, shape[-1]))
    if shape[-2] >= stft.n_bins:
        _refuse(
            f"This preset takes a mel spectrogram, but {shape[-2]} bands are too many for n_fft={stft.n_fft}. "
            "Is the array transposed, or linear? For a linear one, pass n_mels=None.",
            framing.preset,
        )


def bin_scale(framing: Framing) -> Array:
    """Return the factors (frequency, 1) by which the tool multiplies the magnitude."""
    stft, scale = framing.stft, np.ones((framing.stft.n_bins, 1))
    if framing.preset.normalized:
        scale /= np.sqrt(np.square(stft.taps).sum() if framing.preset.normalized_by == "window" else stft.n_fft)
    if framing.preset.scaling == "window_sum":
        return scale / stft.taps.sum()
    if framing.preset.scaling == "density":
        scale[1 : (stft.n_fft + 1) // 2] *= 2**0.5  # each also stands for its negative frequency
        return scale / np.sqrt(_rate(framing.preset, "A power density") * np.square(stft.taps).sum())
    return scale


def bank_of(framing: Framing, n_mels: int) -> Array:
    preset = framing.preset
    sizes = _rate(preset, "A mel spectrogram"), framing.stft.n_fft, n_mels
    return filter_bank(*sizes, preset.fmin, preset.top_hz, preset.htk, preset.norm, in_mels=preset.triangles == "mel")


def scaled_bank(framing: Framing, n_mels: int) -> Array:
    """Return the matrix (bands, frequency) from the STFT's magnitude, raised to the power, to the tool's bands."""
    return np.asarray(bank_of(framing, n_mels) * bin_scale(framing).T ** framing.preset.power)


def _rate(preset: Preset, what: str) -> int:
    if preset.sr is None:
        raise InputError(f"{what} depends on the sample rate. Pass the sr that the tool was given.")
    return preset.sr
