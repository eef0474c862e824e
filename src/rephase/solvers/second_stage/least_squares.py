"""Recursive least squares, plain (eqs. 10-12) and weighted (eqs. 18-19, algorithm 1)."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, phasor
from rephase.dsp.jit import kernel
from rephase.dsp.scalars import wrapped
from rephase.errors import check_number
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.common import SecondStage

_LEAST_WEIGHT, _KNOWN_WEIGHT = 1e-140, 1e20


@dataclass(frozen=True, kw_only=True, eq=False)
class LS(SecondStage):
    """Each frame is the least-squares fit to its GD, and to the previous frame plus its IF."""

    def weight_power(self) -> float:
        return 0.0

    def integrate(self, problem: Problem) -> Array:
        differences, phase = problem.differences, problem.known_phase(np.float64)
        arrays = (problem.frames, differences.time.T, differences.frequency[1].T)
        _solve(
            *(np.array(array, np.float64, order="C") for array in arrays),
            problem.free(),
            self.weight_power(),
            phase,
        )
        return phasor(phase.astype(problem.frames.dtype, copy=False))


@dataclass(frozen=True, kw_only=True, eq=False)
class WLS(LS):
    """Least squares with each difference weighted by its bin's magnitude raised to `power`."""

    power: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("power", self.power, 0)

    def weight_power(self) -> float:
        return float(self.power)


@kernel
def _solve(magnitude: Array, advance: Array, delay: Array, free: Array, power: float, phase: Array) -> None:
    """Solves eq. 19 for the correction to the predicted phase, by tridiagonal elimination in O(K).

    The elimination is written with sums of positive weights alone: the weights span more than 50 orders of
    magnitude, and the usual form would cancel them away.
    """
    n_frames, n_bins = magnitude.shape
    for k in range(1, n_bins):
        if free[0, k]:
            phase[0, k] = wrapped(phase[0, k - 1] - delay[0, k - 1])
    predicted, residual, coupling = np.empty(n_bins), np.empty(n_bins), np.empty(n_bins)
    time_weight, correction = np.empty(n_bins), np.empty(n_bins)
    for t in range(1, n_frames):
        peak = max(magnitude[t - 1].max(), magnitude[t].max(), 1e-300)
        for k in range(n_bins):
            predicted[k] = phase[t - 1, k] + advance[t - 1, k] if free[t, k] else phase[t, k]
            time_weight[k] = max((magnitude[t - 1, k] / peak) ** power, _LEAST_WEIGHT) if free[t, k] else _KNOWN_WEIGHT
            coupling[k] = max((magnitude[t, k] / peak) ** power, _LEAST_WEIGHT)
        correction[0] = 0
        for k in range(n_bins - 1):
            residual[k] = wrapped(delay[t, k] - (predicted[k] - predicted[k + 1]))  # eq. 11
            passed_on = time_weight[k] * coupling[k] / (time_weight[k] + coupling[k])
            time_weight[k + 1] += passed_on
            correction[k + 1] = passed_on * (correction[k] - residual[k]) / time_weight[k + 1]
        for k in range(n_bins - 2, -1, -1):
            pulled = coupling[k] * (correction[k + 1] + residual[k])
            correction[k] = (time_weight[k] * correction[k] + pulled) / (time_weight[k] + coupling[k])
        for k in range(n_bins):
            phase[t, k] = wrapped(predicted[k] + correction[k])
