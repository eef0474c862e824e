"""The stages for a sound that changes its speed or its pitch. Its spectrogram is ours, and is made piece by piece."""

import math
from bisect import bisect
from collections.abc import Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import scipy.fft
import soxr

from rephase.conventions.preset import STFT_KEYWORDS
from rephase.dsp.arrays import Array
from rephase.dsp.formants import formant_gain
from rephase.dsp.stft import STFT
from rephase.dsp.stretch import Stretch, checked_rate
from rephase.errors import InputError, check_choice, check_flag, check_integer, check_number, unknown
from rephase.limits import MAX_FFT, MAX_RATE, MAX_SAMPLES, MAX_STRETCH
from rephase.pipeline import render
from rephase.pipeline.decode import Spectrogram
from rephase.pipeline.likeness import coherent_channels

FORMANTS = ("shift", "keep")
# Chosen with benchmarks/stretch.py --split val.
_WINDOW_SECONDS = 0.04
_GAINS = 0.38, 0.53, 0.85  # in bits; each adds half an octave to it. Speech and drums have 0.2, and steady tones 1.
_MOST_FRAMES = 256  # that measure this gain
_WINDOW_WITHOUT_A_RATE = 1024  # samples: 64 ms at 16 kHz, and 21 ms at 48 kHz
_LEAST_WINDOW = 4 * MAX_STRETCH  # at the lowest rate, its frames still move on by a sample
_plain_stft = lru_cache(16)(STFT)


def window_length(sr: float | None, steps: int = 0) -> int:
    least = max(_WINDOW_SECONDS * sr, _LEAST_WINDOW) if sr else _WINDOW_WITHOUT_A_RATE
    return int(8 * scipy.fft.next_fast_len(int(least * 2 ** (steps / 2) / 8), True))


