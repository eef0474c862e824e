"""The difference map (Elser 2003)."""

from collections.abc import Iterator
from dataclasses import dataclass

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
        x, beta = start, float(self.beta)
        consistent = projections.onto_consistent(x)
        while True:
            fitted = projections.onto_magnitude(x)
            from_magnitude = projections.onto_consistent(fitted + (fitted - x) * (1 / beta))
            from_consistency = projections.onto_magnitude(consistent - (consistent - x) * (1 / beta))
            x = x + beta * (from_magnitude - from_consistency)
            consistent = projections.onto_consistent(x)
            yield from_consistency
