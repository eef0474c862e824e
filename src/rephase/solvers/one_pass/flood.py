"""Spreading the phase from strong bins to their neighbours, as PGHI does. Arrays are (time, frequency)."""

import numpy as np

from rephase.dsp.arrays import Array, phasor
from rephase.dsp.jit import inline, kernel
from rephase.solvers.problem import Problem

_SHIFT = 19  # keeps a float32's exponent and four bits: 16 levels an octave, 0.4 dB apart
_LEVELS = 0x40000000 >> _SHIFT  # for magnitudes below 2; a power of two
_TURN = np.float32(2 * np.pi)


def flooded(
    problem: Problem, time_steps: Array, frequency_steps: Array, from_real_bin: bool = False, below: Array | None = None
) -> Array:
    """Run `flood` from the known bins, or else from the strongest, and return phasors (time, frequency).

    `from_real_bin` starts from the strongest frame at 0 Hz, whose phase is right up to a sign. `below`
    holds the phasors of the lowest bins, to start from as well.
    """
    phase, waiting = problem.known_phase(np.float32), problem.free()
    if below is not None:
        phase[:, below.shape[1] - 1], waiting[:, : below.shape[1]] = np.angle(below[:, -1]), False
    if from_real_bin and waiting.all():
        waiting[problem.frames[:, 0].argmax(), 0] = False
    flood(problem.frames.astype(np.float32, copy=False), time_steps, frequency_steps, phase, waiting)
    phasors = phasor(phase.astype(problem.frames.dtype, copy=False))
    if below is not None:
        phasors[:, : below.shape[1]] = below
    return phasors


@kernel
def flood(magnitude: Array, time_steps: Array, frequency_steps: Array, phase: Array, waiting: Array) -> None:
    """Fill `phase` where `waiting`, always continuing from the strongest bin that has a phase.

    All but `waiting` are float32, and the magnitude is at most 1. time_steps[t, k] is
    phase[t + 1, k] - phase[t, k], and frequency_steps[t, k] is phase[t, k] - phase[t, k + 1]. The priority
    queue is one stack for each level of magnitude, so a push or a pop takes constant time.
    """
    n_bins, size = magnitude.shape[1], magnitude.size
    bits, phases, is_waiting = magnitude.ravel().view(np.int32), phase.ravel(), waiting.ravel()
    by_time, by_frequency = time_steps.ravel(), frequency_steps.ravel()
    heads, below = np.full(_LEVELS, -1, np.int32), np.empty(size, np.int32)
    if is_waiting.all():
        peak = bits.argmax()
        is_waiting[peak], phases[peak] = False, 0
    top = 0
    for i in range(size):
        if not is_waiting[i]:
            top = max(top, _reach(i, phases[i], phases, is_waiting, bits, heads, below))
    while top >= 0:
        i = heads[np.uintp(top)]
        if i < 0:
            top -= 1
            continue
        here = np.uintp(i)
        heads[np.uintp(top)] = below[here]
        k, value = np.uint32(i) % np.uint32(n_bins), _wrapped(phases[here])
        if k == 0:  # a real bin
            value = phases[here] = np.float32(np.pi) * np.rint(value / np.float32(np.pi))
        if i + n_bins < size and is_waiting[np.uintp(i + n_bins)]:
            top = max(top, _reach(i + n_bins, value + by_time[here], phases, is_waiting, bits, heads, below))
        if i >= n_bins and is_waiting[np.uintp(i - n_bins)]:
            step = by_time[np.uintp(i - n_bins)]
            top = max(top, _reach(i - n_bins, value - step, phases, is_waiting, bits, heads, below))
        if k + 1 < n_bins and is_waiting[np.uintp(i + 1)]:
            top = max(top, _reach(i + 1, value - by_frequency[here], phases, is_waiting, bits, heads, below))
        if k > 0 and is_waiting[np.uintp(i - 1)]:
            step = by_frequency[np.uintp(i - 1)]
            top = max(top, _reach(i - 1, value + step, phases, is_waiting, bits, heads, below))


@inline
def _wrapped(angle: np.float32) -> np.float32:
    return angle - _TURN * np.rint(angle / _TURN)


@inline
def _reach(i: int, value: float, phases: Array, is_waiting: Array, bits: Array, heads: Array, below: Array) -> int:
    """Give bin i its phase and queue it. Returns its level."""
    here = np.uintp(i)
    level = (bits[here] >> _SHIFT) & (_LEVELS - 1)  # drops the sign of -0.0, and keeps even NaN inside `heads`
    phases[here], is_waiting[here], below[here] = value, False, heads[np.uintp(level)]
    heads[np.uintp(level)] = i
    return level
