"""What the second-stage solvers share. Arrays are (time, frequency)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, complex_type, phasor
from rephase.dsp.differences import of_hop
from rephase.solvers.base import Adapted
from rephase.solvers.problem import Problem
from rephase.solvers.real_bins import with_offset_known


@dataclass(frozen=True, kw_only=True, eq=False)
class SecondStage(Adapted):
    @abstractmethod
    def integrate(self, problem: Problem) -> Array:
        """Unit phasors that follow `problem.differences`."""

    @property
    def uses_first_stage(self) -> bool:
        return True

    def solve(self, problem: Problem) -> Array:
        has_start = getattr(self, "init", None) is not None  # whose offset may have either sign
        return self.integrate(problem if has_start or self.textbook else with_offset_known(problem))


def edge_phasors(problem: Problem, hops: Sequence[int], dtype: Any) -> Array:
    """Return phasors (hops, time, frequency) that turn each bin's phase into its neighbour's, or zero for none.

    The neighbour of (t, k) is (t + 1, k) for hop 0, and (t, k + i) for hop i.
    """
    edges = np.zeros((len(hops), *problem.frames.shape), complex_type(dtype))
    for edge, hop in zip(edges, hops, strict=True):
        angle = np.asarray(of_hop(problem.differences, hop)[0].T, dtype, order="C")
        edge[: angle.shape[0], : angle.shape[1]] = phasor(-angle if hop else angle)
    return edges


def first_frame(problem: Problem, dtype: Any) -> Array:
    """Phasors with the known bins in place, and the first frame chained by its group delay from phase 0."""
    phasors = np.ones(problem.frames.shape, complex_type(dtype))
    phasors[0, 1:] = np.exp(-1j * np.cumsum(problem.differences.frequency[1][:, 0], dtype=np.float64))
    return problem.pin(phasors)
