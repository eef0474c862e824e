"""Maximum likelihood by a damped Newton's method (eqs. 24-28, algorithm 2)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import helper, kernel
from rephase.dsp.simd import WIDE, like, load_wide, maximum, store
from rephase.errors import check_number
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.common import edge_phasors, first_frame
from rephase.solvers.second_stage.likelihood import MaximumLikelihood

_SECTIONS = 12  # each narrows the eigenvalue 17-fold
_RIDGE = 1e-15  # of the largest curvature: a frame between silences leaves the Hessian singular


@dataclass(frozen=True, kw_only=True, eq=False)
class MLN(MaximumLikelihood):
    """Minimises eq. 21 one frame at a time. The Hessian is damped by `beta` times its smallest eigenvalue."""

    n_recursive: int = 10
    n_iter: int = 20
    beta: float = 2.4

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("beta", self.beta, 1)

    def integrate(self, problem: Problem) -> Array:
        onward, upward = edge_phasors(problem, (0, 1), np.float64)
        constants = (
            onward,
            upward * problem.frames,
            problem.frames.astype(np.float64),
            problem.free(),
            float(self.beta),
        )
        if self.init is None:
            phasors = first_frame(problem, np.float64)
            _sweep(phasors, *constants, self.n_recursive, True)
        else:
            phasors = self.start(problem).astype(np.complex128)
        for iteration in range(1, self.n_iter + 1):
            _sweep(phasors, *constants, 1, False)
            self.report(iteration, problem, phasors.view)
        return phasors


@kernel
def _sweep(
    phasors: Array,
    onward: Array,
    upward: Array,
    magnitude: Array,
    free: Array,
    beta: float,
    n_steps: int,
    is_recursive: bool,
) -> None:
    n_frames, n_bins = phasors.shape
    from_time, step = np.empty(n_bins, np.complex128), np.empty(n_bins)
    diagonal, beside, shifts = np.empty(n_bins), np.zeros(n_bins), np.empty(WIDE)
    for t in range(1 if is_recursive else 0, n_frames):
        row = phasors[t]
        for k in range(n_bins):
            from_time[k] = 0
            if t > 0:
                from_time[k] += magnitude[t - 1, k] * onward[t - 1, k] * phasors[t - 1, k]
            if not is_recursive and t + 1 < n_frames:
                from_time[k] += magnitude[t, k] * onward[t, k].conjugate() * phasors[t + 1, k]
            if is_recursive and free[t, k]:
                row[k] = phasors[t - 1, k] * onward[t - 1, k]
        for _ in range(n_steps):
            _derivatives(row, from_time, upward[t], free[t], step, diagonal, beside)
            damping = -beta * _negative_eigenvalue(diagonal, beside, shifts)
            _solve_tridiagonal(diagonal, beside, damping + _RIDGE * np.abs(diagonal).max() + 1e-300, step)
            for k in range(n_bins):
                row[k] *= complex(np.cos(step[k]), -np.sin(step[k]))


@helper
def _derivatives(
    row: Array, from_time: Array, upward: Array, free: Array, gradient: Array, diagonal: Array, beside: Array
) -> None:
    """Fill one frame's gradient and tridiagonal Hessian (eqs. 22, 25 and 26). A known bin is left out of both."""
    from_below = 0j
    for k in range(len(row)):
        to_above = upward[k] * row[k] * row[k + 1].conjugate() if k + 1 < len(row) else 0j
        agreement = row[k] * from_time[k].conjugate() + to_above + from_below
        from_below = to_above.conjugate()
        gradient[k], diagonal[k] = (agreement.imag, agreement.real) if free[k] else (0.0, 1.0)
        beside[k] = -to_above.real if k + 1 < len(row) and free[k] and free[k + 1] else 0.0


@helper
def _negative_eigenvalue(diagonal: Array, beside: Array, shifts: Array) -> float:
    """Return a tight lower bound on the smallest eigenvalue if that is negative, else 0.

    A shift is below every eigenvalue if all pivots of the shifted matrix are positive. WIDE shifts are tried
    at once, in the time of one.
    """
    low, high = 0.0, 0.0
    for k in range(len(diagonal)):
        low = min(low, diagonal[k] - abs(beside[k]) - abs(beside[k - 1]))  # Gershgorin; the last of `beside` is 0
    for section in range(_SECTIONS):
        if low == 0:
            break
        width = (high - low) / (WIDE + (section > 0))  # the first section tries 0 itself
        for lane in range(WIDE):
            shifts[lane] = high - (WIDE - lane - (section == 0)) * width
        shift = load_wide(shifts, 0)
        pivot, worst = like(shift, 1), like(shift, -1)
        for k in range(len(diagonal)):
            pivot = (diagonal[k] + 1e-300 - shift) - beside[k - 1] ** 2 / pivot
            worst = maximum(0 - pivot, worst)
        store(shifts, 0, worst)
        passed = 0
        while passed < WIDE and shifts[passed] < 0:
            passed += 1
        if section == 0 and passed == WIDE:
            return 0.0
        low, high = low + passed * width, low + (passed + 1) * width
    return low


@helper
def _solve_tridiagonal(diagonal: Array, beside: Array, damping: float, values: Array) -> None:
    """Overwrite `values` with the damped system's solution, and `diagonal` with the reciprocal pivots."""
    diagonal[0] = 1 / (diagonal[0] + damping)
    for k in range(1, len(values)):
        factor = beside[k - 1] * diagonal[k - 1]
        diagonal[k] = 1 / max(diagonal[k] + damping - factor * beside[k - 1], 1e-3 * damping)
        values[k] -= factor * values[k - 1]
    values[-1] *= diagonal[-1]
    for k in range(len(values) - 2, -1, -1):
        values[k] = (values[k] - beside[k] * values[k + 1]) * diagonal[k]
