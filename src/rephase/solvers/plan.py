"""What `auto` decided for one problem, and the log in which the caller reads it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from rephase.dsp.arrays import Array

log = logging.getLogger("rephase.auto")

STATED = "stated by the caller"  # the reason for what was not measured


class Start(StrEnum):
    """Where the first estimate comes from."""

    SILENCE = "silence"
    INIT = "init"
    OBSERVED = "the observed phase"
    PGHI = "PGHI"
    FIRST_STAGE = "the first stage"
    LOUD_BINS = "the first stage on the loud bins"
    RESTORER = "the restorer"
    RESTORER_AND_OBSERVED = "the restorer with the observed phase"
    TAIL_MODEL = "the tail model"
    MEL_MODEL = "the mel model"


class Iteration(StrEnum):
    """What refines the first estimate."""

    ACCELERATED = "accelerated Griffin-Lim"
    TETHERED = "tethered Griffin-Lim"
    MEL_FIT = "Griffin-Lim on the mel bands"
    MEAN_FREE = "RAAR on mean-free frames"
    MISI = "MISI"


@dataclass(frozen=True)
class Verdict:
    """Whether the spectrogram is that of some signal, by these `measurements` or for another `reason`."""

    is_exact: bool
    reason: str = ""
    measurements: Mapping[str, float] = field(default_factory=dict)

    def __str__(self) -> str:
        numbers = [_LABELS[name].format(value) for name, value in self.measurements.items()]
        return f"taken as {'exact' if self.is_exact else 'not exact'} ({self.reason or ', '.join(numbers)})"


_LABELS = {
    "error_db": "estimated error {:.2f} dB",
    "excess_db": "{:.1f} dB above a control's",
    "logit": "log odds {:.1f}",
    "misfit_db": "trial misfit {:.1f} dB",
    "flatness_db": "flatness {:.0f} dB",
    "grain_db": "grain {:.0f} dB",
    "inconsistency_db": "inconsistency {:.0f} dB",
    "remaining_db": "remaining inconsistency {:.1f} dB",
}


@dataclass(frozen=True)
class Plan:
    """The verdict, and the route that follows from it: a start, and `n_iter` iterations.

    `diffuses` and `fill_share` are the steps of `high_band`. `grouping` says which problems it is solved with, and
    `item` is its index in a batch. `estimate` (time, frequency) is the start, if the verdict needed it.
    """

    verdict: Verdict
    start: Start
    iteration: Iteration
    n_iter: int
    diffuses: bool = False
    fill_share: float = 0.0
    low_band_iterations: int = 0
    grouping: str = ""
    item: tuple[int, ...] = ()
    estimate: Array | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        item = f"item {', '.join(map(str, self.item))}: " if self.item else ""
        iterations = f"{self.n_iter} iteration{'s' * (self.n_iter > 1)} of {self.iteration}"
        start = f"{self.start} with noise in the high bands" if self.diffuses else self.start
        fill = "; filled above the last band" if self.fill_share else ""
        start = f"{self.grouping}; {start}" if self.grouping else start
        start += ", RAAR on the low band" if self.low_band_iterations else ""
        return f"{item}{self.verdict}; {start}, then {iterations if self.n_iter else 'no iterations'}{fill}"

    def as_record(self) -> dict[str, Any]:
        """Return the plan as job.json holds it."""
        verdict = {"exact": self.verdict.is_exact, "reason": self.verdict.reason, **self.verdict.measurements}
        return verdict | {
            "start": self.start.name.lower(),
            "iteration": self.iteration.name.lower(),
            "n_iter": self.n_iter,
            "diffused": self.diffuses,
            "filled": bool(self.fill_share),
            "together": bool(self.grouping),
        }


@contextmanager
def collected_plans() -> Iterator[list[Plan]]:
    """Within this, the plans that would be logged go to the list instead, from every thread."""
    plans: list[Plan] = []

    def collect(record: logging.LogRecord) -> bool:
        plans.extend(argument for argument in record.args or () if isinstance(argument, Plan))
        return False

    level = log.level
    log.addFilter(collect)
    log.setLevel(logging.INFO)
    try:
        yield plans
    finally:
        log.setLevel(level)
        log.removeFilter(collect)
