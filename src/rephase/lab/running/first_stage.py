"""A model's predictions, computed once for all the jobs of a sweep."""

import hashlib
import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filelock import FileLock

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences
from rephase.files import write_bytes
from rephase.lab.running.solving import now
from rephase.networks.predictors import Predictor
from rephase.solvers.problem import Problem

CACHE_FOLDER = ".first_stage"


class Cache(NamedTuple):
    """A folder of predictions. It evicts none: jobs read them in one order, so each would go before its next use."""

    folder: Path
    most_bytes: float

    def keep(self, path: Path, differences: PhaseDifferences, seconds: Array) -> None:
        content = _encoded(differences, seconds)
        with FileLock(self.folder / "size.lock"):
            if sum(stored.stat().st_size for stored in self.folder.glob("*.npz")) + len(content) <= self.most_bytes:
                write_bytes(path, content)


class SharedFirstStage:
    """A first stage behind the cache. Its calls took `waited` seconds, and would have taken `cost` without it."""

    def __init__(self, predictor: Predictor, model_key: str, cache: Cache | None) -> None:
        self._predictor, self._model_key, self._cache = predictor, model_key, cache
        self.waited, self.cost = np.zeros((2, 2))  # as `now` has them

    def __call__(self, problem: Problem) -> PhaseDifferences:
        started = now()
        self._predictor.check(problem.stft, problem.sr)
        differences, seconds = self._predict(problem) if self._cache is None else self._cached(problem, self._cache)
        self.waited += now() - started
        self.cost += seconds
        return differences

    def _predict(self, problem: Problem) -> tuple[PhaseDifferences, Array]:
        started = now()
        return self._predictor(problem), now() - started

    def _cached(self, problem: Problem, cache: Cache) -> tuple[PhaseDifferences, Array]:
        stft = problem.stft
        settings = self._model_key, stft.hop_length, stft.win_length, problem.mel is None, problem.seed
        arrays = problem.magnitude.T, stft.taps, problem.observed, problem.known
        key = hashlib.sha256(
            b"".join(array.tobytes() for array in arrays if array is not None) + repr(settings).encode()
        )
        path = cache.folder / f"{key.hexdigest()[:32]}.npz"
        cache.folder.mkdir(parents=True, exist_ok=True)
        with FileLock(cache.folder / f"{path.name[:2]}.lock"):  # a fixed number of locks, however many files
            try:
                return _load(path)
            except (OSError, KeyError, ValueError, zipfile.BadZipFile):
                differences, seconds = self._predict(problem)
                cache.keep(path, differences, seconds)
                return differences, seconds


def _encoded(differences: PhaseDifferences, seconds: Array) -> bytes:
    angles = {0: differences.time, **differences.frequency}
    confidences = {0: differences.time_confidence, **(differences.frequency_confidence or {})}
    arrays = {f"angle{hop}": array.T for hop, array in angles.items()}
    arrays |= {f"confidence{hop}": array.T for hop, array in confidences.items() if array is not None}
    file = io.BytesIO()
    np.savez(file, allow_pickle=False, times=seconds, **arrays)
    return file.getvalue()


def _load(path: Path) -> tuple[PhaseDifferences, Array]:
    with np.load(path) as arrays:
        angles, confidences = (
            {int(name.removeprefix(kind)): arrays[name].T for name in arrays if name.startswith(kind)}
            for kind in ("angle", "confidence")
        )
        time_angle, time_confidence = angles.pop(0), confidences.pop(0, None)
        return PhaseDifferences(time_angle, angles, time_confidence, confidences or None), arrays["times"]
