"""Multiple input spectrogram inversion. Spectra are complex (sources, time, frequency), on one scale."""

from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.tiles import Tiling
from rephase.errors import InputError, check_number
from rephase.solvers.base import Iterative, Solution
from rephase.solvers.problem import Group, Problem
from rephase.solvers.projection.projections import to_unit


@dataclass(frozen=True, kw_only=True, eq=False)
class MISI(Iterative):
    """Gunawan and Sen (2010): Griffin-Lim on each source, with an equal share of what their sum lacks of the mixture.

    It starts from the mixture's phase. The paper has no `momentum`.
    """

    n_iter: int = 15
    momentum: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("momentum", self.momentum, 0)

    def solve(self, problem: Problem) -> Array:
        raise InputError(
            "misi needs the sound that the sources add up to: pass mixture=, or run it with task=separation."
        )

    def solution(self, group: Group) -> Solution:
        if group.mixture is None:
            return super().solution(group)
        starts = np.stack([self.start(source) * source.magnitude.T for source in group.problems])
        return Solution(group.problems, [self.refined(group, starts)])

    def refined(self, group: Group, spectra: Array, shares: Array | None = None) -> Array:
        """Iterate from `spectra`, and keep their magnitude. `shares` divides each bin's error among the sources."""
        first, peak = group.problems[0], max(source.peak for source in group.problems)
        magnitudes, mixture = np.abs(spectra) / peak, mixture_spectrum(group) / peak
        tiling, spectra, previous = Tiling(first.stft, first.support, magnitudes[0]), spectra / peak, None
        for iteration in range(1, self.n_iter + 1):
            fitted = np.stack([tiling.nearest_consistent(estimate) for estimate in spectra])
            fitted += (mixture - fitted.sum(axis=0)) * (1 / len(fitted) if shares is None else shares)
            spectra = to_unit(fitted + self.momentum * (fitted - (fitted if previous is None else previous)))
            previous = fitted
            for problem, phasors in zip(group.problems, spectra, strict=True):
                self.report(iteration, problem, problem.pin(phasors).view)
            spectra *= magnitudes
        return spectra * peak


def mixture_spectrum(group: Group) -> Array:
    """Return the mixture's spectrum (time, frequency)."""
    return group.problems[0].stft.forward(group.mixture).T
