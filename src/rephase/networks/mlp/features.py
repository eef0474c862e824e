"""The MLPs' inputs and targets (Thien et al., section VI-A). Frequency is the last axis."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rephase.dsp.arrays import Array, wrap
from rephase.dsp.differences import PhaseDifferences, bin_advance
from rephase.dsp.stft import STFT

_FLOOR = 1e-6  # under the noise of 16-bit audio; keeps digital silence finite
_BINS_PER_BATCH = 2048  # their activations stay in cache


def log_input(magnitude: Array) -> Array:
    return np.log(magnitude + _FLOOR).astype(np.float32, copy=False)


def frame_windows(magnitude: Array, context: int) -> Array:
    """Return the log magnitude around each frame of `magnitude` (bins, time), as (time, context frames, bins)."""
    padded = np.pad(log_input(magnitude.T), ((context, context), (0, 0)), mode="edge")
    return sliding_window_view(padded, 2 * context + 1, axis=0).swapaxes(1, 2)


def mirrored(bins: Array, stft: STFT) -> Array:
    """Reflect bin indices below 0 or above Nyquist to the bins that have the same magnitude."""
    return np.minimum(bins % stft.n_fft, -bins % stft.n_fft)


def band_inputs(windows: Array, stft: STFT, band: int, chosen: Any = ...) -> Array:
    """Return a patch for each `chosen` (frame, bin) of `frame_windows`, as (examples, context frames, band bins).

    The centre's log magnitude is subtracted from the rest of its patch, and the centre keeps its own value.
    """
    padded = windows[..., mirrored(np.arange(-band, stft.n_bins + band), stft)]
    patches = sliding_window_view(padded, 2 * band + 1, axis=-1).swapaxes(1, 2)[chosen]
    centre = ..., windows.shape[1] // 2, band
    relative = np.subtract(patches, patches[centre][..., None, None], order="C")
    relative[centre] = patches[centre]
    return relative.reshape(-1, *relative.shape[-2:])


def predict_by_band(
    network: Callable[[Array], Array], magnitude: Array, stft: STFT, architecture: Mapping[str, Any]
) -> PhaseDifferences:
    """Run a network from `band_inputs` to (examples, hops) over every bin."""
    windows, hops = frame_windows(magnitude, architecture["context"]), [0, *architecture["hops"]]
    step = max(1, _BINS_PER_BATCH // stft.n_bins)
    batches = (band_inputs(windows[at : at + step], stft, architecture["band"]) for at in range(0, len(windows), step))
    angles = np.concatenate([network(batch) for batch in batches]).reshape(len(windows), stft.n_bins, len(hops))
    return from_normalised({hop: angles[:, : stft.n_bins - hop, index] for index, hop in enumerate(hops)}, stft)


def target_shift(stft: STFT, hop: int) -> Array:
    """Return what normalisation subtracts, as (bins - hop,): eq. 9 for the IF (hop 0), else eq. 17 times the hop."""
    if hop == 0:
        return bin_advance(stft).astype(np.float32)
    left = (stft.n_fft - stft.win_length) // 2
    return np.full(stft.n_bins - hop, hop * np.pi * (2 * left + stft.win_length - 1) / stft.n_fft, np.float32)


def from_normalised(outputs: Mapping[int, Array], stft: STFT) -> PhaseDifferences:
    """Undo the normalisation of a network's outputs, which are (time, bins - hop) for each hop."""
    angles = {hop: wrap(output + target_shift(stft, hop)).T for hop, output in outputs.items()}
    return PhaseDifferences(angles.pop(0)[:, :-1], angles)
