"""One recording through one job: task, solver, metrics. This is what a worker process runs."""

import hashlib
import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from rephase.data.audio import mark_as_output, read_channels, resample, write_audio
from rephase.data.recording import Recording
from rephase.data.speech_likeness import is_like_speech
from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, phase_differences
from rephase.dsp.threads import limit_threads
from rephase.errors import InputError
from rephase.lab.components import allow_imports_from, build_metric, build_solver, build_task
from rephase.lab.config import Config, build_stft, describe_stft
from rephase.lab.outside.matching import Match, ReadsFiles, Span
from rephase.lab.reporting.results import metric_of
from rephase.lab.running.first_stage import Cache, SharedFirstStage
from rephase.lab.running.models import Model
from rephase.lab.running.solving import Solution, solve, solve_together, warm_up
from rephase.lab.tasks import Posed, Separation, View
from rephase.networks.predictors import load_models
from rephase.solvers.auto import Auto
from rephase.solvers.auto.plan import Start, collected_plans
from rephase.solvers.base import Blockwise, Solver
from rephase.solvers.group import Group
from rephase.solvers.observed.misi import MISI
from rephase.solvers.problem import Problem

Record = dict[str, Any]  # one of job.json's items, and `scored_by`: the digest of each metric that it has


class Item(NamedTuple):
    number: int
    recording: Recording
    keeps_audio: bool
    files: Mapping[str, list[Match]]  # of the task and of the solver, if they read any
    other: Recording  # for a task that mixes two


class Case(NamedTuple):
    """One channel of a recording, as the task poses it."""

    reference: Array
    span: Span
    problem: Problem
    noise: Array | None
    view: View
    sources: Group | None

    def true_differences(self) -> PhaseDifferences:
        stft = self.problem.stft
        return phase_differences(stft.forward(self.view.signal), range(1, min(9, stft.n_bins)))


