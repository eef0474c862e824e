"""Model-based phase recovery on a Riemannian manifold (Masuyama, Yatabe and Oikawa 2018)."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array
from rephase.dsp.jit import inline, kernel
from rephase.dsp.simd import NARROW, like, load, sqrt, store
from rephase.dsp.sinusoids import find_onsets, regions_of_influence
from rephase.errors import check_number
from rephase.solvers.base import Iterative, require_observed
from rephase.solvers.problem import Problem

_SUFFICIENT_DECREASE = 1e-4  # Armijo's constant
_GROWTH, _MOST_HALVINGS = 1.2, 30


@dataclass(frozen=True, kw_only=True, eq=False)
class Riemannian(Iterative):
    """Gradient descent with Armijo steps on eq. 14: near the observed phase, with one frequency per sinusoid.

    Lambda is the magnitude. Gamma is zero at onsets and between regions of influence.

    Attributes
    ----------
    gamma : float
        The regularisation weight inside a region, as a multiple of `noise_level`.
    """

    n_iter: int = 500
    gamma: float = 0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("gamma", self.gamma, 0)

    def regularisation(self, problem: Problem) -> Array:
        """Return eq. 12's gamma (time, frequency). gamma[t, k] ties bins k - 1 and k over frames t - 1 and t."""
        regions = regions_of_influence(problem.frames)
        weights = np.zeros(regions.shape)
        weights[:, 1:] = self.gamma * noise_level(problem) * (regions[:, 1:] == regions[:, :-1])
        weights[find_onsets(problem.frames, problem.stft)] = 0
        return weights

    def solve(self, problem: Problem) -> Array:
        observed = np.exp(1j * require_observed(problem, "riemannian").T.astype(np.float64))
        gamma = self.regularisation(problem)
        objective = Objective(observed, problem.frames, gamma, problem.free())
        point = objective.planes(observed if self.init is None else self.start(problem))
        trial, gradient, trial_gradient = point.copy(), np.zeros_like(point[0]), np.zeros_like(point[0])
        value, slope = objective.evaluate(point, gradient)
        # A longer step can pass Armijo's test while the few strongest bins, which matter most, oscillate.
        step = longest = 1.5 / (1 + 16 * gamma.max())  # the curvature is at most 1 + 16 gamma
        for iteration in range(1, self.n_iter + 1):
            for _ in range(_MOST_HALVINGS if slope > 0 else 0):
                _retract(point, gradient, step, trial)
                trial_value, trial_slope = objective.evaluate(trial, trial_gradient)
                if trial_value <= value - _SUFFICIENT_DECREASE * step * slope:
                    point, trial, gradient, trial_gradient = trial, point, trial_gradient, gradient
                    value, slope, step = trial_value, trial_slope, min(step * _GROWTH, longest)
                    break
                step /= 2
            else:
                slope = 0.0  # a minimum, as far as rounding can tell
            self.report(iteration, problem, partial(objective.phasors, point))
        return objective.phasors(point)


def noise_level(problem: Problem) -> float:
    """Return the observed spectrogram's inconsistency, relative to its peak: an RMS weighted by the squared error.

    It follows the noise that a mask has let through, so one `gamma` suits every scale and SNR.
    """
    stft, spectrum = (
        problem.stft,
        (problem.frames * problem.phasors_of(require_observed(problem, "riemannian"))).T,
    )
    if not problem.support:
        return 0.0
    error = np.abs(stft.forward(stft.synthesise(spectrum, problem.support, floor=0.0)) - spectrum).astype(float) ** 2
    return float(np.sqrt(np.sum(error**2) / max(error.sum(), 1e-300)))


class Objective:
    """D + G of eqs. 11 and 12, on planes (real or imaginary, time, frequency) padded with bins of zero weight."""

    def __init__(self, observed: Array, fidelity: Array, regularisation: Array, free: Array) -> None:
        self._shape = observed.shape
        self._observed = self.planes(observed)
        self._weights = np.array([self._padded(array, 0) for array in (fidelity, regularisation, free)])
        self._weights[1, 1] = self._weights[1, :, 1] = 0  # no frame, and no bin, before the first

    def _padded(self, array: Array, value: float) -> Array:
        return np.pad(array.astype(np.float64), ((1, 1), (1, -array.shape[1] % NARROW + 1)), constant_values=value)

    def planes(self, phasors: Array) -> Array:
        return np.array([self._padded(phasors.real, 1), self._padded(phasors.imag, 0)], order="C")

    def inner(self, array: Array) -> Array:
        return array[..., 1 : 1 + self._shape[0], 1 : 1 + self._shape[1]]

    def phasors(self, planes: Array) -> Array:
        real, imag = self.inner(planes)
        return real + 1j * imag

    def evaluate(self, point: Array, gradient: Array) -> tuple[float, float]:
        """Return the value and the gradient's squared norm. Eq. 24's gradient is j u times what `gradient` gets."""
        return _evaluate(point, self._observed, self._weights, gradient)


@inline
def _ratio(a: Array, i: int, b: Array, j: int, plane: int) -> tuple[Any, Any]:
    """a[i] / b[j], for unit phasors."""
    ar, ai, br, bi = load(a, i), load(a, i + plane), load(b, j), load(b, j + plane)
    return ar * br + ai * bi, ai * br - ar * bi


@kernel
def _evaluate(point: Array, observed: Array, weights: Array, gradient: Array) -> tuple[float, float]:
    _, rows, width = point.shape
    plane, zero = rows * width, like(load(point, 0), 0)
    value, slope = zero, zero
    pulls = np.zeros((2, width))  # gamma times the sine of eq. 12's angle, for this frame and the next
    for t in range(rows - 1):
        now, later = t % 2 * width, (t + 1) % 2 * width
        for k in range(1, width - 1, NARROW):
            here = (t + 1) * width + k
            upper_r, upper_i = _ratio(point, here, point, here - width, plane)
            lower_r, lower_i = _ratio(point, here - 1, point, here - 1 - width, plane)
            gamma = load(weights, plane + here)
            value += gamma * (1 - (upper_r * lower_r + upper_i * lower_i))
            store(pulls, later + k, gamma * (upper_i * lower_r - upper_r * lower_i))
        for k in range(1, width - 1, NARROW):
            here = t * width + k
            cos, sin = _ratio(point, here, observed, here, plane)
            fidelity = load(weights, here)
            value += fidelity * (1 - cos)
            pull = load(pulls, now + k) - load(pulls, now + k + 1) - load(pulls, later + k) + load(pulls, later + k + 1)
            derivative = (fidelity * sin + pull) * load(weights, 2 * plane + here)
            store(gradient, here, derivative)
            slope += derivative * derivative
    sums = np.empty((2, NARROW))
    store(sums, 0, value)
    store(sums, NARROW, slope)
    return sums[0].sum(), sums[1].sum()


@kernel
def _retract(point: Array, gradient: Array, step: float, out: Array) -> None:
    """Write the retraction of eq. 17, phase(u - step grad), to `out`."""
    _, rows, width = point.shape
    for t in range(1, rows - 1):
        for here in range(t * width + 1, (t + 1) * width - 1, NARROW):
            real, imag, turn = (
                load(point, here),
                load(point, here + rows * width),
                load(gradient, here) * step,
            )
            real, imag = real + turn * imag, imag - turn * real
            scale = 1 / sqrt(real * real + imag * imag)
            store(out, here, real * scale)
            store(out, here + rows * width, imag * scale)
