"""Checking a magnitude against the STFT and the lengths that a call gives for it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions import diagnostics, padding
from rephase.conventions.padding import Clip
from rephase.detection.advice import Call
from rephase.detection.checks import advising, check
from rephase.dsp.arrays import Array, as_array, as_magnitude, as_real, check_spectrogram_shape
from rephase.dsp.stft import STFT
from rephase.errors import InputError, warn

STFT_DEFAULTS: dict[str, Any] = {
    "n_fft": None,
    "hop_length": None,
    "win_length": None,
    "window": "hann",
    "center": True,
    "pad_mode": "constant",
}


class Input(NamedTuple):
    """A checked spectrogram (..., frequency, time), its transform, its clips, and the sound's number of samples."""

    magnitude: Array
    stft: STFT
    clips: list[Clip]
    n_samples: int
    is_doubted: bool  # whether its shape has led to a warning

    @property
    def leading(self) -> tuple[int, ...]:
        return self.magnitude.shape[:-2]


def checked_input(
    S: Any, length: Any, n_fft: int | None, hop_length: int | None, *settings: Any, looks_closely: bool = True
) -> Input:
    """Check a linear magnitude, and warn if it was probably made otherwise. `settings` are the STFT's others.

    Without `looks_closely`, its values are not searched for padding or for another convention.
    """
    stated = zip(STFT_DEFAULTS.items(), (n_fft, hop_length, *settings), strict=True)
    call = Call(S, "librosa", {name: value for (name, default), value in stated if not np.array_equal(value, default)})
    with advising(call):
        magnitude = as_clips(
            S, "The magnitude", 1.0, length, lambda array: fitting_stft(array, n_fft, hop_length, *settings)
        )
    stft = fitting_stft(magnitude, n_fft, hop_length, *settings)
    is_size_assumed = n_fft is None and stft.n_fft not in _window_lengths(*settings)
    message = diagnostics.not_linear(magnitude) if is_size_assumed else diagnostics.two_sided(magnitude)
    given = described(magnitude, stft, length, hop_length is None, message, 1.0 if looks_closely else None)
    if looks_closely and not given.is_doubted:
        check(call, magnitude, stft, None, hop_length is None and length is None)
    return given


def checked_sources(
    S: Any, mixture: Any, length: Any, stereo: bool | None, settings: tuple[Any, ...]
) -> tuple[Input, Array]:
    """Check the magnitudes (..., sources, frequency, time) against their mixture, and return it as (..., samples)."""
    sound = as_real(mixture, "mixture", if_complex="Pass the waveform, not its STFT.")
    shape = as_array(S, "The magnitude").shape
    if stereo:
        raise InputError("With mixture=, the axis before frequency holds sources. Put channels on an axis before it.")
    if len(shape) < 3 or shape[-3] < 2 or sound.shape[:-1] != shape[:-3] or not sound.ndim:
        raise InputError(
            f"mixture= needs magnitudes (..., sources, frequency, time) of at least two sources, and the sound "
            f"(..., samples), not {shape} and {sound.shape}. For one source, pass the mixture's phase as observed=."
        )
    # A source that is masked to zeros is not padded.
    given = checked_input(S, length if padding.is_for_each_item(length) else None, *settings, looks_closely=False)
    if (n_frames := given.stft.n_frames(sound.shape[-1])) != shape[-1]:
        raise InputError(
            f"The mixture's {sound.shape[-1]} samples give {n_frames} frames, but the sources have {shape[-1]}."
        )
    if not padding.is_for_each_item(length):
        if padding.checked_length(length) not in (None, sound.shape[-1]):
            raise InputError(f"length={length} is not the mixture's, {sound.shape[-1]}.")
        clips = [clip._replace(length=sound.shape[-1]) for clip in given.clips]
        given = given._replace(clips=clips, n_samples=sound.shape[-1])
    return given, sound.astype(given.magnitude.dtype, copy=False)


def as_clips(S: Any, name: str, power: float, length: Any, stft_of: Callable[[Array], STFT]) -> Array:
    """Check and convert as `as_magnitude` does, but let the frames past each item's `length` hold anything."""
    if padding.is_for_each_item(length):
        S = as_array(S, name)
        check_spectrogram_shape(S, name)
        S = padding.without_padding(S, length, stft_of(S).n_frames)
    return as_magnitude(S, name, power)


def described(
    values: Array, stft: STFT, length: Any, is_hop_assumed: bool, message: str | None, power: float | None
) -> Input:
    """Find the clips of `values`, magnitudes to this `power`. For None, padding that `length` omits is not sought."""
    if power is None:
        clips = padding.declared_clips(values.shape, length, stft.n_frames)
    else:
        clips = padding.find_clips(values, length, stft.n_frames, stft, power)
    is_doubted = check_shape(padding.used_shape(values, length, stft.n_frames), stft, length, is_hop_assumed, message)
    return Input(values, stft, clips, padding.longest(length) or stft.n_samples(values.shape[-1]), is_doubted)


def fitting_stft(magnitude: Array, n_fft: int | None, hop_length: int | None, *settings: Any) -> STFT:
    """Return the STFT with these settings, if `magnitude` (..., frequency, time) can have come from it."""
    n_bins = magnitude.shape[-2]
    if n_fft is None and n_bins < 2:
        raise InputError(f"The shape {magnitude.shape} has one frequency bin. It must be (..., frequency, time).")
    is_odd = 2 * n_bins - 1 in _window_lengths(*settings)
    try:
        stft = STFT(2 * n_bins - 2 + is_odd if n_fft is None else n_fft, hop_length, *settings)
        stft.check_fits(magnitude.shape)
    except InputError as error:
        if "frequency bins" in str(error) and (two_sided := diagnostics.two_sided(np.abs(magnitude))):
            raise InputError(two_sided) from None
        if n_fft is None and any(word in str(error) for word in ("n_fft", "gaps")):
            guess = f"n_fft was taken as {2 * (n_bins - 1)}, from the {n_bins} frequency bins"
            raise InputError(f"{error} ({guess}: is the array transposed, or a mel spectrogram?)") from None
        raise
    return stft


def _window_lengths(win_length: Any, window: Any, *_: Any) -> list[int]:
    """Return the lengths that the call states for the window, as a number or by its samples."""
    lengths = [len(window)] if isinstance(window, np.ndarray) and window.ndim == 1 else []
    return [*lengths, int(win_length)] if isinstance(win_length, int | np.integer) else lengths


def check_shape(shape: tuple[int, ...], stft: STFT, length: Any, is_hop_assumed: bool, message: str | None) -> bool:
    """Warn of the first sign that the array is not what the call says, and return whether there was one.

    `message` is one that the caller has found. These stay warnings, since released programs may rely on such calls.
    """
    most = padding.longest(length)
    if channels := diagnostics.channels_last(shape):
        if most is None and not stft.n_samples(shape[-1]):
            raise InputError(channels)
        message = channels
    if most is not None and not message:
        other = STFT(stft.n_fft, stft.hop_length, center=not stft.center)
        if stft.n_fft > stft.hop_length and other.n_frames(most) == shape[-1] != stft.n_frames(most):
            message = f"length={most} fits these {shape[-1]} frames with center={other.center}. Pass that."
        else:
            message = diagnostics.wrong_length(most, shape, stft.n_frames, stft.hop_length, is_hop_assumed)
    warn(message)
    return bool(message)
