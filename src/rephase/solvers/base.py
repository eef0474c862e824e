"""What all solvers share: the way in, known bins, starting points and callbacks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, as_real, complex_type, phasor, unit
from rephase.errors import InputError, check_choice, check_flag, check_integer
from rephase.limits import MAX_ITERATIONS
from rephase.solvers import real_bins, registry
from rephase.solvers.plan import Plan
from rephase.solvers.problem import Group, Problem
from rephase.solvers.segments import joined

_STARTS = ("random", "zero", "observed", "network")


@dataclass(frozen=True)
class Solution:
    """A solver's estimate for some problems, and the plan behind each if the solver makes plans.

    `blocks` are consecutive runs of frames (problems, time, frequency). They may be computed only as they are read,
    and so can be read once. Times `scale` they are the complex estimate, unless they are only its unit phasors.
    """

    problems: Sequence[Problem]
    blocks: Iterable[Array]
    plans: Sequence[Plan] = ()
    scale: float = 1.0
    is_phase_only: bool = False

    @classmethod
    def side_by_side(cls, solutions: Sequence["Solution"]) -> "Solution":
        """Return one solution for problems that were solved apart."""
        if len(solutions) == 1:
            return solutions[0]
        problems = [problem for solution in solutions for problem in solution.problems]
        plans = [plan for solution in solutions for plan in solution.plans]
        return cls(problems, [np.concatenate([solution.spectra() for solution in solutions])], plans)

    def with_magnitude(self) -> "Solution":
        """Return a solution whose blocks have their magnitude. It uses this one up."""
        if not self.is_phase_only:
            return self
        estimates = self._whole()
        for estimate, problem in zip(estimates, self.problems, strict=True):
            estimate *= problem.magnitude.T
        return Solution(self.problems, [estimates], self.plans)

    def spectra(self) -> Array:
        """Return the complex estimates (problems, time, frequency)."""
        estimates = self.with_magnitude()._whole()
        return estimates if self.scale == 1 else estimates * self.scale

    def phases(self) -> list[Array]:
        """Return each problem's phase (frequency, time) in radians."""
        return [
            phase_of(estimate if self.is_phase_only else constrained(unit(estimate), problem), problem)
            for estimate, problem in zip(self._whole(), self.problems, strict=True)
        ]

    def _whole(self) -> Array:
        return joined(self.blocks, self.problems[0].magnitude.shape[1])


@dataclass(frozen=True, kw_only=True, eq=False)
class Solver(ABC):
    """A method and its options. The pipeline and the lab ask it for a group's `solution`.

    Calling it on one `Problem` gives the phase in radians, (frequency, time).
    """

    textbook = False  # an option of those that are `Adapted`
    seeks_channels = False  # whether it joins two items that are alike, without being told to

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

    def phasor_blocks(self, problem: Problem) -> Iterator[Array]:
        """Yield `solve`'s phasors in consecutive runs of frames. A method overrides it to save memory."""
        yield self.solve(problem)

    def solution(self, group: Group) -> Solution:
        """Solve the group. Channels get the phase of their downmix, which an iterative method then refines for each."""
        if not group.shares_a_phase or getattr(self, "init", None) is not None:
            return self.apart(group)
        phase = self(group.downmix())
        if isinstance(self, Iterative):
            return replace(self, init=phase).apart(group)
        phasors = np.stack([channel.phasors_of(phase) for channel in group.problems])
        return Solution(group.problems, [phasors], is_phase_only=True)

    def apart(self, group: Group) -> Solution:
        return Solution.side_by_side([self.alone(problem) for problem in group.problems])

    def alone(self, problem: Problem) -> Solution:
        return Solution([problem], [self.phasors(problem)[None]], is_phase_only=True)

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
        A phase in radians, another method's name, "random", "zero", "observed", or "network" for a model's. None is the
        method's own.
    callback : function or None
        Called as callback(iteration, phase) after each iteration, counted from 1.
    """

    n_iter: int = 32
    init: Any = None
    callback: Callable[[int, Array], object] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("n_iter", self.n_iter, 0, MAX_ITERATIONS)
        if isinstance(self.init, str):
            check_choice("init", self.init, [*_STARTS, *registry.names()])
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of (iteration, phase), not {self.callback!r}.")

    @property
    def uses_first_stage(self) -> bool:
        init = self._resolved_init()
        if isinstance(init, str):
            return init == "network"
        return callable(init) and getattr(init, "uses_first_stage", True)

    def _resolved_init(self) -> Any:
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


def constrained(phasors: Array, problem: Problem, makes_real: bool = True) -> Array:
    """Make the first and last bins of phasors (time, frequency) real, and restore the known bins. May be in place."""
    phasors = phasors.astype(complex_type(problem.magnitude.dtype), copy=False)
    return problem.pin(real_bins.snap(phasors, problem.stft) if makes_real else phasors)


def _named_start(name: str, problem: Problem, is_plain: bool) -> Array:
    if name == "observed":
        return problem.phasors_of(require_observed(problem, "init='observed'"))
    if name == "network":
        return constrained(unit(problem.network_estimate()), problem)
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
        raise InputError(f"{name} has the shape {phase.shape}, but the STFT has {shape}.")
    return phase


def require_observed(problem: Problem, who: str) -> Array:
    if problem.observed is None:
        raise InputError(
            f"{who} needs an observed phase: pass observed=, or run it with task=denoising or task=bandwidth_extension."
        )
    return problem.observed
