"""Griffin-Lim-like phase recovery by ADMM (Masuyama, Yatabe and Oikawa 2019)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import check_number
from rephase.solvers.projection.projections import Projections, Splitting


@dataclass(frozen=True, kw_only=True, eq=False)
class ADMM(Splitting):
    """X = P_A(Z - U); V = X + U; Z = (rho V + P_C V) / (1 + rho); U = V - Z. The estimate is X."""

    rho: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("rho", self.rho, 0)

    def iterate(self, start: Array, projections: Projections) -> Iterator[Array]:
        z, u, x = start, np.zeros_like(start), np.empty_like(start)
        while True:
            yield projections.onto_magnitude(np.subtract(z, u, out=x))
            v = np.add(x, u, out=z)
            np.subtract(v, projections.onto_consistent(v), out=u)
            u *= 1 / (1 + self.rho)
            z -= u
