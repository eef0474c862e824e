"""Phase differences along time and frequency: what a first stage predicts and a second stage integrates."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_array, as_real, check_finite, check_spectrogram_shape, wrap
from rephase.dsp.stft import STFT
from rephase.errors import InputError, check_integer


@dataclass(frozen=True, eq=False)
class PhaseDifferences:
    """Differences of an STFT's phase, in radians, not normalised (Thien et al. 2023).

    Attributes
    ----------
    time : array (..., F, T - 1)
        phase[k, l + 1] - phase[k, l]: the instantaneous frequency, eq. 1.
    frequency : mapping from hop i to array (..., F - i, T)
        phase[k, l] - phase[k + i, l], eq. 30. Hop 1 is the group delay.
    time_confidence, frequency_confidence : optional, shaped like the two above
        The von Mises concentration of each difference. `ml_confidence` reads them.
    """

    time: Array
    frequency: Mapping[int, Array]
    time_confidence: Array | None = None
    frequency_confidence: Mapping[int, Array] | None = None


def phase_differences(X: Any, hops: Iterable[int] = (1,)) -> PhaseDifferences:
    """The true phase differences of the complex spectrogram `X` (..., F, T), for the given frequency hops."""
    spectrum = as_array(X, "The spectrogram")
    check_spectrogram_shape(spectrum, "The spectrogram")
    check_finite(spectrum, "The spectrogram")
    if spectrum.dtype.kind != "c":
        raise InputError("phase_differences needs the complex STFT; a real array has no phase.")
    if not isinstance(hops, Iterable):
        raise InputError(f"hops must be a sequence such as (1, 2, 3), not {hops!r}.")
    phase = np.angle(spectrum)
    checked = [check_integer("A frequency hop", hop, 1, phase.shape[-2] - 1) for hop in hops]
    return PhaseDifferences(
        time=wrap(np.diff(phase, axis=-1)),
        frequency={hop: wrap(phase[..., :-hop, :] - phase[..., hop:, :]) for hop in checked},
    )


def of_hop(differences: PhaseDifferences, hop: int) -> tuple[Array, Array | None]:
    """Return one hop's angles, and their confidence if they have one. The time axis has hop 0."""
    confidence = (differences.frequency_confidence or {}).get(hop) if hop else differences.time_confidence
    if confidence is not None and confidence.min(initial=0) < 0:
        raise InputError("A confidence is a von Mises concentration, and cannot be negative.")
    return differences.frequency[hop] if hop else differences.time, confidence


def map_arrays(differences: PhaseDifferences, change: Callable[[Array, int], Array]) -> PhaseDifferences:
    """Apply change(array, hop) to every array. The time axis has hop 0."""
    time_confidence, frequency_confidence = differences.time_confidence, differences.frequency_confidence
    return PhaseDifferences(
        change(differences.time, 0),
        {hop: change(array, hop) for hop, array in differences.frequency.items()},
        None if time_confidence is None else change(time_confidence, 0),
        frequency_confidence and {hop: change(array, hop) for hop, array in frequency_confidence.items()},
    )


def checked_differences(differences: Any, shape: tuple[int, ...], is_first: bool = True) -> PhaseDifferences:
    """Return a user's differences as finite arrays. Refuse them unless they fit a magnitude of this shape.

    Unless its frames are a signal's first, there is a step into each of them.
    """
    if not isinstance(differences, PhaseDifferences) or not isinstance(differences.frequency, Mapping):
        raise InputError("differences must be PhaseDifferences(time=array, frequency={hop: array}).")
    if 1 not in differences.frequency:
        raise InputError("differences lacks frequency hop 1, the group delay. Include 1 in hops.")
    *leading, n_bins, n_frames = shape
    for hop in differences.frequency:
        check_integer("A frequency hop", hop, 1)

    def check(array: Array, hop: int) -> Array:
        name = f"differences.frequency[{hop}]" if hop else "differences.time"
        expected = (*leading, n_bins - hop, n_frames) if hop else (*leading, n_bins, n_frames - is_first)
        array = as_real(array, name)
        if array.shape != expected:
            raise InputError(f"{name} has the shape {array.shape}, but this magnitude needs {expected}.")
        return array

    return map_arrays(differences, check)


def bin_advance(stft: STFT) -> Array:
    """How far a sinusoid at each bin's centre advances in one hop: what eq. 9 removes."""
    return wrap(2 * np.pi * (np.arange(stft.n_bins) * stft.hop_length % stft.n_fft) / stft.n_fft)


def window_delay(stft: STFT) -> float:
    """The group delay of a pulse at the window's centroid."""
    return 2 * np.pi * stft.centroid / stft.n_fft


def denormalised(angles: Array, stft: STFT, confidence: Array | None = None) -> PhaseDifferences:
    """Convert normalised angles (1 + hops, frequency, time), by adding `bin_advance` and each hop's `window_delay`s."""
    hops = range(1, min(angles.shape[:2]))
    time = wrap(angles[0, :, :-1] + bin_advance(stft)[:, None].astype(angles.dtype))
    frequency = {hop: wrap(angles[hop, :-hop] + hop * window_delay(stft)) for hop in hops}
    if confidence is None:
        return PhaseDifferences(time, frequency)
    return PhaseDifferences(time, frequency, confidence[0, :, :-1], {hop: confidence[hop, :-hop] for hop in hops})


def feature_name(hop: int) -> str:
    return {0: "if", 1: "gd"}.get(hop, f"ifpd{hop}")
