"""What all solvers share: known bins, starting points and callbacks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real, complex_type, phasor, unit
from rephase.errors import InputError, check_choice, check_flag, check_integer
from rephase.solvers import real_bins, registry
from rephase.solvers.group import Group
from rephase.solvers.problem import Problem
from rephase.solvers.segments import joined

_STARTS = ("random", "zero", "observed", "network")


@dataclass(frozen=True, kw_only=True, eq=False)
class Solver(ABC):
    """A method and its options. Calling it on a `Problem` gives the phase in radians, (frequency, time)."""

    textbook = False  # an option of those that are `Adapted`

    def __post_init__(self) -> None:  # noqa: B027
        """Check the options."""

    @abstractmethod
    def solve(self, problem: Problem) -> Array:
        """Return unit phasors (time, frequency), which the caller may overwrite."""

    @property
    def uses_first_stage(self) -> bool:
        return False

    def phasors(self, problem: Problem) -> Array:
        """Return `solve`'s phasors, with the first and last bins made real, and the known bins kept."""
        return constrained(self.solve(problem), problem, makes_real=not self.textbook)

    def spectrum(self, problem: Problem) -> Array:
        """Return the complex estimate (frequency, time)."""
        estimate = self.phasors(problem).T
        estimate *= problem.magnitude
        return estimate

    def waveform(self, problem: Problem, length: int | None) -> Array:
        return problem.stft.synthesise(self.spectrum(problem), length)

    def phasor_blocks(self, problem: Problem) -> Iterator[Array]:
        """Yield `solve`'s phasors in consecutive runs of frames. A method overrides it to save memory."""
        yield self.solve(problem)

    def group_blocks(self, group: Group) -> Iterator[Array]:
        """Yield the complex estimates (problems, time, frequency) in consecutive runs of frames.

        Channels get the phase of their downmix, which an iterative method then refines for each.
        """
        if not group.shares_a_phase or getattr(self, "init", None) is not None:
            return self.each_alone(group)
        phase = self(group.downmix())
        if isinstance(self, Iterative):
            return replace(self, init=phase).each_alone(group)
        return iter([np.stack([each.phasors_of(phase) * each.magnitude.T for each in group.problems])])

    def each_alone(self, group: Group) -> Iterator[Array]:
        return iter([np.stack([self.spectrum(each).T for each in group.problems])])

    def __call__(self, problem: Problem) -> Array:
        return phase_of(self.phasors(problem), problem)


@dataclass(frozen=True, kw_only=True, eq=False)
class Adapted(Solver):
    """A published method that takes more care of DC offsets, hum and the real bins than its paper does.

    Attributes
    ----------
    textbook : bool
        Run it as published, for a baseline.
    """

    textbook: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("textbook", self.textbook)


