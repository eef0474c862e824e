"""A recording as a job's task poses it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from rephase.data.audio import resample
from rephase.data.generated import Score
from rephase.data.recording import Recording
from rephase.data.speech_likeness import is_like_speech
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, phase_differences
from rephase.errors import InputError
from rephase.lab.components import build_task
from rephase.lab.config import Config, build_stft, describe_stft
from rephase.lab.datasets import spread
from rephase.lab.outside.files import Match, ReadsFiles, Span
from rephase.lab.outside.paired import Paired
from rephase.lab.running.models import Model
from rephase.lab.tasks import Separation, Stretching, View, posed_by
from rephase.networks.predictors import load_models
from rephase.solvers.problem import Group, Problem

Record = dict[str, Any]  # one of job.json's items, and `scored_by`: the digest of each metric that it has


class Item(NamedTuple):
    number: int
    recording: Recording
    keeps_audio: bool
    files: Mapping[str, list[Match]]  # of the task and of the solver, if they read any
    other: Recording  # for a task that mixes two


def items_of(recordings: Sequence[Recording], parts: Mapping[str, Any], save_audio: int | None) -> list[Item]:
    """Match each recording with its files, for those of the `parts`, by role, that read any."""
    names, with_audio = [recording.name for recording in recordings], set(spread(len(recordings), save_audio))
    found = {role: part.find(names) for role, part in parts.items() if isinstance(part, ReadsFiles)}
    if len(recordings) < 2 and isinstance(parts["task"], Separation):
        raise InputError("task=separation mixes each recording with another, and the dataset has only one.")
    if isinstance(parts["task"], Paired):
        parts["task"].check_is_degraded(recordings, found["task"][0])
    # The other is the farthest in the list, and so seldom of the same speaker.
    others = [recordings[(i + len(recordings) // 2) % len(recordings)] for i in range(len(recordings))]
    files = [{role: [matches[i] for matches in folders] for role, folders in found.items()} for i in range(len(names))]
    return [Item(i, recording, i in with_audio, files[i], others[i]) for i, recording in enumerate(recordings)]


class Case(NamedTuple):
    """One channel of a recording, as the task poses it."""

    reference: Array
    span: Span
    problem: Problem
    noise: Array | None
    view: View
    sources: Group | None

    def true_differences(self) -> PhaseDifferences:
        if self.view.back:
            raise InputError("A recording at another speed has no true phase differences. A generated signal has.")
        return _differences(self.problem.stft.forward(self.view.signal))

    def predicted_differences(self) -> PhaseDifferences:
        estimate = self.problem.models.estimate
        return _differences(estimate(self.problem, None)) if estimate else self.problem.differences


def _differences(spectrum: Array) -> PhaseDifferences:
    return phase_differences(spectrum, range(1, min(9, len(spectrum))))


def pose(item: Item, config: Config, model: Model | None) -> tuple[list[Case], Record]:
    """Return the case of each channel that is scored, and what the record says of the recording."""
    recording, limit = item.recording, config["dataset"]["max_seconds"]
    channels, rate = recording.channels(limit)
    sr, is_mixed = config["dataset"]["sr"] or rate, config["channels"] != "keep" and len(channels) > 1
    references = np.stack(
        [resample(channel, rate, sr) for channel in ([channels.mean(axis=0)] if is_mixed else channels)]
    )
    if not references.any():
        raise InputError("The recording is silent.")
    # Seeded by the sound, not by its name or its place in the list.
    rng = np.random.default_rng([config["seed"], int(sound_digest(references, sr), 16)])
    task, stft, cases = build_task(config["task"]), build_stft(config["stft"], sr), []
    other = cache(lambda: item.other.load(sr, limit)[0])
    played = _played(recording, task, references.shape[1], sr)
    for index, signal in enumerate(references):
        reference, speed = (signal, 1.0) if played is None else (played, task.rate)
        span = Span(len(reference), sr, partial(_seconds, recording, sr, speed), index, len(references))
        if isinstance(task, Stretching):
            (problem, noise, view), sources = task.posed(signal, sr, stft, references, played), None
        else:
            own = with_files(task, item.files.get("task"), span)
            (problem, noise, view), sources = posed_by(own, signal, sr, stft, rng, other)
        problem.stft.check_fits(problem.magnitude.shape)
        problem, view = replace(problem, seed=config["seed"]), view or View(reference, np.asarray)
        case = Case(reference, span, problem, noise, view, sources)
        oracle = case.true_differences() if not model and config["model"].get("oracle") else None
        cases.append(case._replace(problem=(model.models() if model else load_models()).attach(problem, oracle)))
    facts = {"sr": sr, "duration": references.shape[1] / sr, "stft": describe_stft(problem.stft, problem.sr)}
    return cases, facts | {"mixed_down": is_mixed, "is_speech": is_like_speech(references.mean(axis=0), sr)}


def _played(recording: Recording, task: Any, length: int, sr: int) -> Array | None:
    """Return a generated signal's first `length` samples at the speed that the task asks for, if it asks for one."""
    if not (isinstance(task, Stretching) and isinstance(recording.source, Score)):
        return None
    signal, size = resample(*recording.source(task.rate), sr), round(length / task.rate)
    return np.pad(signal[:size], (0, max(0, size - len(signal))))


def _seconds(recording: Recording, sr: int, speed: float) -> float:
    return len(recording.load(sr)[0]) / sr / speed


@dataclass(frozen=True)
class FromFiles:
    """A task or a solver with one recording's files. Such a solver's work is done, however many problems it took."""

    read: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.read(*arguments)


def with_files(part: Any, matches: list[Match] | None, span: Span) -> Callable[..., Any]:
    if matches is None:
        return part
    for reason in (match for match in matches if isinstance(match, str)):
        raise InputError(reason)
    return FromFiles(part.reading(matches, span))


def sound_digest(signal: Array, sr: int) -> str:
    return hashlib.sha256(signal.tobytes() + str(sr).encode()).hexdigest()[:16]
