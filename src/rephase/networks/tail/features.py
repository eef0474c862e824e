"""What the tail network sees of the frame that it decides. Arrays are (streams, frequency, ...), in single precision.

At half overlap the last decided frame's second half, its tail, already holds the first half of the next frame. Every
input is a magnitude or a product of one spectrum with another's conjugate, so a turn of the phase changes none,
except near 0 Hz, where a partial meets its mirror image.
"""

import numpy as np
import scipy.fft

from rephase.dsp.arrays import Array
from rephase.networks.tail import kernels
from rephase.networks.tail.windows import Windows

N_HOPS = 4
# The spectra that a bin may follow: four from the decided frames, two misfits, and the candidate with its mirror image.
N_GUIDES = 8
N_BASES = N_GUIDES + 2 * N_HOPS
N_FIXED_INPUTS, N_INPUTS = 20, 2 * (N_GUIDES + N_HOPS)
CORRECTIONS = [1, 4, 5]  # the bases that lie in a frame's first half
_FLOOR = np.float32(1e-6)  # of the peak


def direction(values: Array) -> Array:
    """Return values / |values|, and 0 where a value is zero."""
    return np.asarray(values * (1 / (np.abs(values) + np.float32(1e-20))))


def hops_of(phasors: Array, count: int = N_HOPS) -> Array:
    """Return each bin times the conjugates of the `count` bins above it, as (streams, frequency, count)."""
    steps, conjugate = np.zeros((*phasors.shape, count), np.complex64), phasors.conj()
    for hop in range(1, count + 1):
        np.multiply(phasors[:, :-hop], conjugate[:, hop:], out=steps[:, :-hop, hop - 1])
    return steps


class OpenFrame:
    """The next frame of each stream. All levels are relative to a recent peak.

    `magnitudes` (streams, 4, frequency) are those of two decided frames, this one, and the next where `sees_ahead`
    (streams,) is 1. `decided` (streams, 2, frequency) holds the decided frames' spectra.

    Attributes
    ----------
    inputs : (streams, frequency, N_FIXED_INPUTS), which do not depend on a candidate
    start : the first candidate's phasors
    weights : (streams, frequency, 1 + N_HOPS), the geometric mean of each edge's two magnitudes
    tail_spectrum : the tail's part of this frame's spectrum
    """

    def __init__(self, magnitudes: Array, decided: Array, windows: Windows, sees_ahead: Array) -> None:
        self.magnitude, self._windows, hop = magnitudes[:, 2], windows, windows.hop
        self._level, self._last_level = magnitudes[:, 2] + _FLOOR, magnitudes[:, 1] + _FLOOR
        sounds = scipy.fft.irfft(decided, windows.size) * windows.synthesis[:, None]
        self._finished, self._tail = sounds[:, 0, hop:] + sounds[:, 1, :hop], sounds[:, 1, hop:]
        seen = self._tail * windows.rise
        spectra = scipy.fft.rfft(np.stack([seen, seen / (windows.fade + np.float32(0.1))]), windows.size)
        self.tail_spectrum, unfaded = spectra
        last, phasors = decided[:, 1], direction(decided)
        signs = 1 - 2 * (np.arange(last.shape[1], dtype=np.float32) % 2)  # of the advance in a hop, and of a mid pulse
        continued = last * phasors[:, 1] * phasors[:, 0].conj()
        self._guides = np.stack([last * signs, 2 * self.tail_spectrum, unfaded, continued], axis=-1)
        self._guides *= 2 / (np.abs(self._guides) + self._level[..., None])
        self.start = direction(self.tail_spectrum + np.float32(1e-12) * signs)
        delays = hops_of(phasors[:, 1], 2), hops_of(direction(unfaded), 1)
        planes = [_level_inputs(magnitudes, windows.powers, sees_ahead), *(part.view(np.float32) for part in delays)]
        self.inputs = np.concatenate(planes, axis=-1)
        self.weights = np.concatenate([self._level[..., None], hops_of(np.sqrt(self._level)).real], axis=-1)

    def look_at(self, candidate: Array) -> tuple[Array, Array]:
        """Return the inputs (streams, frequency, N_INPUTS) for a candidate's phasors, and the complex bases.

        The bases (streams, frequency, N_BASES) are the guides, the candidate's own hops, and ones.
        """
        inputs, bases = (np.empty((*candidate.shape, size), np.complex64) for size in (N_INPUTS // 2, N_BASES))
        probes = scipy.fft.rfft(self._probes(candidate))
        kernels.relate(candidate, self._guides, probes, self._level, self._last_level, inputs, bases)
        return inputs.view(np.float32), bases

    def _probes(self, candidate: Array) -> Array:
        """Return four frames (4, streams, samples) that show how well a candidate fits.

        Two hold its misfit with the tail. Two hold the sound that it gives: in the last frame, and half a hop later.
        """
        windows, hop = self._windows, self._windows.hop
        frame = scipy.fft.irfft(candidate * self._level, windows.size)
        sound = np.concatenate([self._finished, frame * windows.synthesis], axis=1)
        sound[:, hop : 2 * hop] += self._tail
        probes = np.zeros((4, *frame.shape), np.float32)
        probes[0, :, :hop] = misfit = self._tail * windows.rise - windows.fade * frame[:, :hop]
        probes[1, :, :hop] = misfit * windows.ramp
        probes[2] = sound[:, : windows.size] * windows.analysis
        probes[3] = sound[:, hop // 2 : hop // 2 + windows.size] * windows.hann
        return probes


def _level_inputs(magnitudes: Array, powers: Array, sees_ahead: Array) -> Array:
    """Return (streams, frequency, 14): the log magnitude, its steps along both axes, and where and what the bin is."""
    log, (n_streams, _, n_bins) = np.log(magnitudes + _FLOOR), magnitudes.shape
    planes = np.zeros((n_streams, 14, n_bins), np.float32)
    planes[:, 0], planes[:, 1:4] = log[:, 2] / 4 + 1.5, log[:, 1:] - log[:, :-1]
    planes[:, 4:7, 1:] = planes[:, 7:10, :-1] = log[:, 1:, 1:] - log[:, 1:, :-1]
    planes[:, 3:10:3] *= sees_ahead[:, None, None]
    planes[:, 10], planes[:, 11, 0] = 4 / (2 + np.arange(n_bins)), 1
    planes[:, 12], planes[:, 13] = powers[:, None] - 1, sees_ahead[:, None]
    return np.clip(planes, -4, 4).swapaxes(1, 2)