def fitting_window(stretch: Stretch, sr: float | None) -> int:
    """Return a window's length for this sound. A short one keeps onsets and voices clear, but blurs a chord's notes.

    So it grows with the gain in concentration, by Rényi's entropy, that a window of twice the length brings.
    """
    size, short, long = stretch.signal.shape[-1], window_length(sr), window_length(sr, 2)
    if size < 2 * long:
        return short
    centres = np.linspace(long, size - long, np.clip(size // (4 * short), 8, _MOST_FRAMES)).astype(int)
    spreads = []
    for n_fft in (short, long):
        magnitude = np.abs(stretch.spectra(_plain_stft(n_fft), centres)) + 1e-15
        spreads.append(float(magnitude.sum() / np.linalg.norm(magnitude.ravel())) ** 2 / n_fft)
    return window_length(sr, bisect(_GAINS, math.log2(spreads[0] / spreads[1])))


def stft_for(usual: int, rate: float | Array, keywords: Mapping[str, Any]) -> STFT:
    """Return the result's STFT. `keywords` are librosa's, and `usual` is the window's length if they leave it open.

    The hop shrinks at a higher rate, so that the frames still overlap in the signal, and miss no click between them.
    """
    for name in keywords.keys() - STFT_KEYWORDS:
        raise unknown("option of the STFT:", name, (*STFT_KEYWORDS, "sr", "stereo"))
    sizes = {name: value for name, value in keywords.items() if value is not None}
    if "n_fft" not in sizes:
        least = 4 * check_integer("hop_length", sizes.get("hop_length", 1), 1, MAX_FFT // 4)
        own = len(window) if isinstance(window := sizes.get("window"), np.ndarray) and window.ndim else None
        sizes["n_fft"] = sizes.get("win_length") or own or max(usual, least)
    given = STFT(**sizes)
    given.check_fits((given.n_bins, 1))
    hop = max(1, int(given.hop_length / max(np.max(rate), 1)))
    if hop * np.min(rate) < 1:
        raise InputError(
            f"At a rate of {np.min(rate):g}, frames with a hop of {hop} would lie less than a sample apart. "
            "Pass a larger n_fft or hop_length, or rates that differ less."
        )
    return STFT(given.n_fft, hop, given.win_length, given.window, True, given.pad_mode)


def length_at(rate: float | Array, size: int, pitch: float = 1.0) -> int:
    """Return the length of `size` samples at this rate. Refuse it if that, or the stretch for a pitch, is too long."""
    length = Stretch(np.broadcast_to(0.0, size), rate).length
    if (most := round(length * max(pitch, 1))) > MAX_SAMPLES:
        raise InputError(f"At this rate the sound has {most:,} samples, past the limit of {MAX_SAMPLES:,}.")
    return length


def stretched(
    signal: Array,
    rate: Any = 1.0,
    *,
    sr: float | None = None,
    pitch: float = 1.0,
    formants: str = "shift",
    stereo: bool | None = None,
    quality: str = "HQ",
    stft: Mapping[str, Any] = {},
) -> Array:
    """Return the float signal (..., samples), `rate` times as fast and with its frequencies multiplied by `pitch`.

    `quality` is soxr's, and `stft` holds librosa's keywords. The other arguments are those of `pitch_shift`.
    """
    from rephase.solvers.stretching import stretched_blocks  # and with it numba, which `detect` does without

    rate = checked_rate(rate)
    sr = None if sr is None else check_number("sr", sr, 1, MAX_RATE)
    check_choice("formants", formants, FORMANTS)
    check_flag("stereo", stereo, or_none=True)
    # Resampling changes the pitch and the speed alike, so the stretch makes up for that.
    inner = checked_rate(rate / pitch, "The rate over the pitch's ratio")
    length, shortest = length_at(rate, signal.shape[-1], pitch), stft_for(window_length(sr), inner, stft)
    if not length or (pitch == 1 and np.all(rate == 1)):
        return signal[..., :length].copy()

    def sound(places: list[tuple[int, ...]]) -> list[Array]:
        channels = signal[places[0]][None] if len(places) == 1 else _rows(signal, places)
        stretch = Stretch(channels, inner)
        transform = stft_for(fitting_window(stretch, sr), inner, stft)
        blocks = stretched_blocks(stretch, transform)
        if formants == "keep" and sr and pitch != 1:
            blocks = (block * formant_gain(np.abs(block).sum(axis=0), pitch, sr) for block in blocks)
        samples = transform.synthesise_blocks(blocks, transform.n_frames(stretch.length), stretch.length)
        if pitch != 1:
            samples = soxr.resample(samples.T, pitch, 1, quality).T[:, :length]
        samples = samples.astype(signal.dtype, copy=False)
        samples *= stretch.peak
        return list(samples)

    groups = list(_groups(signal, stereo, shortest))
    calls = (partial(sound, places) for places in groups)
    return render.stacked(calls, signal.shape[:-1], size=length, places=groups)


def at_rate(sound: Array, spectrogram: Spectrogram, rate: float | Array, stereo: bool | None) -> Array:
    """Stretch the sound (..., samples) of a spectrogram. An item with a length of its own is stretched as if alone."""
    lengths = np.reshape([clip.length or sound.shape[-1] for clip in spectrogram.clips], (-1, *sound.shape[-2:-1]))
    items = sound.reshape(len(lengths), -1, sound.shape[-1])
    result = np.zeros((*items.shape[:2], length_at(rate, sound.shape[-1])), sound.dtype)
    for rows, own_lengths, output in zip(items, lengths.reshape(len(items), -1), result, strict=True):
        for length in np.unique(own_lengths):
            own = own_lengths == length
            part = stretched(rows[own, :length], rate, sr=spectrogram.framing.preset.sr, stereo=stereo)
            output[own, : part.shape[-1]] = part
    return result.reshape(*sound.shape[:-1], result.shape[-1])


def _rows(signal: Array, places: list[tuple[int, ...]]) -> Array:
    """Return these channels of one recording, without a copy if they are all of them."""
    recording = signal[places[0][:-1]]
    return recording if len(places) == len(recording) else recording[[place[-1] for place in places]]


def _groups(signal: Array, stereo: bool | None, stft: STFT) -> Iterator[list[tuple[int, ...]]]:
    """Yield the places of the signals that are stretched together."""
    if signal.ndim == 1 or stereo is False:
        yield from ([place] for place in np.ndindex(signal.shape[:-1]))
        return
    for item in np.ndindex(signal.shape[:-2]):
        found = [list(range(signal.shape[-2]))] if stereo else coherent_channels(signal[item], stft)
        yield from ([(*item, channel) for channel in channels] for channels in found)
