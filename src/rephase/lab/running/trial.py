"""One recording through one job: task, solver, metrics. This is what a worker process runs."""

import hashlib
import math
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rephase.data.audio import mark_as_output, write_audio
from rephase.data.recording import Recording
from rephase.dsp.arrays import Array, phasor
from rephase.dsp.differences import phase_differences
from rephase.dsp.threads import limit_threads
from rephase.errors import InputError
from rephase.lab.components import allow_imports_from, build_metric, build_solver
from rephase.lab.config import Config, build_stft, instantiate, without
from rephase.lab.running.first_stage import SharedFirstStage
from rephase.lab.tasks import Posed
from rephase.networks.predictors import load_mel_model, load_predictor, load_restorer
from rephase.solvers.base import Solver, checked_phase
from rephase.solvers.problem import Problem

_WARM_UP_FRAMES = 24
_warmed_up: set[str] = set()


@dataclass(frozen=True)
class Trial:
    config: Config
    import_folders: list[str]
    model_digest: str
    folder: Path
    references: Path
    cache: Path | None

    def __call__(self, index: int, recording: Recording, keeps_audio: bool) -> dict[str, Any]:
        """The item's record. A file that cannot be used gets the reason in place of each score."""
        allow_imports_from(self.import_folders)
        record: dict[str, Any] = {
            "item": recording.name,
            "labels": {k: str(v) for k, v in recording.labels.items()},
        }
        metrics = {name: build_metric(node) for name, node in self.config["metric"].items()}
        # One thread, so that workers do not fight over cores, and neither scores nor times depend on their number.
        with limit_threads(1), threadpool_limits(1):
            try:
                inputs = self._solve(recording)
            except InputError as error:
                return {**record, "scores": {name: [None, str(error)] for name in metrics}}
            record["scores"] = {
                key: score for name, metric in metrics.items() for key, score in _score(name, metric, inputs)
            }
        record |= {
            "sr": inputs["sr"],
            "duration": inputs["length"] / inputs["sr"],
            "seconds": inputs["seconds"],
        }
        return record | (self._save_audio(index, recording.name, inputs) if keeps_audio else {})

    def _solve(self, recording: Recording) -> dict[str, Any]:
        """The metrics' inputs. Those that take time are functions."""
        config = self.config
        reference, sr = recording.load(config["dataset"]["sr"], config["dataset"]["max_seconds"])
        if not reference.any():
            raise InputError("The recording is silent.")
        stft = build_stft(config["stft"], sr)
        # Seeded by the sound, not by its name or its place in the list.
        rng = np.random.default_rng([config["seed"], int(_sound_digest(reference, sr), 16)])
        problem, noise, view = Posed(*instantiate(without(config["task"], "name"))(reference.copy(), sr, stft, rng))
        stft, (signal, to_reference) = problem.stft, view or (reference, np.asarray)
        stft.check_fits(problem.magnitude.shape)

        def true_differences() -> Any:
            return phase_differences(stft.forward(signal), range(1, min(9, stft.n_bins)))

        first_stage: Any = None
        if config["model"].get("oracle"):
            first_stage = true_differences()
        elif self.model_digest:
            first_stage = load_predictor(config["model"]["path"])
        restorer = partial(load_restorer, config["model"].get("path"), bool(config["model"].get("oracle")))
        problem = replace(problem, seed=config["seed"], first_stage=first_stage, restorer=restorer)
        if problem.mel is not None and self.model_digest:
            problem = replace(problem, mel_model=load_mel_model(config["model"]["path"]))
        solver = build_solver(config["solver"])
        self._warm_up(solver, problem)
        shared = SharedFirstStage(first_stage, self.model_digest, self.cache)
        problem = replace(problem, first_stage=shared if self.model_digest else first_stage)
        started = time.perf_counter()
        spectrum = _spectrum(solver, problem)
        estimate = to_reference(stft.synthesise(spectrum, len(signal)))
        seconds = time.perf_counter() - started - shared.waited + shared.cost
        return {
            **{
                "reference": reference,
                "estimate": estimate,
                "sr": sr,
                "stft": stft,
                "length": len(reference),
            },
            **{"spectrum": spectrum, "span": len(signal), "noise": noise, "seconds": seconds},
            **{"true_differences": true_differences, "differences": lambda: problem.differences},
        }

    def _warm_up(self, solver: Any, problem: Problem) -> None:
        """Load the kernels, so that the first file's time does not include that."""
        key = repr((self.config["solver"], self.model_digest))
        if isinstance(solver, Solver) and key not in _warmed_up:
            with suppress(InputError):
                solver.spectrum(problem.excerpt(0, min(_WARM_UP_FRAMES, problem.magnitude.shape[1])))
                _warmed_up.add(key)

    def _save_audio(self, index: int, name: str, inputs: Mapping[str, Any]) -> dict[str, str]:
        stem = re.sub(r"[^A-Za-z0-9_-]+", "_", os.path.splitext(name)[0])[-60:]
        estimate = self.folder / "audio" / f"{index:04d}-{stem}.wav"
        reference = self.references / f"{_sound_digest(inputs['reference'], inputs['sr'])}.wav"
        for path in (estimate, reference):
            mark_as_output(path.parent)
        write_audio(estimate, inputs["estimate"], inputs["sr"])
        if not reference.exists():
            write_audio(reference, inputs["reference"], inputs["sr"])
        paths = {"audio": estimate, "reference": reference}
        return {key: Path(os.path.relpath(path, self.folder)).as_posix() for key, path in paths.items()}


def _sound_digest(signal: Array, sr: int) -> str:
    return hashlib.sha256(signal.tobytes() + str(sr).encode()).hexdigest()[:16]


def _spectrum(solver: Callable[[Problem], Any], problem: Problem) -> Array:
    if isinstance(solver, Solver):
        return solver.spectrum(problem)
    magnitude = problem.magnitude.copy()
    return magnitude * phasor(checked_phase(solver(problem), "The solver's phase", magnitude.shape))


def _score(name: str, metric: Callable[..., Any], inputs: Mapping[str, Any]) -> list[tuple[str, list[Any]]]:
    """(name, [value, note]) for each of the metric's results. It may return one number, or a mapping of them."""
    try:
        result = metric(lambda key: inputs[key]() if callable(inputs[key]) else inputs[key])
    except InputError as error:
        return [(name, [None, str(error)])]
    parts = {f"{name}/{key}": value for key, value in result.items()} if isinstance(result, Mapping) else {name: result}
    return [
        (
            key,
            [float(value), ""]
            if value is not None and math.isfinite(value)
            else [None, f"The metric returned {value}."],
        )
        for key, value in parts.items()
    ]
