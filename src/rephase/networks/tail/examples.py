"""Training examples: excerpts at half overlap, each cut to a band of the same few bins."""

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array
from rephase.dsp.half_overlap import sine_window
from rephase.networks.conv.examples import coloured
from rephase.networks.corpus import Corpus

N_FFT, HOP = 126, 63  # 64 bins, which the blocks' kernel takes whole: 2 kHz for frames of 32 ms
N_PAST = 3  # the decided frames that the loss hears
_FRAME_SECONDS = 0.032
_USUAL_SHARE = 0.8  # of the frames' durations, which lie near that. The others are 11 to 80 ms.
_LOW_BAND_SHARE = 0.8
_HANN_SHARE = 0.3
_AHEAD_SHARE = 0.5
_OPENING_SHARE = 0.15  # are scaled by their own peak, as a stream's first frames are


def draw_excerpt(corpus: Corpus, odds: Array, n_frames: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw one stream.

    Its `truth` (time, frequency) has N_PAST silent frames, `n_frames` to decide, and one to look ahead to.
    `level` is its peak relative to the recording's.
    """
    signal = _draw_band(corpus, rng.choice(len(odds), p=odds), n_frames + 2, rng)
    power = 2 if rng.random() < _HANN_SHARE else 1
    window = sine_window(N_FFT, power)
    spectrum = scipy.fft.rfft(np.lib.stride_tricks.sliding_window_view(signal, N_FFT)[::HOP] * window)
    own_peak = np.abs(spectrum).max() + 1e-9
    recordings_peak = max(own_peak, window.sum() * rng.uniform(0.05, 0.25))
    peak = own_peak if rng.random() < _OPENING_SHARE else recordings_peak
    facts = {"power": power, "sees_ahead": rng.random() < _AHEAD_SHARE, "level": peak / recordings_peak}
    truth = np.pad(spectrum / peak, ((N_PAST, 0), (0, 0))).astype(np.complex64)
    return {"truth": truth} | {name: np.array(value, np.float32) for name, value in facts.items()}


def _draw_band(corpus: Corpus, index: int, n_hops: int, rng: np.random.Generator) -> Array:
    """Return `n_hops` hops of a band of a recording, shifted down to 0 Hz. A real signal has exact frames."""
    octaves = rng.normal(0, 0.2) if rng.random() < _USUAL_SHARE else rng.uniform(-1.5, 1.3)
    size = scipy.fft.next_fast_len(int(corpus.rates[index] * _FRAME_SECONDS * 2**octaves * n_hops / 2), real=True)
    start, wanted = int(rng.integers(max(1, corpus.lengths[index] - size))), n_hops * HOP
    spectrum = scipy.fft.rfft(
        coloured(corpus.excerpt(index, start, size) / np.float32(corpus.peaks[index]), rng), norm="forward"
    )
    first = 0 if rng.random() < _LOW_BAND_SHARE else rng.integers(max(1, len(spectrum) - wanted // 2))
    return np.asarray(scipy.fft.irfft(spectrum[first:], wanted, norm="forward"))
