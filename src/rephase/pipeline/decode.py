"""From a tool's array to magnitudes or mel bands: without its layout, its scale and its padding."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rephase.conventions import average_voice, diagnostics, layout, levels, padding, pictures, regridding
from rephase.conventions.framing import Framing, fft_size
from rephase.conventions.padding import Clip
from rephase.conventions.preset import Preset
from rephase.dsp.arrays import Array, as_magnitude, as_real, check_finite
from rephase.dsp.lazy import lazy
from rephase.errors import InputError
from rephase.pipeline.describe import Convention


@dataclass(frozen=True)
class Spectrogram:
    """An array in the one form that the later stages take.

    Attributes
    ----------
    values : array (..., frequency, time)
        The STFT's magnitudes, or mel bands. It may be the caller's own array, and is never written to.
    convention : Convention
    framing : Framing
    clips : list of Clip
        One for each item or channel, with the frames that count.
    length : int, array of them, or None
        The number of samples that the caller asked for.
    phase : array shaped like `values`, or None
        That of a complex array, as the tool measures it.
    inexact_because : str
        Why the values are known to be no signal's own, or "".
    """

    values: Array
    convention: Convention
    framing: Framing
    clips: list[Clip]
    length: Any = None
    phase: Array | None = None
    inexact_because: str = ""

    @property
    def n_samples(self) -> int:
        """The length of the longest sound."""
        return padding.longest(self.length) or self.framing.length(self.values.shape[-1])

    @property
    def shape_of_bins(self) -> tuple[int, ...]:
        """The shape (..., frequency, time) of the STFT, which has more rows than mel bands do."""
        return (*self.values.shape[:-2], self.framing.stft.n_bins, self.values.shape[-1])

    @lazy
    def bank(self) -> Array:
        return self.framing.scaled_bank(self.values.shape[-2])


def decode(array: Array, convention: Convention, length: Any = None, seeks_padding: bool = False) -> Spectrogram:
    """Undo the convention, or refuse an array that it cannot have made.

    If `length` has a number for each item, the frames past them may hold anything. With `seeks_padding`, last frames
    that look like padding are left out of the clips too.
    """
    preset, length = convention.preset, padding.checked_length(length)
    rows = _picture_levels(array, preset) if preset.is_picture else layout.unarranged(array, preset)
    if padding.is_for_each_item(length) and not preset.seconds:
        rows = padding.without_padding(rows, length, _framing_of_the_columns(rows, convention).n_frames)
    is_complex, phase = rows.dtype.kind == "c", None
    if is_complex and preset.has_own_axis:
        raise InputError(
            "The array is complex, but its phase is not that of an STFT's bins. Pass its magnitude, abs(C), or undo "
            "its transform with its own tool, such as librosa.icqt."
        )
    if is_complex and (preset.n_mels or preset.seconds or levels.per_neper(preset)):
        raise InputError(
            "The array is complex, and so an STFT, but is described as mel bands or as logarithms. "
            "Pass n_mels=None and compression='none', or give its phase beside the real array as observed=."
        )
    is_free = bool(preset.plot_area) and pictures.has_free_columns(
        pictures.as_pixels(array), preset.plot_area, rows.shape[-1]
    )
    values, is_interpolated = _expanded(np.abs(rows) if is_complex else rows, preset, not is_free)
    framing = _fitting_framing(values, convention)
    values = _on_the_stfts_bins(values, framing, is_complex)
    if is_complex:
        widths = [*[(0, 0)] * (rows.ndim - 2), preset.n_dropped, (0, 0)]
        phase = np.pad(np.angle(layout.one_side(rows) if preset.two_sided else rows), widths)
    if seeks_padding:
        clips = padding.find_clips(values, length, framing.n_frames, framing.stft, preset.power if preset.n_mels else 1)
    else:
        clips = padding.declared_clips(values.shape, length, framing.n_frames)
    reason = "an average voice's statistics" if preset.lacks_statistics else "interpolated" * is_interpolated
    return Spectrogram(values, convention, framing, clips, length, phase, reason)


def decode_frames(frames: Array, framing: Framing) -> Array:
    """Do the same for some frames of a stream, in the tool's layout. Return the values as (time, frequency)."""
    preset, rows = framing.preset, layout.unarranged(frames, framing.preset)
    if len(rows) != framing.n_rows:
        raise InputError(
            f"These frames have {framing.n_rows} {'mel bands' if preset.n_mels else 'frequency bins'}, as "
            f"{'(time, frequency)' if preset.time_first else '(frequency, time)'}, but the shape is {frames.shape}. "
            f"If they were made with other settings, pass {'n_mels' if preset.n_mels else 'n_fft'}."
        )
    if rows.dtype.kind == "c":
        raise InputError(
            "A stream has no use for a complex frame's phase. Push abs(X), or pass all of X to reconstruct."
        )
    if not rows.size:
        return rows.T
    if preset.lacks_statistics:
        return average_voice.restored(as_real(rows, "The spectrogram"), framing, is_whole=False).T
    # One at a time, so that neither the checks nor the rounding depend on how the frames were split.
    pieces = [rows] if preset.is_unscaled and not preset.two_sided else np.hsplit(rows, rows.shape[1])
    return np.concatenate([_on_the_stfts_bins(_expanded(piece, preset)[0], framing).T for piece in pieces])


