"""Maximum likelihood by coordinate descent: MLC (algorithm 3), and ML+IFPD (section V-B)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.errors import InputError, check_integer, check_number, warn
from rephase.limits import MAX_ITERATIONS
from rephase.solvers.base import Iterative
from rephase.solvers.problem import Problem
from rephase.solvers.second_stage.common import SecondStage, edge_phasors, first_frame
from rephase.solvers.second_stage.descent import Smoother, recurse


@dataclass(frozen=True, kw_only=True, eq=False)
class MaximumLikelihood(SecondStage, Iterative):
    """Estimates a start frame by frame, unless `init` gives one, and then sweeps over the whole spectrogram.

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
        check_integer("n_recursive", self.n_recursive, 0, MAX_ITERATIONS)


@dataclass(frozen=True, kw_only=True, eq=False)
class MLC(MaximumLikelihood):
    """Minimises eq. 21, the magnitude-weighted cosine error of the IF and the GD, one bin at a time."""

    def hops(self, problem: Problem) -> list[int]:
        return [0, 1]

    def weights(self, problem: Problem, hop: int) -> Array:
        """Return the weight of each edge of this hop as (time, frequency), at the index of the edge's first bin."""
        return problem.frames

    def integrate(self, problem: Problem) -> Array:
        hops, dtype = self.hops(problem), problem.frames.dtype
        if self.init is None:
            edges = edge_phasors(problem, hops, dtype)
            onward = edges[0].copy()
            for edge, hop in zip(edges, hops, strict=True):
                edge *= self.weights(problem, hop)
            phasors = first_frame(problem, dtype)
            recurse(phasors, onward, edges, np.array(hops), problem.free(), self.n_recursive)
        else:
            phasors = self.start(problem)
        return smooth(self, problem, Smoother(phasors, problem, (0, 1), [problem.frames] * 2))  # eq. 21


@dataclass(frozen=True, kw_only=True, eq=False)
class MLIFPD(MLC):
    """MLC whose recursive start minimises eq. 34, which adds the differences over wider frequency hops.

    Attributes
    ----------
    alphas : sequence of float
        The weights of hops 1, 2, ... (eq. 35). A hop that the differences lack is left out, with a warning if only
        hop 1 remains.
    """

    alphas: Sequence[float] = (1.0, 0.4, 0.3, 0.2, 0.1, 0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.ndim(self.alphas) != 1 or len(self.alphas) == 0:
            raise InputError(f"alphas must be a sequence of weights, one for each hop, not {self.alphas!r}.")
        for alpha in self.alphas:
            check_number("Each of alphas", alpha, 0)

    def hops(self, problem: Problem) -> list[int]:
        hops = [0, *sorted(hop for hop in problem.differences.frequency if hop <= len(self.alphas))]
        if self.init is not None:
            warn("ml_ifpd is the same as mlc here: they differ only in the recursive start, which init replaces.")
        elif hops == [0, 1] and len(self.alphas) > 1:
            warn("ml_ifpd is mlc here, and alphas[1:] have no effect: the differences have no frequency hop above 1.")
        return hops

    def weights(self, problem: Problem, hop: int) -> Array:
        return problem.frames * float(self.alphas[hop - 1]) if hop else problem.frames


def smooth(solver: Iterative, problem: Problem, smoother: Smoother, relaxation: float = 1.0) -> Array:
    """Run the solver's `n_iter` sweeps. Return unit phasors (time, frequency)."""
    for done, count in solver.runs(solver.n_iter):
        smoother.sweep(count, relaxation)
        solver.report(done, problem, smoother.phasors)
    return smoother.phasors()
