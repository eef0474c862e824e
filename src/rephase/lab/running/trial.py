"""One recording through one job: task, solver, metrics. This is what a worker process runs."""

import math
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rephase.data.audio import mark_as_output, read_channels, write_audio
from rephase.dsp.threads import limit_threads
from rephase.errors import InputError, SetupError
from rephase.lab.components import allow_imports_from, build_metric, build_solver
from rephase.lab.config import Config
from rephase.lab.outside.files import ReadsFiles, Span
from rephase.lab.reporting.results import metric_of
from rephase.lab.running.cases import Case, Item, Record, pose, sound_digest, with_files
from rephase.lab.running.first_stage import Cache, SharedFirstStage
from rephase.lab.running.matching import matched
from rephase.lab.running.models import Model
from rephase.lab.running.solving import Outcome, processor, solve, solve_together, warm_up
from rephase.pipeline.pose import is_stereo
from rephase.solvers.auto import Auto
from rephase.solvers.base import Solver
from rephase.solvers.causal import latency
from rephase.solvers.observed.misi import MISI
from rephase.solvers.plan import Start, collected_plans
from rephase.solvers.problem import Group

_UNHEARD_SECONDS = 0.05  # too short for a word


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
        outcomes = None if needs_spectrum else self._saved(record)
        solver = None if outcomes else build_solver(self.config["solver"])
        if self.model:
            self.model.predictor()  # a thread pool must be loaded to be limited
        # One thread, so that workers do not fight over cores, and neither scores nor times depend on their number.
        # A user's solver may call the library, whose plans would fill the log.
        with limit_threads(1), threadpool_limits(1), collected_plans():
            try:
                cases, facts = pose(item, self.config, self.model)
                if outcomes is None:
                    outcomes, of_the_solver = self._solve(item, cases, solver)
                    outcomes = self._matched(cases, outcomes)
                    if "sr" not in record:
                        record = record | facts | of_the_solver | self._save_audio(item, cases, outcomes)
            except InputError as error:
                scores = {name: [None, str(error)] for name in metrics}
            else:
                scores = {}
                for name, metric in metrics.items():
                    scores |= score(name, metric, fetchers(cases, outcomes, record, nodes[name]["inputs"]))
        kept = {key: score for key, score in record["scores"].items() if metric_of(key) not in metrics}
        return record | {"scores": kept | scores, "scored_by": record["scored_by"] | self.metric_digests}

    def _saved(self, record: Record) -> list[Outcome] | None:
        if "audio" in record:
            with suppress(InputError):
                return [
                    Outcome(channel, None, np.zeros(2), [])
                    for channel in read_channels(self.folder / record["audio"])[0]
                ]
        return None

    def _solve(self, item: Item, cases: list[Case], solver: Any) -> tuple[list[Outcome], Record]:
        if isinstance(solver, ReadsFiles):  # its time was spent elsewhere
            files = item.files["solver"]
            outcomes = [
                solve(with_files(solver, files, case.span), case.problem, case.view, case.span) for case in cases
            ]
            return outcomes, {"changes": outcomes[0].changes}
        warm_up(solver, cases[0].problem, self.identity)
        shared = self.model and SharedFirstStage(self.model.predictor(), self.model.key, self.cache)
        if shared:
            cases = [
                case._replace(problem=replace(case.problem.models, first_stage=shared).attach(case.problem))
                for case in cases
            ]
        outcomes = self._outcomes(solver, cases)
        plans = [outcome.plan for outcome in outcomes if outcome.plan]
        spent = np.sum([outcome.seconds for outcome in outcomes], axis=0) + (
            shared.cost - shared.waited if shared else 0
        )
        times = dict(zip(("seconds", "cpu_seconds"), spent.tolist(), strict=True))
        facts: Record = {**times, "cpu": processor(), "changes": outcomes[0].changes}
        if hasattr(solver, "frames_ahead"):
            problem = cases[0].problem
            facts["latency"] = (
                latency(problem.stft, solver.frames_ahead(problem)) * cases[0].span.sr / (problem.sr or 1)
            )
        if plans:
            facts["plan"] = plans[0].as_record()
        if shared and any(plan.start == Start.MEL_MODEL for plan in plans):
            facts["model"] = "mel"
        elif shared and any(plan.start == Start.TAIL_MODEL for plan in plans):
            facts["model"] = "tail"
        elif shared and getattr(solver, "uses_first_stage", bool(shared.cost.any())):
            facts["model"] = "linear"
        return outcomes, facts

    def _outcomes(self, solver: Any, cases: list[Case]) -> list[Outcome]:
        # The other solvers are baselines, and run on each channel as published unless the config says otherwise.
        are_channels = getattr(solver, "seeks_channels", False)
        if len(cases) > 1 and not cases[0].sources and is_stereo(self.config["stereo"], solver, are_channels):
            if not isinstance(solver, Solver):
                raise InputError("stereo=true needs one of rephase's methods. Your own solver gets each channel alone.")
            return solve_together(solver, Group(tuple(case.problem for case in cases)), [case.view for case in cases])
        return [_solve_one(solver, case) for case in cases]

    def _matched(self, cases: list[Case], outcomes: list[Outcome]) -> list[Outcome]:
        if not self.config["match"]:
            return outcomes
        signals = np.stack([case.reference for case in cases]), np.stack([outcome.estimate for outcome in outcomes])
        sounds = matched(*signals, cases[0].span.sr, self.config["match"])
        return [outcome._replace(estimate=sound) for outcome, sound in zip(outcomes, sounds, strict=True)]

    def _save_audio(self, item: Item, cases: list[Case], outcomes: list[Outcome]) -> dict[str, str]:
        if not item.keeps_audio:
            return {}
        stem, sr = re.sub(r"[^A-Za-z0-9_-]+", "_", os.path.splitext(item.recording.name)[0])[-60:], cases[0].span.sr
        references = np.stack([case.reference for case in cases])
        estimate = self.folder / "audio" / f"{item.number:04d}-{stem}.wav"
        reference = self.references / f"{sound_digest(references, sr)}.wav"
        for path in (estimate, reference):
            mark_as_output(path.parent)
        write_audio(estimate, np.stack([outcome.estimate for outcome in outcomes]), sr)
        if not reference.exists():
            write_audio(reference, references, sr)
        paths = {"audio": estimate, "reference": reference}
        return {key: Path(os.path.relpath(path, self.folder)).as_posix() for key, path in paths.items()}


