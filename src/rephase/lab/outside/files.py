"""`solver=files`: the waveforms that another system made."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from rephase.data.audio import AUDIO_SUFFIXES
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.lab.outside.matching import Match, Span, match_files
from rephase.solvers.problem import Problem


@dataclass(frozen=True)
class Files:
    """Stands in a solver's place, and gives each recording's file under `root`, whatever the problem."""

    root: str | None = None
    suffix: str = ""
    uses_first_stage: ClassVar[bool] = False

    def find(self, names: Sequence[str]) -> list[list[Match]]:
        return [match_files("solver.root", self.root, AUDIO_SUFFIXES, names, self.suffix)]

    def reading(self, paths: Sequence[Path], span: Span) -> Callable[[Problem], tuple[Array, int]]:
        return lambda problem: span.read("The waveform", paths[0])

    def __call__(self, problem: Problem) -> Array:
        raise InputError("solver=files solves nothing itself. It works only as a job's solver.")