def _picture_levels(pixels: Array, preset: Preset) -> Array:
    check_finite(pixels, "The picture")
    if preset.image and not preset.colormap and pixels.dtype.kind == "f" and pixels.max() <= 1:
        raise InputError("This preset takes pixel values from 0 to 255, but none is above 1. Multiply them by 255.")
    return layout.unarranged(pixels, preset).astype(np.float32, copy=False)


def _expanded(stored: Array, preset: Preset, may_be_frames: bool = True) -> tuple[Array, bool]:
    """Undo the compression of values (..., frequency, time), on the preset's grid. Say whether that was another.

    A logarithm of -inf is silence, and so is what lies off the array's axis.
    """
    is_silent: Any = None
    if levels.per_neper(preset) and preset.gain > 0 and stored.min() == -np.inf:
        is_silent = np.isneginf(stored)  # meanwhile the lowest other value stands in, which passes the checks
        stored = np.where(is_silent, preset.offset if is_silent.all() else stored[~is_silent].min(), stored)
    is_interpolated = False
    if preset.is_regridded:
        stored, is_outside, is_interpolated = regridding.regridded(
            as_real(stored, "The spectrogram"), preset, may_be_frames
        )
        is_silent = np.s_[..., is_outside, :] if is_outside.any() else None
    if preset.lacks_statistics:
        values = average_voice.restored(as_real(stored, "The spectrogram"), Framing.of(preset, stored.shape[-2]))
    elif preset.is_unscaled:
        values = as_magnitude(stored, "The spectrogram", preset.power)
    else:
        values = levels.expand(as_real(stored, "The spectrogram"), preset)
    if is_silent is not None:
        values[is_silent] = 0
    return values, is_interpolated


def _on_the_stfts_bins(values: Array, framing: Framing, is_complex: bool = False) -> Array:
    """Turn what `_expanded` gave into the STFT's magnitude, in place if that is a copy. Mel bands stay as they are."""
    preset = framing.preset
    if preset.n_mels:
        return values
    values = layout.one_side(values) if preset.two_sided else layout.with_dropped_rows(values, preset)
    if not preset.is_unscaled:
        values **= 1 / preset.power
        values /= framing.bin_scale(is_complex).astype(values.dtype)
    return values


def _framing_of_the_columns(rows: Array, convention: Convention) -> Framing:
    if convention.preset.has_own_axis:
        return regridding.framing_for(convention.preset, rows.shape[-2])
    return _fitting_framing(rows, convention)


def _fitting_framing(values: Array, convention: Convention) -> Framing:
    """Return the framing of values (..., frequency, time), or refuse them with the likely cause."""
    preset, (*leading, n_rows, n_frames) = convention.preset, values.shape
    if not (preset.n_fft or preset.n_mels) and n_rows < 2:
        raise InputError(f"The shape {values.shape} has one frequency bin. It must be (..., frequency, time).")
    if preset.two_sided and preset.n_fft not in (None, n_rows):
        raise InputError(f"A two-sided spectrogram has n_fft={preset.n_fft} rows, not {n_rows}.")
    try:
        stft = (framing := Framing.of(preset, n_rows)).stft
        n_bins = stft.n_bins if preset.n_mels or preset.two_sided else n_rows + sum(preset.n_dropped)
        framing.solved_stft.check_fits((*leading, n_bins, n_frames))
    except InputError as error:
        message = str(error)
        if "frequency bins" in message:
            message = diagnostics.two_sided(values) or f"{message} {diagnostics.complex_signal(values) or ''}".rstrip()
        elif not (preset.n_fft or preset.n_mels) and ("n_fft" in message or "gaps" in message):
            guess = f"n_fft was taken as {fft_size(preset, n_rows)}, from the {n_rows} frequency bins"
            message += f" ({guess}: is the array transposed, or a mel spectrogram?)"
        raise misread(message, preset) from None
    if preset.n_mels and n_rows != preset.n_mels and convention.states("n_mels"):
        message = f"n_mels is {preset.n_mels}, but the array has {n_rows} bands. Is it transposed?"
    elif preset.n_mels and n_rows >= stft.n_bins:
        message = (
            f"{n_rows} mel bands are too many for n_fft={stft.n_fft}. Is the array transposed, or linear? "
            "For a linear one, call reconstruct, or give a preset n_mels=None."
        )
    else:
        return framing
    raise misread(diagnostics.channels_last(values.shape) or message, preset)


def misread(message: str, preset: Preset) -> InputError:
    """Return the refusal of an array's shape."""
    swapped = " This preset takes (time, frequency), as its tool gives it, and has swapped the two."
    return InputError(message + swapped * preset.time_first)