@dataclass(frozen=True)
class Trial:
    """`model` is None if the job uses none, or the oracle."""

    config: Config
    identity: str
    metric_digests: dict[str, str]
    import_folders: list[str]
    model: Model | None
    folder: Path
    references: Path
    cache: Cache | None

    def due(self, record: Record | None) -> list[str]:
        """The metrics that the record lacks, or has from other code."""
        done = record["scored_by"] if record else {}
        return [name for name, wanted in self.metric_digests.items() if done.get(name) != wanted]

    def __call__(self, item: Item, earlier: Record | None) -> Record:
        """The item's record, with the metrics that were due. A file that cannot be used gets the reason for each."""
        allow_imports_from(self.import_folders)
        labels = {key: str(value) for key, value in item.recording.labels.items()}
        record = earlier or {"item": item.recording.name, "labels": labels, "scores": {}, "scored_by": {}}
        nodes = {name: self.config["metric"][name] for name in self.due(record)}
        metrics = {name: build_metric(node) for name, node in nodes.items()}
        needs_spectrum = any("spectrum" in node["inputs"] for node in nodes.values())
        solutions = None if needs_spectrum else self._saved(record)
        solver = None if solutions else build_solver(self.config["solver"])
        if self.model:
            self.model.predictor()  # a thread pool must be loaded to be limited
        # One thread, so that workers do not fight over cores, and neither scores nor times depend on their number.
        with limit_threads(1), threadpool_limits(1):
            try:
                cases, facts = self._pose(item)
                if solutions is None:
                    solutions, of_the_solver = self._solve(item, cases, solver)
                    if "sr" not in record:
                        record = record | facts | of_the_solver | self._save_audio(item, cases, solutions)
            except InputError as error:
                scores = {name: [None, str(error)] for name in metrics}
            else:
                scores = {}
                for name, metric in metrics.items():
                    scores |= _score(name, metric, _fetchers(cases, solutions, record, nodes[name]["inputs"]))
        kept = {key: score for key, score in record["scores"].items() if metric_of(key) not in metrics}
        return record | {"scores": kept | scores, "scored_by": record["scored_by"] | self.metric_digests}

    def _pose(self, item: Item) -> tuple[list[Case], Record]:
        """Return the case of each channel that is scored, and what the record says of the recording."""
        config, recording, limit = self.config, item.recording, self.config["dataset"]["max_seconds"]
        channels, rate = recording.channels(limit)
        sr, is_mixed = config["dataset"]["sr"] or rate, config["channels"] != "keep" and len(channels) > 1
        references = np.stack(
            [resample(each, rate, sr) for each in ([channels.mean(axis=0)] if is_mixed else channels)]
        )
        if not references.any():
            raise InputError("The recording is silent.")
        # Seeded by the sound, not by its name or its place in the list.
        rng = np.random.default_rng([config["seed"], int(_sound_digest(references, sr), 16)])
        task, cases = build_task(config["task"]), []
        task = partial(task, other=item.other.load(sr, limit)[0]) if isinstance(task, Separation) else task
        for index, reference in enumerate(references):
            span = Span(len(reference), sr, lambda: len(recording.load(sr)[0]) / sr, index, len(references))
            posed = _with_files(task, item.files.get("task"), span)(
                reference.copy(), sr, build_stft(config["stft"], sr), rng
            )
            problem, noise, view, sources = Posed(*posed)
            problem.stft.check_fits(problem.magnitude.shape)
            case = Case(
                reference,
                span,
                replace(problem, seed=config["seed"]),
                noise,
                view or View(reference, np.asarray),
                sources,
            )
            oracle = case.true_differences() if not self.model and config["model"].get("oracle") else None
            models = self.model.models() if self.model else load_models()
            cases.append(case._replace(problem=models.attach(case.problem, oracle)))
        facts = {"sr": sr, "duration": references.shape[1] / sr, "stft": describe_stft(problem.stft, problem.sr)}
        return cases, facts | {"mixed_down": is_mixed, "is_speech": is_like_speech(references.mean(axis=0), sr)}

    def _saved(self, record: Record) -> list[Solution] | None:
        if "audio" in record:
            with suppress(InputError):
                return [Solution(each, None, math.nan, []) for each in read_channels(self.folder / record["audio"])[0]]
        return None

    def _solve(self, item: Item, cases: list[Case], solver: Any) -> tuple[list[Solution], Record]:
        if isinstance(solver, ReadsFiles):  # its time was spent elsewhere
            files = item.files["solver"]
            solutions = [
                solve(_with_files(solver, files, each.span), each.problem, each.view, each.span) for each in cases
            ]
            return solutions, {"changes": solutions[0].changes}
        with collected_plans():  # which keeps them out of the log
            warm_up(solver, cases[0].problem, self.identity)
        shared = self.model and SharedFirstStage(self.model.predictor(), self.model.key, self.cache)
        if shared:
            cases = [
                each._replace(problem=replace(each.problem.models, first_stage=shared).attach(each.problem))
                for each in cases
            ]
        with collected_plans() as plans:
            solutions = self._solutions(solver, cases)
        seconds = sum(each.seconds for each in solutions) + (shared.cost - shared.waited if shared else 0)
        facts: Record = {"seconds": seconds, "changes": solutions[0].changes}
        if plans:
            facts["plan"] = plans[0 if cases[0].sources or len(cases) > 1 else -1].as_record()
        if shared and any(plan.start == Start.MEL_MODEL for plan in plans):
            facts["model"] = "mel"
        elif shared and getattr(solver, "uses_first_stage", shared.cost > 0):
            facts["model"] = "linear"
        return solutions, facts

    def _solutions(self, solver: Any, cases: list[Case]) -> list[Solution]:
        stereo = isinstance(solver, Blockwise) if self.config["stereo"] is None else self.config["stereo"]
        if stereo and len(cases) > 1 and not cases[0].sources:
            if not isinstance(solver, Solver):
                raise InputError("stereo=true needs one of rephase's methods. Your own solver gets each channel alone.")
            return solve_together(solver, Group(tuple(each.problem for each in cases)), [each.view for each in cases])
        return [_solve_one(solver, case) for case in cases]

    def _save_audio(self, item: Item, cases: list[Case], solutions: list[Solution]) -> dict[str, str]:
        if not item.keeps_audio:
            return {}
        stem, sr = re.sub(r"[^A-Za-z0-9_-]+", "_", os.path.splitext(item.recording.name)[0])[-60:], cases[0].span.sr
        references = np.stack([each.reference for each in cases])
        estimate = self.folder / "audio" / f"{item.number:04d}-{stem}.wav"
        reference = self.references / f"{_sound_digest(references, sr)}.wav"
        for path in (estimate, reference):
            mark_as_output(path.parent)
        write_audio(estimate, np.stack([each.estimate for each in solutions]), sr)
        if not reference.exists():
            write_audio(reference, references, sr)
        paths = {"audio": estimate, "reference": reference}
        return {key: Path(os.path.relpath(path, self.folder)).as_posix() for key, path in paths.items()}