def _solve_one(solver: Any, case: Case) -> Outcome:
    if case.sources is None or not isinstance(solver, Auto | MISI):
        return solve(solver, case.problem, case.view, case.span)
    others = (case.problem.models.attach(source) for source in case.sources.problems[1:])
    return solve_together(solver, replace(case.sources, problems=(case.problem, *others)), [case.view])[0]


def fetchers(
    cases: list[Case], outcomes: list[Outcome], record: Record, inputs: list[str]
) -> list[Callable[[str], Any]]:
    """Return a function that gives a metric's inputs, for each channel that sounds. One, if it takes all at once."""
    whole = {
        "reference_channels": [case.reference for case in cases],
        "estimate_channels": [outcome.estimate for outcome in outcomes],
    }
    pairs = [pair for pair in zip(cases, outcomes, strict=True) if pair[0].reference.any()]
    return [
        partial(_metric_input, *pair, record, whole) for pair in (pairs[:1] if whole.keys() & set(inputs) else pairs)
    ]


def _metric_input(case: Case, outcome: Outcome, record: Record, whole: Record, name: str) -> Any:
    if name in whole:
        return np.stack(whole[name])
    if name.partition(".")[0] == "labels":
        return _labels(record["labels"], name.partition(".")[2], case.span)
    if name == "true_differences":
        return case.true_differences()
    if name == "differences":
        return case.predicted_differences()
    if name == "spectrum" and outcome.spectrum is None:
        raise InputError("This metric needs a solver's complex spectrogram, and this solver gives a waveform.")
    if name == "seconds" and name not in record:
        raise InputError("The time that an outside system took is not known.")
    if name == "latency" and name not in record:
        raise InputError("This solver needs the whole spectrogram, so it has no latency.")
    sounds = {"reference": case.reference, "estimate": outcome.estimate, "noise": case.noise}
    sizes = {"sr": case.span.sr, "length": case.span.length, "span": len(case.view.signal), "stft": case.problem.stft}
    return {
        **sounds,
        **sizes,
        "spectrum": outcome.spectrum,
        **{key: record.get(key) for key in ("seconds", "latency")},
    }[name]


def _labels(labels: Mapping[str, str], name: str, span: Span) -> Any:
    """Return the label of this name, or for "" all of them. A transcript holds only for the whole recording."""
    is_cut = "transcript" in labels and span.whole_seconds() > span.length / span.sr + _UNHEARD_SECONDS
    usable = {key: value for key, value in labels.items() if not (is_cut and key == "transcript")}
    if name == "transcript" and is_cut:
        raise InputError("The transcript is of the whole recording, and only its start was scored.")
    if name and not usable.get(name):
        raise InputError(f"The recording has no label {name!r}. A folder's manifest.csv can have it as a column.")
    return usable[name] if name else usable


def score(name: str, metric: Callable[..., Any], channels: list[Callable[[str], Any]]) -> dict[str, list[Any]]:
    """Return [value, note] for each result of the metric, a number or a mapping of them, as a mean over channels."""
    try:
        results = [metric(fetch) for fetch in channels]
    except SetupError:
        raise
    except InputError as error:
        return {name: [None, str(error)]}
    if not isinstance(results[0], Mapping):
        return {name: _mean_and_note(results)}
    return {f"{name}/{key}": _mean_and_note([result[key] for result in results]) for key in results[0]}


def _mean_and_note(values: list[Any]) -> list[Any]:
    for value in values:
        if value is None or not math.isfinite(value):
            return [None, f"The metric returned {value}."]
    return [sum(map(float, values)) / len(values), ""]
