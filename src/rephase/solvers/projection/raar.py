"""Relaxed averaged alternating reflections (Luke 2005)."""

from collections.abc import Iterator
from dataclasses import dataclass

from rephase.dsp.arrays import Array
from rephase.errors import check_positive
from rephase.solvers.projection.projections import Projections, Splitting


@dataclass(frozen=True, kw_only=True, eq=False)
class RAAR(Splitting):
    """X = (beta / 2)(X + R_C R_A X) + (1 - beta) P_A X, with the reflections R = 2 P - I."""

    beta: float = 0.9

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive("beta", self.beta, 1)

    def iterate(self, start: Array, projections: Projections) -> Iterator[Array]:
        x, beta = start, float(self.beta)
        while True:
            fitted = projections.onto_magnitude(x)
            x = beta * (x + projections.onto_consistent(2 * fitted - x)) + (1 - 2 * beta) * fitted
            yield x
