"""Running a solver on one posed problem, and timing it by the wall and on the processor."""

import inspect
import platform
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rephase.dsp.arrays import Array, as_array, as_real, check_finite, phasor
from rephase.errors import InputError, check_integer
from rephase.lab.outside.files import Span
from rephase.lab.running.cases import FromFiles
from rephase.lab.tasks import View
from rephase.limits import MAX_RATE
from rephase.pipeline import render
from rephase.solvers.base import Solution, Solver, checked_phase
from rephase.solvers.plan import Plan
from rephase.solvers.problem import Group, Problem

_WARM_UP_FRAMES = 24
_THERE_AND_BACK = "stretched there and back"
_warmed_up: set[str] = set()


def now() -> Array:
    """Return the wall's and this process's seconds."""
    return np.array([time.perf_counter(), time.process_time()])


@cache
def processor() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return model[1] if model else platform.processor() or platform.machine()


class Outcome(NamedTuple):
    """What a solver made of one channel."""

    estimate: Array  # at the reference's rate and length
    spectrum: Array | None  # None if the solver gave a waveform
    seconds: Array  # by the wall, and on the processor
    changes: list[str]  # what was done to a waveform to fit it to the reference
    plan: Plan | None = None


def solve(solver: Callable[[Problem], Any], problem: Problem, view: View, span: Span) -> Outcome:
    """Run one of our solvers, or a user's, which may return a phase, a spectrogram or a waveform."""
    if isinstance(solver, Solver):
        return solve_together(solver, Group((problem,)), [view])[0]
    if view.back and not isinstance(solver, FromFiles):

        def leg(problems: Sequence[Problem], views: Sequence[View]) -> list[Outcome]:
            size = len(views[0].signal)
            return [solve(solver, problems[0], views[0], Span(size, span.sr, lambda: size / span.sr))]

        return _there_and_back(leg, [problem], [view])[0]
    started, magnitude = now(), problem.magnitude.copy()  # the solver may change it
    result = solver(problem)
    result = result if isinstance(result, tuple) else as_array(result, "What the solver returned")
    if not isinstance(result, tuple) and np.iscomplexobj(result):
        spectrum = _checked_spectrum(result, magnitude.shape)
    elif sound := _as_sound(result, problem):
        samples, rate = sound
        if not isinstance(result, tuple) and len(samples) == len(view.signal):
            samples, rate = view.to_reference(samples), span.sr
        seconds = now() - started
        estimate, changes = span.fit("The waveform", samples.astype(np.float32), rate)
        return Outcome(estimate, None, seconds, changes)
    else:
        spectrum = magnitude * phasor(checked_phase(result, "The solver's phase", magnitude.shape))
    return _outcomes(Solution([problem], [spectrum.T[None]]), [view], started)[0]


def solve_together(solver: Solver, group: Group, views: Sequence[View]) -> list[Outcome]:
    """Solve the group, and return the outcomes of its first problems, one for each view. They share the time."""
    if views[0].back:
        return _there_and_back(lambda legs, own: solve_together(solver, Group(tuple(legs)), own), group.problems, views)
    started = now()
    return _outcomes(solver.solution(group), views, started)


def _there_and_back(
    solve_leg: Callable[[Sequence[Problem], Sequence[View]], list[Outcome]],
    problems: Sequence[Problem],
    views: Sequence[View],
) -> list[Outcome]:
    """Solve the problems, and then those that the views pose from their waveforms.

    An outcome has the last waveform, the time of both, and the spectrum of the first.
    """
    there = solve_leg(problems, [view._replace(back=None) for view in views])
    posed = [view.back(outcome.estimate) for view, outcome in zip(views, there, strict=True) if view.back]
    returning = [problems[0].models.attach(replace(leg.problem, seed=problems[0].seed)) for leg in posed]
    back = solve_leg(returning, [leg.view for leg in posed if leg.view])
    return [
        first._replace(estimate=last.estimate, seconds=first.seconds + last.seconds, changes=[_THERE_AND_BACK])
        for first, last in zip(there, back, strict=True)
    ]


def _outcomes(solution: Solution, views: Sequence[View], started: Array) -> list[Outcome]:
    solution = solution.with_magnitude()
    solution = replace(solution, blocks=[block[: len(views)] for block in solution.blocks])  # to be read twice
    waveforms = render.waveforms(solution, len(views[0].signal))
    sounds = [view.to_reference(waveform).astype(np.float32) for view, waveform in zip(views, waveforms, strict=True)]
    seconds, plans = (now() - started) / len(views), [*solution.plans] or repeat(None)
    return [
        Outcome(sound, spectrum.T, seconds, [], plan)
        for sound, spectrum, plan in zip(sounds, solution.spectra(), plans, strict=False)
    ]


def _checked_spectrum(spectrum: Array, shape: tuple[int, ...]) -> Array:
    if spectrum.shape != shape:
        raise InputError(f"The solver's spectrogram has the shape {spectrum.shape}, but the magnitude has {shape}.")
    check_finite(spectrum, "The solver's spectrogram")
    return spectrum


def _as_sound(result: Any, problem: Problem) -> tuple[Array, int] | None:
    """Return the samples and the rate of a solver's result, or None if it is a phase."""
    is_pair = isinstance(result, tuple) and len(result) == 2
    advice = "Return a complex spectrogram without a rate."
    samples = as_real(result[0] if is_pair else result, "What the solver returned", if_complex=advice)
    if samples.ndim and samples.size == max(samples.shape) and samples.shape != problem.magnitude.shape:
        rate = result[1] if is_pair else round(problem.sr or 0)
        return samples.ravel(), check_integer("The waveform's rate", rate, 1, MAX_RATE)
    if is_pair:
        raise InputError(f"The solver's waveform has the shape {samples.shape}, but must be one channel.")
    return None


def warm_up(solver: Callable[[Problem], Any], problem: Problem, job: str) -> None:
    """Load kernels and models, so that no file's time includes that.

    A function needs it once in a process. A user's class is built anew for each file, and so needs it each time.
    """
    if job in _warmed_up:
        return
    if isinstance(solver, Solver):
        with suppress(InputError):
            solver.solution(Group((_start_of(problem, _WARM_UP_FRAMES),))).spectra()
            _warmed_up.add(job)
        return
    for n_frames in (_WARM_UP_FRAMES, problem.magnitude.shape[1]):  # it may not take so short an input
        with suppress(Exception):  # the timed call raises it again
            solver(_start_of(problem, n_frames))
            if inspect.isroutine(getattr(solver, "func", solver)):
                _warmed_up.add(job)
            return


def _start_of(problem: Problem, n_frames: int) -> Problem:
    """Return the problem of the first frames, with copies of its arrays, since a solver may write to them."""
    if problem.stretch:  # which an excerpt would lack
        stretch = replace(problem.stretch, signal=problem.stretch.signal.copy())
        return replace(problem, magnitude=problem.magnitude.copy(), stretch=stretch)
    is_whole = n_frames >= problem.magnitude.shape[1]
    piece = problem if is_whole else replace(problem.excerpt(0, n_frames), length=problem.stft.n_samples(n_frames))
    observed, mel = piece.observed, piece.mel and piece.mel._replace(spectrogram=piece.mel.spectrogram.copy())
    return replace(
        piece, magnitude=piece.magnitude.copy(), observed=None if observed is None else observed.copy(), mel=mel
    )
