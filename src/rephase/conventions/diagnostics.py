"""Signs that an array is not what the call says it is. Each check returns the likely cause, or None."""

from collections.abc import Callable

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.mel import USUAL_MELS

_USUAL_BINS = (161, 201, *(2**k + 1 for k in range(7, 14)))
_MOST_CHANNELS = 4
_SAMPLED_FRAMES = 32
_LEAST_FRAMES, _SEAM_FRAMES = 20, 256
# The step from the last row to the first, over that between neighbours. Real recordings of `val` have at least 1.5.
_SMOOTH_SEAM, _STEEP_SEAM, _RISE = 1.2, 2.5, 2.3  # the last is in nepers
_OF_CHANCE, _LEAST_LIKENESS = 0.1, 0.4  # a share of a mean's standard error, and a correlation


def channels_last(shape: tuple[int, ...]) -> str | None:
    usual = (*USUAL_MELS, *_USUAL_BINS)
    if len(shape) < 3 or shape[-1] > _MOST_CHANNELS or shape[-2] <= _MOST_CHANNELS:
        return None
    if shape[-3] in _USUAL_BINS or (shape[-3] > 4 * _MOST_CHANNELS and shape[-2] not in usual):
        return (
            f"The shape {shape} is read as (..., frequency, time), with {shape[-1]} for time. "
            "If the last axis holds channels, pass numpy.moveaxis(S, -1, 0), or S[..., 0] for one."
        ) + " If it is a picture, call invert(S, 'auto')." * (len(shape) == 3 and shape[-1] > 2)
    return None


def not_linear(magnitude: Array) -> str | None:
    """Check that the rows can be linear bins, for a call that leaves the FFT size to the shape."""
    n_bins, n_frames = magnitude.shape[-2:]
    assumed = f"The {n_bins} rows are read as the linear bins of n_fft={2 * (n_bins - 1)} (pass n_fft to confirm that)"
    if mirrored := two_sided(magnitude):
        return mirrored
    if n_bins not in USUAL_MELS and (of_a_complex_signal := complex_signal(magnitude)):
        return f"{assumed}. {of_a_complex_signal}"
    if n_bins in USUAL_MELS:
        return f"{assumed}. If they are mel bands, use mel_to_audio or a preset (--mel or --preset)."
    if n_frames in _USUAL_BINS and n_bins not in _USUAL_BINS:
        return f"{assumed}, but {n_frames} columns look like bins. If time comes first, transpose the array."
    if n_frames in USUAL_MELS and n_bins not in _USUAL_BINS and _falls_along_time(magnitude):
        return f"{assumed}, but {n_frames} columns look like mel bands. Use a preset with time first, or transpose."
    return None


def two_sided(magnitude: Array) -> str | None:
    size, row = magnitude.shape[-2], zero_hz_row(magnitude, tolerance=0.01)
    sample = _sample(magnitude)
    if row is None or size in _USUAL_BINS:
        return None
    # A flat spectrum mirrors too, and so does a lone tone in the very middle of a one-sided one.
    is_flat = np.abs(sample - sample.mean(axis=0)).sum() <= 0.1 * sample.sum()
    if is_flat or (row and sample[row - 3 : row + 4].sum() > 0.8 * sample.sum()):
        return None
    found = f"The halves of the {size} rows mirror each other: this is a two-sided spectrum"
    if row:
        return f"{found}, with 0 Hz in the middle. Use the preset matlab."
    return f"{found} of n_fft={size}. Keep its first half, S[..., :{size // 2 + 1}, :]."


