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

from rephase.data.audio import mark_as_output, read_audio, write_audio
from rephase.data.recording import Recording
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
from rephase.lab.running.solving import Solution, solve, warm_up
from rephase.lab.tasks import Posed, View
from rephase.networks.predictors import load_models
from rephase.solvers.auto.plan import Start, collected_plans
from rephase.solvers.problem import Problem

Record = dict[str, Any]  # one of job.json's items, and `scored_by`: the digest of each metric that it has


class Item(NamedTuple):
    number: int
    recording: Recording
    keeps_audio: bool
    files: Mapping[str, list[Match]]  # of the task and of the solver, if they read any


class Case(NamedTuple):
    reference: Array
    span: Span
    problem: Problem
    noise: Array | None
    view: View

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
        solution = None if needs_spectrum else self._saved(record)
        solver = None if solution else build_solver(self.config["solver"])
        if self.model:
            self.model.predictor()  # a thread pool must be loaded to be limited
        # One thread, so that workers do not fight over cores, and neither scores nor times depend on their number.
        with limit_threads(1), threadpool_limits(1):
            try:
                case = self._pose(item)
                if solution is None:
                    solution, facts = self._solve(item, case, solver)
                    record = record if "sr" in record else record | facts | self._save_audio(item, case, solution)
            except InputError as error:
                scores = {name: [None, str(error)] for name in metrics}
            else:
                fetch = partial(_metric_input, case, solution, record)
                scores = {key: score for name, metric in metrics.items() for key, score in _score(name, metric, fetch)}
        kept = {key: score for key, score in record["scores"].items() if metric_of(key) not in metrics}
        return record | {"scores": kept | scores, "scored_by": record["scored_by"] | self.metric_digests}

    def _pose(self, item: Item) -> Case:
        config, recording = self.config, item.recording
        reference, sr = recording.load(config["dataset"]["sr"], config["dataset"]["max_seconds"])
        if not reference.any():
            raise InputError("The recording is silent.")
        span = Span(len(reference), sr, lambda: len(recording.load(sr)[0]) / sr)
        # Seeded by the sound, not by its name or its place in the list.
        rng = np.random.default_rng([config["seed"], int(_sound_digest(reference, sr), 16)])
        task = _with_files(build_task(config["task"]), item.files.get("task"), span)
        problem, noise, view = Posed(*task(reference.copy(), sr, build_stft(config["stft"], sr), rng))
        problem.stft.check_fits(problem.magnitude.shape)
        case = Case(reference, span, replace(problem, seed=config["seed"]), noise, view or View(reference, np.asarray))
        oracle = case.true_differences() if not self.model and config["model"].get("oracle") else None
        return case._replace(
            problem=(self.model.models() if self.model else load_models()).attach(case.problem, oracle)
        )

    def _saved(self, record: Record) -> Solution | None:
        if "audio" in record:
            with suppress(InputError):
                return Solution(read_audio(self.folder / record["audio"])[0], None, math.nan, [])
        return None

    def _solve(self, item: Item, case: Case, solver: Any) -> tuple[Solution, Record]:
        problem, span = case.problem, case.span
        facts = {"sr": span.sr, "duration": span.length / span.sr, "stft": describe_stft(problem.stft, problem.sr)}
        if isinstance(solver, ReadsFiles):  # its time was spent elsewhere
            solution = solve(_with_files(solver, item.files["solver"], span), problem, case.view, span)
            return solution, facts | {"changes": solution.changes}
        with collected_plans():  # which keeps them out of the log
            warm_up(solver, problem, self.identity)
        shared = self.model and SharedFirstStage(self.model.predictor(), self.model.key, self.cache)
        problem = replace(problem.models, first_stage=shared).attach(problem) if shared else problem
        with collected_plans() as plans:
            solution = solve(solver, problem, case.view, span)
        facts["seconds"] = solution.seconds + (shared.cost - shared.waited if shared else 0)
        if plans:
            facts["plan"] = plans[-1].as_record()
        if shared and any(plan.start == Start.MEL_MODEL for plan in plans):
            facts["model"] = "mel"
        elif shared and getattr(solver, "uses_first_stage", shared.cost > 0):
            facts["model"] = "linear"
        return solution, facts | {"changes": solution.changes}

    def _save_audio(self, item: Item, case: Case, solution: Solution) -> dict[str, str]:
        if not item.keeps_audio:
            return {}
        stem, sr = re.sub(r"[^A-Za-z0-9_-]+", "_", os.path.splitext(item.recording.name)[0])[-60:], case.span.sr
        estimate = self.folder / "audio" / f"{item.number:04d}-{stem}.wav"
        reference = self.references / f"{_sound_digest(case.reference, sr)}.wav"
        for path in (estimate, reference):
            mark_as_output(path.parent)
        write_audio(estimate, solution.estimate, sr)
        if not reference.exists():
            write_audio(reference, case.reference, sr)
        paths = {"audio": estimate, "reference": reference}
        return {key: Path(os.path.relpath(path, self.folder)).as_posix() for key, path in paths.items()}


def _with_files(part: Any, matches: list[Match] | None, span: Span) -> Callable[..., Any]:
    if matches is None:
        return part
    for reason in (match for match in matches if isinstance(match, str)):
        raise InputError(reason)
    return part.reading(matches, span)


def _sound_digest(signal: Array, sr: int) -> str:
    return hashlib.sha256(signal.tobytes() + str(sr).encode()).hexdigest()[:16]


def _metric_input(case: Case, solution: Solution, record: Record, name: str) -> Any:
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


def _score(name: str, metric: Callable[..., Any], fetch: Callable[[str], Any]) -> list[tuple[str, list[Any]]]:
    """Return (name, [value, note]) for each result of the metric, which gives a number or a mapping of them."""
    try:
        result = metric(fetch)
    except InputError as error:
        return [(name, [None, str(error)])]
    parts = {f"{name}/{key}": value for key, value in result.items()} if isinstance(result, Mapping) else {name: result}
    return [(key, _defined(value)) for key, value in parts.items()]


def _defined(value: Any) -> list[Any]:
    return [float(value), ""] if value is not None and math.isfinite(value) else [None, f"The metric returned {value}."]