@dataclass(frozen=True, kw_only=True, eq=False)
class Iterative(Solver):
    """A solver that refines a starting phase.

    Attributes
    ----------
    n_iter : int
    init : array, str or None
        A phase in radians, another method's name, "random", "zero", "observed", or in the lab "network". None is the
        method's own.
    callback : function or None
        Called as callback(iteration, phase) after each iteration, counted from 1.
    """

    n_iter: int = 32
    init: Any = None
    callback: Callable[[int, Array], object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_iter", self.n_iter)
        if isinstance(self.init, str):
            check_choice("init", self.init, [*_STARTS, *registry.names()])
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of (iteration, phase), not {self.callback!r}.")

    @property
    def uses_first_stage(self) -> bool:
        init = self._resolved_init()
        return callable(init) and getattr(init, "uses_first_stage", True)

    def _resolved_init(self) -> Any:
        if isinstance(self.init, str) and self.init == "network":
            from rephase.solvers.network import FromNetwork  # which imports this module

            return FromNetwork()
        if not isinstance(self.init, str) or self.init in _STARTS:
            return self.init
        solver = registry.create(self.init, {})
        return replace(solver, textbook=self.textbook) if isinstance(solver, Adapted) else solver

    def start(self, problem: Problem, otherwise: str = "random") -> Array:
        """Return the phasors (time, frequency) of `init`: by default an offered phase, or else `otherwise`."""
        init = self._resolved_init()
        if init is None:
            init = "observed" if problem.offers_phase else otherwise
        if isinstance(init, Solver):
            return init.phasors(problem)
        if callable(init):
            init = init(problem)
        elif isinstance(init, str):
            return problem.pin(_named_start(init, problem, self.textbook))
        return problem.pin(problem.phasors_of(checked_phase(init, "init", problem.magnitude.shape)))

    def runs(self, n_iter: int) -> list[tuple[int, int]]:
        """Split the iterations into runs, each as (those done after it, its own). Only a callback needs several."""
        if self.callback is not None:
            return [(done + 1, 1) for done in range(n_iter)]
        return [(n_iter, n_iter)] if n_iter else []

    def report(self, iteration: int, problem: Problem, estimate: Callable[[], Array]) -> None:
        """Call the callback, if there is one. Only then is `estimate` computed."""
        if self.callback is not None:
            phasors = constrained(estimate().copy(), problem, makes_real=not self.textbook)
            self.callback(iteration, phase_of(phasors, problem))


@dataclass(frozen=True, kw_only=True, eq=False)
class Blockwise(Iterative):
    """A solver that estimates the magnitude too, and turns a long one into sound without ever holding its spectrum."""

    @abstractmethod
    def blocks(self, problem: Problem) -> Iterator[Array]:
        """Yield the complex estimate in runs of frames (time, frequency), on the scale of `Problem.frames`."""

    def solve(self, problem: Problem) -> Array:
        return unit(joined(self.blocks(problem), problem.magnitude.shape[1]))

    def spectrum(self, problem: Problem) -> Array:
        estimate = joined(self.blocks(problem), problem.magnitude.shape[1])
        estimate *= problem.peak
        return estimate.T

    def waveform(self, problem: Problem, length: int | None) -> Array:
        signal = problem.stft.synthesise_blocks(self.blocks(problem), problem.magnitude.shape[1], length)
        signal *= problem.peak
        return signal


def constrained(phasors: Array, problem: Problem, makes_real: bool = True) -> Array:
    """Make the first and last bins of phasors (time, frequency) real, and restore the known bins. May be in place."""
    phasors = phasors.astype(complex_type(problem.magnitude.dtype), copy=False)
    return problem.pin(real_bins.snap(phasors, problem.stft) if makes_real else phasors)


def _named_start(name: str, problem: Problem, is_plain: bool) -> Array:
    if name == "observed":
        return problem.phasors_of(require_observed(problem, "init='observed'"))
    if name == "zero":
        phasors = np.ones(problem.frames.shape, complex_type(problem.frames.dtype))
    else:
        turns = np.random.default_rng(problem.seed).random(problem.frames.shape, np.float32)
        phasors = phasor(turns.astype(problem.frames.dtype, copy=False) * (2 * np.pi))
    return phasors if is_plain else real_bins.seed_low_tones(phasors, problem)


def phase_of(phasors: Array, problem: Problem) -> Array:
    """Turn phasors (time, frequency) into radians (frequency, time). Known bins get the observed values."""
    phase = np.angle(phasors).T.astype(problem.magnitude.dtype, copy=False)
    if problem.known is not None and problem.observed is not None:
        phase[problem.known] = problem.observed[problem.known]
    return phase


def checked_phase(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    phase = as_real(value, name, if_complex="Pass the phase in radians: numpy.angle(X).")
    if phase.shape != shape:
        raise InputError(f"{name} has the shape {phase.shape}, but the magnitude has {shape}.")
    return phase


def require_observed(problem: Problem, who: str) -> Array:
    if problem.observed is None:
        raise InputError(
            f"{who} needs an observed phase: pass observed=, or run it with task=denoising or task=bandwidth_extension."
        )
    return problem.observed
