"""Relaxed averaged alternating reflections (Luke 2005)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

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
        x, beta, fitted, reflected = start, float(self.beta), np.empty_like(start), np.empty_like(start)
        while True:
            fitted[:] = x
            np.multiply(projections.onto_magnitude(fitted), 2, out=reflected)
            reflected -= x
            x += projections.onto_consistent(reflected)
            x *= beta
            fitted *= 1 - 2 * beta
            x += fitted
            yield x
