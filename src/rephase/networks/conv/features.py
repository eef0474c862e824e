"""What the convolutional network sees. Arrays are (time, frequency)."""

import numpy as np

from rephase.dsp import gradients
from rephase.dsp.arrays import Array
from rephase.dsp.differences import bin_advance, window_delay
from rephase.dsp.stft import STFT
from rephase.dsp.waves import cos_and_sin

N_INPUTS = 8
N_OBSERVED_INPUTS = 6
N_CONDITIONS = 7
N_EXTRAS = 4  # the restorer's outputs after the differences: log gain, log error, and the observed phase's vector
MOST_LOG_GAIN = 3.0
LEAST_ERROR = 0.01
TIME_STEP, FREQUENCY_STEP = 3, 5  # the input channels of each PGHI step's cosine; its sine follows
_FLOOR = 1e-6  # of the peak


def inputs(magnitude: Array, stft: STFT, first_bin: int = 0, out: Array | None = None) -> Array:
    """Return the input planes (N_INPUTS, time, frequency) of a magnitude that is relative to the recording's peak.

    They are the first planes of `out`, if that is given.
    """
    log = np.log(magnitude.astype(np.float32, copy=False) + np.float32(_FLOOR))
    time_step, frequency_step = gradients.trapezoid_steps(log, stft)
    features = np.empty((N_INPUTS, *log.shape), np.float32) if out is None else out[:N_INPUTS]
    np.add(log * 0.25, 1.5, out=features[0])
    np.clip(log[1:] - log[:-1], -4, 4, out=features[1, :-1])
    np.clip(log[:, 1:] - log[:, :-1], -4, 4, out=features[2, :, :-1])
    features[1, -1:] = features[2, :, -1:] = 0
    for channel, step in ((TIME_STEP, time_step), (FREQUENCY_STEP, frequency_step)):
        features[channel : channel + 2] = cos_and_sin(step)
    features[7] = 4 / (2 + first_bin + np.arange(log.shape[1], dtype=np.float32))  # the first bin is real
    return features


def observed_inputs(magnitude: Array, phasors: Array, consistent: Array, stft: STFT, first_bin: int = 0) -> Array:
    """Return planes (N_OBSERVED_INPUTS, time, frequency): an observed phase's IF and GD, and its inconsistency.

    `consistent` is the nearest consistent spectrum to magnitude * phasors.
    """
    advance = np.exp(-1j * bin_advance(stft)[first_bin : first_bin + magnitude.shape[1]]).astype(np.complex64)
    parts = np.zeros((3, *magnitude.shape), np.complex64)
    parts[0, :-1] = phasors[1:] * phasors[:-1].conj() * advance
    parts[1, :, :-1] = phasors[:, :-1] * phasors[:, 1:].conj() * np.complex64(np.exp(-1j * window_delay(stft)))
    move = consistent * phasors.conj() - magnitude
    parts[2] = 2 * move / (np.abs(move) + magnitude / 2 + np.float32(_FLOOR))
    return np.concatenate([parts.real, parts.imag])


def restorer_conditions(stft: STFT, from_mel: bool, is_observed: bool) -> Array:
    return np.append(conditions(stft, from_mel), np.float32(is_observed))


def hann_width(stft: STFT) -> float:
    """The length of the Hann window that is most like this STFT's."""
    return float(np.sqrt(stft.spread / 0.256))


def conditions(stft: STFT, from_mel: bool = False) -> Array:
    """Describe the STFT by N_CONDITIONS numbers, clipped to the training's range. Each weight is linear in them."""
    width = hann_width(stft)
    taps = np.abs(stft.taps[(stft.n_fft - stft.win_length) // 2 :][: stft.win_length])
    hop = np.clip(np.log2(4 * stft.hop_length / width), -1.4, 1.4)
    padding = np.clip(np.log2(stft.n_fft / width), -0.5, 1.5)
    pedestal = min(taps[0] / taps.max() / 0.08, 1.5)
    shape = np.clip(2 * np.log2(width / stft.win_length), -1, 1)
    return np.array([1, hop, hop**2 - 0.5, padding, pedestal, shape, from_mel], np.float32)