def _solve_one(solver: Any, case: Case) -> Solution:
    if case.sources is None or not isinstance(solver, Auto | MISI):
        return solve(solver, case.problem, case.view, case.span)
    others = (case.problem.models.attach(each) for each in case.sources.problems[1:])
    return solve_together(solver, replace(case.sources, problems=(case.problem, *others)), [case.view])[0]


def _with_files(part: Any, matches: list[Match] | None, span: Span) -> Callable[..., Any]:
    if matches is None:
        return part
    for reason in (match for match in matches if isinstance(match, str)):
        raise InputError(reason)
    return part.reading(matches, span)


def _sound_digest(signal: Array, sr: int) -> str:
    return hashlib.sha256(signal.tobytes() + str(sr).encode()).hexdigest()[:16]


def _fetchers(
    cases: list[Case], solutions: list[Solution], record: Record, inputs: list[str]
) -> list[Callable[[str], Any]]:
    """Return a function that gives a metric's inputs, for each channel that sounds. One, if it takes all at once."""
    whole = {
        "reference_channels": [each.reference for each in cases],
        "estimate_channels": [each.estimate for each in solutions],
    }
    pairs = [pair for pair in zip(cases, solutions, strict=True) if pair[0].reference.any()]
    return [
        partial(_metric_input, *pair, record, whole) for pair in (pairs[:1] if whole.keys() & set(inputs) else pairs)
    ]


def _metric_input(case: Case, solution: Solution, record: Record, whole: Record, name: str) -> Any:
    if name in whole:
        return np.stack(whole[name])
    if name == "true_differences":
        return case.true_differences()
    if name == "differences":
        return case.problem.differences
    if name == "spectrum" and solution.spectrum is None:
        raise InputError("This metric needs a solver's complex spectrogram, and this solver gives a waveform.")
    if name == "seconds" and name not in record:
        raise InputError("The time that an outside system took is not known.")
    sounds = {"reference": case.reference, "estimate": solution.estimate, "noise": case.noise}
    sizes = {"sr": case.span.sr, "length": case.span.length, "span": len(case.view.signal), "stft": case.problem.stft}
    return {**sounds, **sizes, "spectrum": solution.spectrum, "seconds": record.get("seconds")}[name]


def _score(name: str, metric: Callable[..., Any], fetchers: list[Callable[[str], Any]]) -> dict[str, list[Any]]:
    """Return [value, note] for each result of the metric, a number or a mapping of them, as a mean over channels."""
    try:
        results = [metric(fetch) for fetch in fetchers]
    except InputError as error:
        return {name: [None, str(error)]}
    if not isinstance(results[0], Mapping):
        return {name: _defined(results)}
    return {f"{name}/{key}": _defined([each[key] for each in results]) for key in results[0]}


def _defined(values: list[Any]) -> list[Any]:
    for value in values:
        if value is None or not math.isfinite(value):
            return [None, f"The metric returned {value}."]
    return [sum(map(float, values)) / len(values), ""]
