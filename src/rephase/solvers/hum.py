"""Finding hum so low that it overlaps its own negative frequency. Arrays are (time, frequency).

Such a tone cannot be turned by just any angle. The first bin is real, so its magnitude beats with the cosine
of the tone's phase, and that gives the phase away, up to a sign.
"""

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array, unit
from rephase.dsp.stft import STFT

_LEAST_FRAMES, _SMOOTHING_FRAMES = 64, 256
_MOST_MISFIT = 0.15  # of the tone's peak, in the frames where little else sounds
_DOMINATED = 1.6  # a bin below this many times the tone's magnitude is taken as the tone's


def find_hum(magnitude: Array, stft: STFT, width: int) -> tuple[Array, Array] | None:
    """Return the hum's phasors in the first few bins, and a mask of where it dominates them. None if there is none.

    `width` is half the window's main lobe, in bins.
    """
    low = magnitude[:, : 2 * width + 1].astype(np.float64)
    if len(low) < _LEAST_FRAMES or low.shape[1] <= 2 * width:
        return None
    typical = np.median(low, axis=0)
    peak = int(typical[: width + 1].argmax())
    if peak == 0 or np.percentile(low[:, peak], 20) <= 0.7 * typical[peak]:
        return None
    beat = np.minimum(low[:, 0], 2 * typical[0]) ** 2
    beat -= beat.mean()
    size, beats_per_bin = scipy.fft.next_fast_len(4 * len(beat)), 2 * stft.hop_length / stft.n_fft
    rate = (8 + np.abs(scipy.fft.rfft(beat, size))[8:].argmax()) / size  # past the slow changes of level
    # The frames sample the beat too rarely to tell these apart, but the shape of the tone's lobe does.
    aliases = (np.arange(beats_per_bin * (peak + 1) + 1) + np.array([[rate], [-rate]])).ravel() / beats_per_bin
    best, least_misfit = None, _MOST_MISFIT
    for frequency in aliases[np.abs(aliases - peak) < 0.7]:
        tone = _tone(beat, frequency, stft, low.shape[1])
        tone *= typical[peak] / np.median(np.abs(tone[:, peak]))
        misfit = np.abs(np.abs(tone) - low)[:, : peak + 2].max(axis=1) / typical[peak]
        if (found := np.percentile(misfit, 20)) < least_misfit:
            best, least_misfit = tone, found
    return None if best is None else (unit(best), low < _DOMINATED * np.abs(best))


def _tone(beat: Array, frequency: float, stft: STFT, n_bins: int) -> Array:
    """Return the spectrum of a tone at `frequency` bins whose phase follows the beat, as mains hum drifts."""
    steady = 2 * np.pi * frequency * stft.hop_length / stft.n_fft * np.arange(len(beat))
    drift = np.convolve(beat * np.exp(-2j * steady), np.hanning(min(len(beat), _SMOOTHING_FRAMES)), "same")
    phase = (steady + np.unwrap(np.angle(drift)) / 2)[:, None]
    angle = 2 * np.pi * frequency * (np.arange(stft.n_fft) - stft.centroid) / stft.n_fft
    cos, sin = scipy.fft.rfft([stft.taps * np.cos(angle), stft.taps * np.sin(angle)])[:, :n_bins]
    return np.asarray(np.cos(phase) * cos - np.sin(phase) * sin)
