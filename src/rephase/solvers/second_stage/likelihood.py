"""Maximum likelihood by coordinate descent: MLC (algorithm 3), and ML+IFPD (section V-B)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer, check_number
from rephase.solvers.base import Iterative
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.common import SecondStage, edge_phasors, first_frame
from rephase.solvers.second_stage.descent import Smoother, recurse


@dataclass(frozen=True, kw_only=True, eq=False)
class MaximumLikelihood(SecondStage, Iterative):
    """A recursive start, which `init` replaces, and then sweeps over the whole spectrogram.

    Attributes
    ----------
    n_recursive : int
        The paper's N1: iterations on each frame, given only the frame before it.
    n_iter : int
        The paper's N2: the sweeps.
    """

    n_recursive: int = 5
    n_iter: int = 25

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_recursive", self.n_recursive)


@dataclass(frozen=True, kw_only=True, eq=False)
class MLC(MaximumLikelihood):
    """Minimises eq. 21, the magnitude-weighted cosine error of the IF and the GD, one bin at a time."""

    def hops(self, problem: Problem) -> list[int]:
        return [0, 1]

    def weights(self, problem: Problem, hop: int) -> Array:
        """(time, frequency), by the edge's first bin."""
        return problem.frames

    def smooth(self, problem: Problem, smoother: Smoother, relaxation: float = 1.0) -> Array:
        if self.callback is None:
            smoother.sweep(self.n_iter, relaxation)
        else:
            for iteration in range(1, self.n_iter + 1):
                smoother.sweep(1, relaxation)
                self.report(iteration, problem, smoother.phasors)
        return smoother.phasors()

    def begin(self, problem: Problem, hops: list[int]) -> tuple[Array, Array]:
        """The starting phasors, and the weighted edges."""
        edges = edge_phasors(problem, hops, problem.frames.dtype)
        onward = edges[0].copy()
        for edge, hop in zip(edges, hops, strict=True):
            edge *= self.weights(problem, hop)
        if self.init is not None:
            return self.start(problem), edges
        phasors = first_frame(problem, problem.frames.dtype)
        recurse(phasors, onward, edges, np.array(hops), problem.free(), self.n_recursive)
        return phasors, edges

    def integrate(self, problem: Problem) -> Array:
        phasors, edges = self.begin(problem, self.hops(problem))
        return self.smooth(problem, Smoother(phasors, edges[:2], (0, 1), problem.free()))


@dataclass(frozen=True, kw_only=True, eq=False)
class MLIFPD(MLC):
    """MLC whose recursive start minimises eq. 34, which adds the differences over wider frequency hops.

    Attributes
    ----------
    alphas : sequence of float
        The weights of hops 1, 2, ... (eq. 35). A hop that the differences lack is left out.
    """

    alphas: Sequence[float] = (1.0, 0.4, 0.3, 0.2, 0.1, 0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alphas) != 1 or len(self.alphas) == 0:
            raise InputError(f"alphas must be a sequence of weights, one for each hop, not {self.alphas!r}.")
        for alpha in self.alphas:
            check_number("Each of alphas", alpha, 0)

    def hops(self, problem: Problem) -> list[int]:
        return [0, *sorted(hop for hop in problem.differences.frequency if hop <= len(self.alphas))]

    def weights(self, problem: Problem, hop: int) -> Array:
        return problem.frames * float(self.alphas[hop - 1]) if hop else problem.frames

    def begin(self, problem: Problem, hops: list[int]) -> tuple[Array, Array]:
        phasors, edges = super().begin(problem, hops)
        if self.alphas[0] != 1:  # the sweeps minimise eq. 21, which has no alpha
            edges[1] = edge_phasors(problem, [1], problem.frames.dtype)[0] * problem.frames
        return phasors, edges