def complex_signal(magnitude: Array) -> str | None:
    """Check for a spectrum that goes on from its last row to its first, as all of an FFT's bins do."""
    size = magnitude.shape[-2]
    if size % 8 or size < 32 or magnitude.shape[-1] < _LEAST_FRAMES:
        return None
    levels = _nepers(magnitude[(0,) * (magnitude.ndim - 2)][:, :: 1 + magnitude.shape[-1] // _SEAM_FRAMES])
    seam, low, high = (np.abs(levels[row] - levels[row - 1]).mean() for row in (0, 1, -1))
    # An analytic signal's seam is steep, but its empty half rises toward it, as no real sound's top does.
    most = _STEEP_SEAM if np.median(levels[-1] - levels[-size // 8]) > _RISE else _SMOOTH_SEAM
    is_noise = np.quantile(levels.max(axis=0) - np.median(levels, axis=0), 0.75) < _RISE
    if not seam < most * (low + high) / 2 or is_noise:
        return None
    return (
        "The last row runs on into the first, as in the two-sided spectrum of a complex (I/Q) signal. "
        "Only real signals are reconstructed: take the STFT of its real part."
    )


def scrambled(values: Array) -> str | None:
    """Check for frames that each go on in the next, as when an array's memory is read in the other order."""
    if min(values.shape[-2:]) < _LEAST_FRAMES:
        return None
    first, second, last = _nepers(values[(0,) * (values.ndim - 2)][[0, 1, -1], :_SEAM_FRAMES])
    is_sounding = first != last  # padding and silence say nothing
    if is_sounding.sum() < _LEAST_FRAMES:
        return None
    first, second, last = first[is_sounding], second[is_sounding], last[is_sounding]
    step, across, seam = (np.median(np.abs(gap)) for gap in (second - first, last - first, first[1:] - last[:-1]))
    if not 0 < seam < min(_STEEP_SEAM * step, across / 2):
        return None
    # A periodic signal can do that by chance. But its rows differ in level, where scrambled ones all mix every band.
    levels = _nepers(values[(0,) * (values.ndim - 2)][:, :_SEAM_FRAMES])
    if levels.mean(axis=1).std() > levels.mean(axis=0).std() / 2:
        return None
    return (
        "Each frame runs on into the next, as if a (frequency, time) array had been written row by row and read as "
        "frames. Write one frame after another: S.T.tobytes()."
    )


def standardisation(bands: Array) -> str:
    """Return the `per_utterance` that stored values (bands, time) show. They must be without padding.

    Means that were removed are far nearer to 0 than chance makes them. Neighbouring MFCCs, unlike bands, are unrelated.
    """
    if (
        bands.shape[1] < _LEAST_FRAMES
        or not np.isfinite(first := bands[0]).all()
        or not first.min() <= 0 <= first.max()
    ):
        return "none"
    with np.errstate(all="ignore"):
        means, spreads = bands.mean(axis=1, dtype=float), bands.std(axis=1, dtype=float)
        likeness = np.mean(bands[1:] * bands[:-1], dtype=float) / np.mean(spreads**2)
    if not (np.abs(means).mean() < _OF_CHANCE * spreads.mean() / bands.shape[1] ** 0.5 and likeness > _LEAST_LIKENESS):
        return "none"
    return "mean_and_std" if np.median(np.abs(spreads - 1)) < 1 / _LEAST_FRAMES else "mean"


def _nepers(values: Array) -> Array:
    return np.asarray(np.log(values / (values.max() or 1) + 1e-9, dtype=float))


def time_first_mel(mel: Array, expected: int | None = None) -> str | None:
    """Check that the rows are the bands, for a call that does not state how many. `expected` is a preset's own."""
    n_mels, n_frames = mel.shape[-2:]
    if n_mels in (expected, n_frames) or n_frames not in (*USUAL_MELS, expected):
        return None
    is_round = n_mels in (*USUAL_MELS, 256, 512) or (n_mels < 128 and (n_mels % 8 == 0 or n_mels % 10 == 0))
    if is_round and not _falls_along_time(mel):
        return None
    return (
        f"The mel spectrogram is read as {n_mels} bands and {n_frames} frames, but looks like the reverse. "
        f"Transpose it, or pass n_mels={n_mels} to confirm."
    )


def wrong_length(
    length: int, shape: tuple[int, ...], n_frames: Callable[[int], int], hop: int, is_hop_assumed: bool
) -> str | None:
    """Check `length` against the shape; `n_frames` counts its frames. With a stated hop, a shorter one only trims."""
    (n_bins, given), expected = shape[-2:], n_frames(length)
    if abs(expected - given) <= 1 or given < 2:
        return None
    stated = f"length={length} gives {expected} frames at hop_length={hop}, but the spectrogram has {given}."
    if abs(expected - n_bins) <= 1 and given in _USUAL_BINS:
        return f"{stated} Its other axis has {n_bins}: if time comes first, transpose it."
    is_far = abs(expected - given) > max(8, given / 10)
    other = length // (given - 1)
    fits = other not in (0, hop) and 1 + length // other == given
    if (is_hop_assumed and (is_far or fits)) or (is_far and expected > given):
        guess = f"{other} would fit" if fits else f"about {round(length / given)}"
        return f"{stated} Pass the hop_length that it was made with ({guess})."
    return None


def zero_hz_row(magnitude: Array, tolerance: float) -> int | None:
    """Return the row about which a two-sided spectrogram mirrors best, if it does so within `tolerance`."""
    sample = _sample(magnitude)
    size, rows = len(sample), np.arange(len(sample))
    if size < 8:
        return None
    misses = {row: np.abs(sample - sample[(2 * row - rows) % size]).sum() for row in ((size - 1) // 2, size // 2)}
    if size % 2:
        misses[0] = np.abs(sample - sample[-rows]).sum()
    row = min(misses, key=misses.__getitem__)
    if misses[row] > tolerance * sample.sum():
        return None
    # An even size mirrors about both 0 Hz and the highest frequency. Sound has more energy around the first.
    is_middle_quiet = 2 * sample[size // 4 : size - size // 4].sum() < sample.sum()
    return 0 if 2 * row == size and is_middle_quiet else row


def _sample(values: Array) -> Array:
    """Return the magnitude of some frames (frequency, time) of the first channel."""
    first = values[(0,) * (values.ndim - 2)]
    return np.abs(first[:, :: max(1, first.shape[1] // _SAMPLED_FRAMES)]).astype(np.float64)


def _falls_along_time(values: Array) -> bool:
    """Whether the level falls steadily along the last axis alone, as it does along frequency in most sound."""
    first = values[(0,) * (values.ndim - 2)]
    log = np.log(first / (first.max() or 1) + 1e-10)
    trends = [log.mean(axis=axis) for axis in (1, 0)]
    if not all(trend.std() > 1e-6 for trend in trends):
        return False
    by_row, by_column = (np.corrcoef(trend, np.arange(len(trend)))[0, 1] for trend in trends)
    return bool(by_column < -0.7 and by_row > -0.4)
