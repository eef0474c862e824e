"""The weighted circular average (eq. 13)."""

from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.dsp.jit import kernel
from rephase.dsp.scalars import set_direction
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.common import SecondStage, edge_phasors, first_frame


@dataclass(frozen=True, kw_only=True, eq=False)
class Average(SecondStage):
    """Each bin averages three estimates, each weighted by the least magnitude on its path (Thieling et al. 2021).

    They come from (k - 1, l) by the GD, from (k, l - 1) by the IF, and from (k + 1, l - 1) by its IF and then
    the GD.
    """

    def integrate(self, problem: Problem) -> Array:
        dtype = problem.frames.dtype
        phasors = first_frame(problem, dtype)
        _average(phasors, problem.frames, *edge_phasors(problem, (0, 1), dtype), problem.free())
        return phasors


@kernel
def _average(phasors: Array, magnitude: Array, onward: Array, upward: Array, free: Array) -> None:
    n_frames, n_bins = magnitude.shape
    for t in range(1, n_frames):
        row = phasors[t]
        for k in range(n_bins):
            if not free[t, k]:
                continue
            row[k] = phasors[t - 1, k] * onward[t - 1, k]
            total = magnitude[t - 1, k] * row[k]
            if k + 1 < n_bins:
                above = phasors[t - 1, k + 1] * onward[t - 1, k + 1]
                total += min(magnitude[t - 1, k + 1], magnitude[t, k + 1]) * above * upward[t, k].conjugate()
            if k > 0:
                total += magnitude[t, k - 1] * upward[t, k - 1] * row[k - 1]
            set_direction(row, k, total)
