"""The two projections, P_A onto the magnitude and P_C onto consistent spectra. Arrays are (time, frequency)."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rephase.dsp.arrays import Array, complex_type
from rephase.dsp.jit import kernel
from rephase.dsp.tiles import Tiling
from rephase.solvers.base import Adapted, Iterative
from rephase.solvers.problem import Problem


class Projections:
    def __init__(self, problem: Problem) -> None:
        self._magnitude, self._fixed = problem.frames, None
        if problem.known is not None:
            self._fixed = problem.pin(np.zeros(problem.frames.shape, complex_type(problem.frames.dtype)))
            self._fixed *= problem.frames
            self._magnitude = problem.frames * problem.free()
        self.tiling = Tiling(problem.stft, problem.support - problem.silent_tail, self._magnitude, self._fixed)

    def onto_magnitude(self, spectrum: Array) -> Array:
        """Project onto the magnitude (P_A) in place, and restore the known bins."""
        result = to_unit(spectrum)
        result *= self._magnitude
        if self._fixed is not None:
            result += self._fixed
        return result

    def onto_consistent(self, spectrum: Array) -> Array:
        """Project onto the consistent spectra (P_C)."""
        return self.tiling.nearest_consistent(spectrum)


@dataclass(frozen=True, kw_only=True, eq=False)
class Splitting(Iterative, Adapted):
    """A method whose state is an inconsistent spectrum."""

    n_iter: int = 100

    @abstractmethod
    def iterate(self, start: Array, projections: Projections) -> Iterator[Array]:
        """The estimate after each iteration. Updates are in place, since long input is bound by memory."""

    def solve(self, problem: Problem) -> Array:
        estimate = self.start(problem)
        estimates = self.iterate(estimate * problem.frames, Projections(problem))
        for iteration in range(1, self.n_iter + 1):
            estimate = next(estimates)
            self.report(iteration, problem, estimate.view)
        return to_unit(estimate)


def to_unit(spectrum: Array) -> Array:
    """spectrum / |spectrum| in place if it is C-contiguous, and 1 where it is zero."""
    spectrum = np.ascontiguousarray(spectrum)
    _normalise(spectrum.ravel().view(spectrum.real.dtype))
    return spectrum


@kernel
def _normalise(parts: Array) -> None:
    one, tiny = parts.dtype.type(1), parts.dtype.type(1e-36)
    for i in range(len(parts) // 2):
        real, imag = parts[2 * i], parts[2 * i + 1]
        power = real * real + imag * imag
        scale = one / np.sqrt(power if power > tiny else tiny)
        parts[2 * i], parts[2 * i + 1] = real * scale if power > tiny else one, imag * scale * (power > tiny)
