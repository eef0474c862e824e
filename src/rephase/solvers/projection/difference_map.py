"""The difference map (Elser 2003)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_number
from rephase.solvers.projection.projections import Projections, Splitting


@dataclass(frozen=True, kw_only=True, eq=False)
class DifferenceMap(Splitting):
    """X += beta (P_C f_A - P_A f_C), with f_A = P_A X + (P_A X - X) / beta, f_C = P_C X - (P_C X - X) / beta.

    X itself drifts away from both sets, so the estimate is P_A f_C.
    """

    beta: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_number("beta", self.beta, -2, 2) == 0:
            raise InputError("beta must not be 0.")

    def iterate(self, start: Array, projections: Projections) -> Iterator[Array]:
        x, beta, f_a = start, float(self.beta), np.empty_like(start)
        while True:
            f_a[:] = x
            _mix(projections.onto_magnitude(f_a), x, -1 / beta)
            estimate = projections.onto_magnitude(_mix(projections.onto_consistent(x), x, 1 / beta))
            step = projections.onto_consistent(f_a)
            step -= estimate
            step *= beta
            x += step
            yield estimate


def _mix(projected: Array, x: Array, share: float) -> Array:
    """projected + share (x - projected), in place."""
    projected -= x
    projected *= 1 - share
    projected += x
    return projected
