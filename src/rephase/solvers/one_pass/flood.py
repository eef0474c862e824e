"""Spreading the phase from strong bins to their neighbours, as PGHI does. Arrays are (time, frequency)."""

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.jit import inline, kernel
from rephase.dsp.waves import cos_and_sin
from rephase.solvers.problem import Problem

_SHIFT = 19  # keeps a float32's exponent and four bits: 16 levels an octave, 0.4 dB apart
LEVELS = 0x40000000 >> _SHIFT  # for magnitudes below 2; a power of two
_TURN = np.float32(2 * np.pi)


def flooded(
    problem: Problem, time_steps: Array, frequency_steps: Array, from_real_bin: bool = False, below: Array | None = None
) -> Array:
    """Run `flood` from the known and the guided bins, or else from the strongest. Return phasors (time, frequency).

    `from_real_bin` starts from the strongest frame at 0 Hz, whose phase is right up to a sign. `below`
    holds the phasors of the lowest bins, to start from as well.
    """
    phase, waiting = problem.known_phase(np.float32), problem.free()
    if (guiding := problem.guiding_phasors) is not None:
        is_guided = waiting & (guiding != 0)
        phase, waiting = np.where(is_guided, np.angle(guiding).astype(np.float32), phase), waiting & ~is_guided
    if below is not None:
        phase[:, below.shape[1] - 1], waiting[:, : below.shape[1]] = np.angle(below[:, -1]), False
    if from_real_bin and waiting.all():
        waiting[problem.frames[:, 0].argmax(), 0] = False
    magnitude = problem.frames.astype(np.float32, copy=False)
    flat = (array.ravel() for array in (magnitude, time_steps, frequency_steps, phase, waiting))
    flood(*flat, phase.shape[1], np.empty(LEVELS + phase.size, np.int32))
    phasors = np.empty(phase.shape, complex_type(problem.frames.dtype))
    phasors.real, phasors.imag = cos_and_sin(phase.astype(problem.frames.dtype, copy=False))
    if below is not None:
        phasors[:, : below.shape[1]] = below
    return phasors


@kernel
def flood(
    magnitude: Array, time_steps: Array, frequency_steps: Array, phase: Array, waiting: Array, n_bins: int, queue: Array
) -> None:
    """Fill `phase` where `waiting`, always continuing from the strongest bin that has a phase.

    The arrays are flattened from (time, n_bins). All but `waiting` are float32, and the magnitude is at most 1.
    time_steps[t, k] is phase[t + 1, k] - phase[t, k], and frequency_steps[t, k] is phase[t, k] - phase[t, k + 1].

    `queue` is int32 scratch space for a stack at each of LEVELS levels of magnitude, and a link for each bin. A push
    or a pop takes constant time.
    """
    size, top, peak = len(magnitude), -1, 0
    for level in range(LEVELS):
        queue[level] = -1
    for i in range(size):
        if not waiting[i]:
            top = _reach(i, phase[i], top, magnitude, phase, waiting, queue)
        elif top < 0 and magnitude[i] > magnitude[np.uintp(peak)]:
            peak = i
    if top < 0:
        top = _reach(peak, np.float32(0), top, magnitude, phase, waiting, queue)
    while top >= 0:
        i = queue[np.uintp(top)]
        if i < 0:
            top -= 1
            continue
        here = np.uintp(i)
        queue[np.uintp(top)] = queue[np.uintp(LEVELS + i)]
        k, value = np.uint32(i) % np.uint32(n_bins), wrapped(phase[here])
        if k == 0:  # a real bin
            value = phase[here] = np.float32(np.pi) * np.rint(value / np.float32(np.pi))
        if i + n_bins < size and waiting[np.uintp(i + n_bins)]:
            top = _reach(i + n_bins, value + time_steps[here], top, magnitude, phase, waiting, queue)
        if i >= n_bins and waiting[np.uintp(i - n_bins)]:
            top = _reach(i - n_bins, value - time_steps[np.uintp(i - n_bins)], top, magnitude, phase, waiting, queue)
        if k + 1 < n_bins and waiting[np.uintp(i + 1)]:
            top = _reach(i + 1, value - frequency_steps[here], top, magnitude, phase, waiting, queue)
        if k > 0 and waiting[np.uintp(i - 1)]:
            top = _reach(i - 1, value + frequency_steps[np.uintp(i - 1)], top, magnitude, phase, waiting, queue)


@inline
def wrapped(angle: np.float32) -> np.float32:
    return angle - _TURN * np.rint(angle / _TURN)


@inline
def _reach(i: int, value: float, top: int, magnitude: Array, phase: Array, waiting: Array, queue: Array) -> int:
    """Give bin i its phase and queue it. Return the highest level that may hold a bin, which was `top`."""
    here = np.uintp(i)
    # The mask drops the sign of -0.0, and keeps even NaN among the levels.
    level = (np.float32(magnitude[here]).view(np.int32) >> _SHIFT) & (LEVELS - 1)
    phase[here], waiting[here], queue[np.uintp(LEVELS + i)] = value, False, queue[np.uintp(level)]
    queue[np.uintp(level)] = i
    return int(level) if level > top else top
