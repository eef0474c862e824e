"""`auto` for a sound at another speed: its own frames, with each bin turned so that they fit at their new times.

The sound itself gives the phase differences that a first stage would predict, and `flood` integrates them. All channels
get the same turns, and so keep the phase between them. Spectra are complex64 (channels, time, frequency).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rephase.dsp.arrays import Array, phasor
from rephase.dsp.differences import window_delay
from rephase.dsp.jit import kernel
from rephase.dsp.stft import STFT
from rephase.dsp.stretch import Stretch
from rephase.solvers.base import Solution
from rephase.solvers.one_pass.flood import LEVELS, flood, wrapped
from rephase.solvers.problem import Group

_SEGMENT_BINS, _LEAST_FRAMES, _LOOK_AHEAD = 2**17, 48, 4
_FADE, _GONE = np.float32(0.85), np.float32(1.1)  # how far a bin's energy may lie from the centre, in half windows
_SIGN_CHANGE = np.float32(0.95 * np.pi)  # such a step lies between two lobes of the window, and is no delay
_ZERO, _HALF, _ONE = np.float32(0), np.float32(0.5), np.float32(1)


def stretched_solution(group: Group) -> Solution:
    """Solve problems that have a `stretch`, as the channels of one sound."""
    stretches = [problem.stretch for problem in group.problems if problem.stretch]
    stretch = replace(stretches[0], signal=np.stack([channel.signal for channel in stretches]))
    return Solution(group.problems, stretched_blocks(stretch, group.problems[0].stft), scale=stretch.peak)


def stretched_blocks(stretch: Stretch, stft: STFT) -> Iterator[Array]:
    """Yield the result's spectra in consecutive runs of frames, relative to the signal's peak. It has channels."""
    n_frames, step = stft.n_frames(stretch.length), max(_LEAST_FRAMES, _SEGMENT_BINS // stft.n_bins)
    last_turns = np.zeros(stft.n_bins, np.float32)
    for first in range(0, n_frames, step):
        start = max(0, first - 1)  # the frame before is known, and so is the very first, which stays as it is
        centres = stretch.centres(stft, start, min(n_frames, first + step + _LOOK_AHEAD))
        spectra, kept = stretch.spectra(stft, centres), slice(first - start, first + step - start)
        magnitude, time_steps, frequency_steps, gain = steps_of_turns(spectra, np.diff(centres), stft)
        turns, waiting = np.zeros_like(magnitude), np.ones(magnitude.shape, bool)
        turns[0], waiting[0], waiting[:, 0] = last_turns, False, False  # a turned DC offset would shrink
        flat = (array.ravel() for array in (magnitude, time_steps, frequency_steps, turns, waiting))
        flood(*flat, stft.n_bins, np.empty(LEVELS + turns.size, np.int32))
        last_turns, block = turns[kept][-1], spectra[:, kept]
        block *= phasor(turns[kept])
        block *= gain[kept]
        yield block


def steps_of_turns(spectra: Array, hops: Array, stft: STFT) -> Array:
    """Return the magnitude and the turns' two steps as `flood` takes them, and a gain, each (time, frequency).

    The frames lie `hops` apart in the signal, and will lie the STFT's hop apart. Each bin's phase must advance at its
    instantaneous frequency for the difference.

    A pulse off the window's centre must move out as the duration grows, and so must its group delay. A tone's group
    delay comes from its changes in pitch and level, which become slower, and so it must shrink. The instantaneous
    frequency tells the two apart: a tone's is the same in neighbouring bins, and a pulse's is each bin's own.
    A pulse that moves out of the frame would come back in at its other end as an echo, so the gain fades it.
    """
    planes = np.empty((5, *spectra.shape[1:]), np.float32)
    _multiply_neighbours(spectra.view(np.float32), planes)
    magnitude, advances, delays, gain = planes[:4]
    np.arctan2(planes[3:], planes[1:3], out=planes[1:3])
    magnitude /= max(magnitude.max(), 1e-30)
    hops = np.append(hops, hops[-1:] if len(hops) else stft.hop_length).clip(1)
    sizes, rows = (stft.n_fft, stft.hop_length, stft.win_length), np.empty((2, stft.n_bins + 1), np.float32)
    _to_steps(advances, delays, gain, hops, sizes, window_delay(stft), rows)
    return planes[:4]


@kernel
def _multiply_neighbours(parts: Array, planes: Array) -> None:
    """Fill the planes with the channels' magnitude, then the real and the imaginary parts of two sums over them.

    These are X[t + 1, k] conj(X[t, k]) and X[t, k] conj(X[t, k + 1]). `parts` is the spectra's view as floats.
    """
    n_channels, n_frames, n_bins = parts.shape[0], parts.shape[1], planes.shape[2]
    for t in range(n_frames):
        power, advance_real, delay_real = planes[0, t], planes[1, t], planes[2, t]
        advance_imag, delay_imag = planes[3, t], planes[4, t]
        for k in range(n_bins):
            power[k] = advance_real[k] = delay_real[k] = advance_imag[k] = delay_imag[k] = 0
        for channel in range(n_channels):
            now, later = parts[channel, t], parts[channel, min(t + 1, n_frames - 1)]
            for k in range(n_bins):
                x, y, u, v = now[2 * k], now[2 * k + 1], later[2 * k], later[2 * k + 1]
                power[k] += x * x + y * y
                advance_real[k] += u * x + v * y
                advance_imag[k] += v * x - u * y
            for k in range(n_bins - 1):
                x, y, u, v = now[2 * k], now[2 * k + 1], now[2 * k + 2], now[2 * k + 3]
                delay_real[k] += x * u + y * v
                delay_imag[k] += y * u - x * v
        for k in range(n_bins):
            power[k] = np.sqrt(power[k])


@kernel
def _to_steps(
    advances: Array, delays: Array, gains: Array, hops: Array, sizes: tuple[int, int, int], centre: float, rows: Array
) -> None:
    """Turn the angles of those sums into the steps in place, and fill `gains`. `rows` is scratch space."""
    (n_frames, n_bins), (n_fft, hop, win_length) = advances.shape, sizes
    last_rises, distances = rows[0], rows[1]
    origin, to_half_windows = np.float32(centre), np.float32(n_fft / (np.pi * win_length))
    for t in range(n_frames):
        advance, delay, gain = advances[t], delays[t], gains[t]
        per_bin, missing = np.float32(2 * np.pi * hops[t] / n_fft), np.float32((hop - hops[t]) / hops[t])
        slowing = np.float32(2 * hop / (hops[t] + hops[max(t - 1, 0)]))
        for k in range(n_bins):
            steady = per_bin * np.float32(k)
            advance[k] = steady + wrapped(advance[k] - steady)
        for k in range(n_bins - 1):
            rise = (advance[k + 1] - advance[k]) / per_bin
            pulsedness = min(max(_HALF * (rise + (last_rises[k] if t else rise)), _ZERO), _ONE)
            factor = (_ONE + (slowing - _ONE) * pulsedness) / (slowing + (_ONE - slowing) * pulsedness)
            offset = wrapped(delay[k] - origin)
            last_rises[k], delay[k] = rise, offset * (factor - _ONE) if abs(offset) < _SIGN_CHANGE else _ZERO
            distances[k + 1] = abs(offset) * factor * to_half_windows if slowing > 1 else _ZERO
        distances[0], distances[n_bins] = distances[1], distances[n_bins - 1]
        for k in range(n_bins):
            advance[k] = wrapped(advance[k] * missing)
            gain[k] = min(max((_GONE - min(distances[k], distances[k + 1])) / (_GONE - _FADE), _ZERO), _ONE)
