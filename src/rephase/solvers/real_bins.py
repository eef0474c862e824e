"""The first and last bins of a real signal's spectrum are real. Arrays are (time, frequency).

A method that only fixes phase *differences* may turn a sinusoid by any angle, at no cost. A DC offset turned
by a right angle vanishes, so the bins that an offset dominates must be held. So must those of hum that overlaps its own
negative frequency. The first bin's magnitude beats with the cosine of its phase, which gives that away, up to a sign.
"""

from dataclasses import replace

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array, unit
from rephase.dsp.differences import window_delay
from rephase.dsp.stft import STFT
from rephase.solvers.problem import Problem

_LEAST_SHARE = 1e-3  # of the energy; a weaker offset is left to the method
_LEAST_PEAK_SHARE = 0.75  # share of the frames in which the first bin must be a peak

_LEAST_FRAMES, _SMOOTHING_FRAMES = 64, 256
_MOST_MISFIT = 0.15  # of the tone's peak, in the frames where little else sounds
_DOMINATED = 1.6  # a bin below this many times the tone's magnitude is taken as the tone's


def real_bins(stft: STFT) -> list[int]:
    return [0] if stft.n_fft % 2 else [0, stft.n_bins - 1]


def snap(phasors: Array, stft: STFT) -> Array:
    """Give the real bins the nearer of 0 and pi, in place."""
    for k in real_bins(stft):
        phasors[:, k] = np.where(phasors[:, k].real < 0, -1, 1)
    return phasors


def lobe_width(stft: STFT) -> int:
    """Half the window's main lobe, in bins."""
    return min(stft.n_bins, int(np.ceil(0.98 * stft.n_fft / np.sqrt(stft.spread))))


def has_offset(problem: Problem) -> bool:
    frames = problem.frames
    if np.mean(frames[:, 0] > frames[:, 1]) < _LEAST_PEAK_SHARE:
        return False
    return bool(np.square(frames[:, 0]).sum() >= _LEAST_SHARE * np.einsum("tk,tk->", frames, frames))


def seed_low_tones(phasors: Array, problem: Problem) -> Array:
    """Start a DC offset, or low hum, with one sign throughout, in place. Iterations never undo a change of sign."""
    width = lobe_width(problem.stft)
    if has_offset(problem):
        falls = np.diff(problem.frames[:, :width], prepend=np.inf) < 0
        offset = np.exp(-1j * window_delay(problem.stft) * np.arange(width))
        np.copyto(phasors[:, :width], offset, where=np.logical_and.accumulate(falls, axis=1))
    elif hum := find_hum(problem.frames, problem.stft, width):
        np.copyto(phasors[:, : hum[0].shape[1]], hum[0], where=hum[1])
    return phasors


def with_offset_known(problem: Problem) -> Problem:
    """If there is a DC offset, the first bin becomes known: 0 at first, and changing sign where its IF says."""
    if problem.known is not None or not has_offset(problem):
        return problem
    flips = np.cumsum(np.cos(problem.differences.time[0]) < 0)
    anchored = _with_known(problem, slice(0, 1), np.pi * (np.append(0, flips) % 2), True)
    return replace(anchored, first_stage=problem.differences)


def with_hum_known(problem: Problem) -> Problem:
    """If there is low hum, the bins where it overlaps its negative frequency become known."""
    width = lobe_width(problem.stft)
    low = problem.magnitude[: 2 * width + 1].T / problem.peak
    if problem.known is not None or not (hum := find_hum(low, problem.stft, width)):
        return problem
    return _with_known(problem, slice(1, width), np.angle(hum[0].T[1:width]), hum[1].T[1:width])


def _with_known(problem: Problem, bins: slice, phase: Array, where: Array | bool) -> Problem:
    # Unlike those of zeros_like, the rows that are never written take no memory.
    observed, known = (
        np.zeros(problem.magnitude.shape, problem.magnitude.dtype),
        np.zeros(problem.magnitude.shape, bool),
    )
    observed[bins], known[bins] = phase, where
    return replace(problem, observed=observed, known=known)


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
