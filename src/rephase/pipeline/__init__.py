"""From an array to its sound. Every entry point takes these stages, each a module, once and in this order.

`describe` resolves how the array was made, `decode` undoes that, and `check` looks for signs of a misreading. `pose`
makes groups of problems, a solver gives each group's `Solution`, and `render` turns that into samples. `stream` takes
the same stages a few frames at a time, and `stretch` for a sound that changes its speed.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rephase.conventions.padding import Clip, is_for_each_item
from rephase.conventions.preset import KEYWORDS
from rephase.dsp.arrays import Array
from rephase.dsp.stretch import checked_rate
from rephase.errors import InputError
from rephase.pipeline import render
from rephase.pipeline.check import checked
from rephase.pipeline.decode import Spectrogram
from rephase.pipeline.describe import Convention
from rephase.pipeline.pose import Assignment, assignments_for, with_mixture
from rephase.pipeline.stretch import at_rate, length_at
from rephase.solvers import plan, registry
from rephase.solvers.base import Solution, Solver
from rephase.solvers.segments import is_long

detection_log = logging.getLogger("rephase.detect")

SIDE_KEYWORDS = ("length", "observed", "known", "differences", "mixture", "model", "network", "seed", "stereo")


class Result(NamedTuple):
    """The sounds or phases of all clips, the spectrogram that they come from, and the plans in the clips' order."""

    array: Array
    spectrogram: Spectrogram
    plans: list[plan.Plan]

    def logged(self) -> Array:
        """Log what was detected and what was decided, and return the array."""
        if detection := self.spectrogram.convention.detection:
            detection_log.info("%s", detection)
        for decided in self.plans:
            plan.log.info("%s", decided)
        return self.array


def split_options(
    method: str, keywords: dict[str, Any], fields: Sequence[str] = KEYWORDS
) -> tuple[Solver, dict[str, Any]]:
    """Return the method's solver, with its options from the keywords, and the keywords that `sound_of` takes.

    `fields` names the keywords that describe the array in this entry point. A misspelt option may be one of those.
    """
    side = {name: value for name, value in keywords.items() if name in SIDE_KEYWORDS}
    options = {name: value for name, value in keywords.items() if name not in side}
    return registry.create(method, options, (*fields, *SIDE_KEYWORDS, "method")), side


def sound_of(array: Array, convention: Convention, solver: Solver, rate: Any = 1.0, **side: Any) -> Result:
    """Return the sound (..., samples) of a tool's array. The keywords are `length`, and those of `assignments_for`."""
    rate = checked_rate(rate)
    spectrogram, assignments = _posed(array, convention, solver, **side)
    framing, size = spectrogram.framing, spectrogram.n_samples
    if size < 1 and convention.name is not None:  # without a preset, the sound is empty, as in librosa
        raise InputError("One frame of this preset spans no samples. Pass length=.")
    length_at(rate, size)  # refuses too long a result before the work

    def sounds(solution: Solution, clip: Clip) -> list[Array]:
        length = clip.length or min(size, framing.length(clip.n_frames))
        waveforms = render.waveforms(solution, framing.solved_lead + length)
        return [render.sound(waveform, framing, length) for waveform in waveforms]

    result = _solved(spectrogram, assignments, sounds, size)
    if size and np.any(rate != 1):
        result = result._replace(array=at_rate(result.array, spectrogram, rate, side.get("stereo")))
    return result._replace(array=render.at_level(result.array, convention)) if result.array.size else result


def phase_of(array: Array, convention: Convention, solver: Solver, **side: Any) -> Result:
    """Return the phase (..., frequency, time) in place of the sound."""
    spectrogram, assignments = _posed(array, convention, solver, **side)
    return _solved(spectrogram, assignments, lambda solution, _: solution.phases(), spectrogram.values.shape[-1])


def _posed(
    array: Array, convention: Convention, solver: Solver, length: Any = None, mixture: Any = None, **side: Any
) -> tuple[Spectrogram, list[Assignment]]:
    if mixture is None:
        spectrogram = checked(array, convention, length)
    else:  # a source that is masked to zeros is neither padded nor misread
        lengths = length if is_for_each_item(length) else None
        spectrogram = checked(array, convention, lengths, seeks_padding=False, checks_values=False)
        spectrogram, mixture = with_mixture(spectrogram, mixture, length)
    return spectrogram, assignments_for(spectrogram, solver, mixture=mixture, **side)


def _solved(
    spectrogram: Spectrogram,
    assignments: Sequence[Assignment],
    rendered: Callable[[Solution, Clip], Sequence[Array]],
    size: int,
) -> Result:
    """Solve each group, and stack what `rendered` makes of the solutions. Zeros fill the last axis to `size`."""
    plans: list[plan.Plan] = []

    def solve(clips: Sequence[Clip], solver: Solver, make_group: Callable[[], Any]) -> Sequence[Array]:
        solution = solver.solution(make_group())
        plans.extend([replace(made, item=clip.position) for clip, made in zip(clips, solution.plans, strict=False)])
        return rendered(solution, clips[0])

    # A user's function may be unsafe in threads, and long clips and the mel model take much memory.
    has_function = any(map(callable, vars(assignments[0].solver).values()))
    in_turn = has_function or is_long(spectrogram.values) or bool(spectrogram.framing.preset.n_mels)
    places = [[clip.position for clip in assignment.clips] for assignment in assignments]
    calls = (partial(solve, *assignment) for assignment in assignments)
    array = render.stacked(calls, spectrogram.values.shape[:-2], in_turn, size, places)
    if reason := spectrogram.inexact_because:
        stated, known = plan.Verdict(False, plan.STATED), plan.Verdict(False, reason)
        plans = [replace(made, verdict=known) if made.verdict == stated else made for made in plans]
    return Result(array, spectrogram, sorted(plans, key=lambda made: made.item))
