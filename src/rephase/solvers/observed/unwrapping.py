"""Phase unwrapping (Magron, Badeau and David 2015), as algorithm 1 of Masuyama et al. 2018."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, phasor
from rephase.dsp.differences import window_delay
from rephase.dsp.jit import kernel
from rephase.dsp.scalars import wrapped
from rephase.dsp.sinusoids import attack_times, find_onsets, regions_of_influence
from rephase.solvers.base import Solver
from rephase.solvers.problem import Problem
from rephase.solvers.real_bins import seed_low_tones


@dataclass(frozen=True, kw_only=True, eq=False)
class PhaseUnwrapping(Solver):
    """From each onset on, every bin advances at the frequency of the sinusoid that dominates it (eq. 3).

    An onset's phase is the observed one. If none is observed, it is that of a pulse at the attack time.
    """

    def solve(self, problem: Problem) -> Array:
        stft, magnitude = problem.stft, problem.frames
        per_bin = 2 * np.pi * stft.hop_length / stft.n_fft
        onsets = find_onsets(magnitude, stft)
        phase = problem.known_phase(np.float64)
        is_free = problem.free()
        if problem.observed is not None:
            phase[onsets] = problem.observed.T[onsets]
        else:
            for frame in np.flatnonzero(onsets).tolist():
                phase[frame, 1:] = -np.cumsum(window_delay(stft) + per_bin * attack_times(magnitude, frame)[1:])
        is_free[onsets] = False
        _unwrap(phase, regions_of_influence(magnitude), per_bin, is_free)
        phasors = phasor(phase.astype(magnitude.dtype))
        # Unwrapping drifts, and an offset that drifts cancels itself.
        return seed_low_tones(phasors, problem)


@kernel
def _unwrap(phase: Array, frequencies: Array, per_bin: float, is_free: Array) -> None:
    for t in range(1, len(phase)):
        for k in range(phase.shape[1]):
            if is_free[t, k]:
                phase[t, k] = wrapped(phase[t - 1, k] + per_bin * frequencies[t, k])
