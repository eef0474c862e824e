"""The experiments, as their YAML files describe them."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import yaml

from rephase.errors import InputError, unknown
from rephase.lab.config import packaged_folder

TRAINED = "TRAINED"  # in an experiment's overrides: the path of the paper's trained first stage


@dataclass(frozen=True)
class Part:
    """One of the paper's test sets, and what can stand in for it. Overrides are separated by spaces."""

    label: str
    corpus: str | None = None
    overrides: str = ""
    synthetic: str = ""
    subfolder: str | None = None
    labels: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Paper:
    name: str
    citation: str
    overrides: str
    parts: dict[str, Part]
    not_measured: dict[str, str]
    groups: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    training: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Experiment:
    name: str
    paper: Paper
    title: str
    parts: list[str]
    metrics: list[str]
    sweep: list[dict[str, dict[Any, str]]]
    rows: list[str]
    columns: list[str]
    overrides: str = ""
    where: dict[str, Any] = field(default_factory=dict)
    show: list[str] | None = None
    intervals: bool = False
    medians: bool = False
    paired_tests: str | None = None
    published: dict[str, Any] = field(default_factory=dict)
    claims: list[dict[str, Any]] = field(default_factory=list)
    figure: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def needs_model(self) -> bool:
        return any(TRAINED in override for _, overrides in self.points() for override in overrides)

    @property
    def fields(self) -> set[str]:
        """The fields by which its table and its claims choose or group files."""
        selections = (claim.get(key, ()) for claim in self.claims for key in ("each", "where", "better"))
        of_claims = (name for selection in selections for name in selection if isinstance(name, str))
        return {*self.rows, *self.columns, *self.where, *of_claims}

    def points(self) -> Iterator[tuple[dict[str, str], list[str]]]:
        """Yield each point of the sweep's grids: its label on every axis, and its overrides."""
        for grid in self.sweep:
            for choices in itertools.product(*(axis.items() for axis in grid.values())):
                labels = {name: str(label) for name, (label, _) in zip(grid, choices, strict=True)}
                yield labels, " ".join(overrides for _, overrides in choices).split()


@cache
def experiments() -> dict[str, Experiment]:
    found = {}
    for paper_file in sorted(packaged_folder("experiments").glob("*/paper.yaml")):
        content = yaml.safe_load(paper_file.read_bytes())
        parts = {name: Part(**part) for name, part in content.pop("parts").items()}
        paper = Paper(paper_file.parent.name, parts=parts, **content)
        for path in sorted(paper_file.parent.glob("*.yaml"), key=lambda path: order(path.stem)):
            if path != paper_file:
                name = f"{paper.name}_{path.stem}"
                # Published values are read as text, since their trailing zeros tell how they were rounded.
                published = yaml.load(path.read_bytes(), yaml.BaseLoader).get("published", {})
                found[name] = Experiment(name, paper, **yaml.safe_load(path.read_bytes()) | {"published": published})
    return found


def papers() -> dict[str, Paper]:
    return {experiment.paper.name: experiment.paper for experiment in experiments().values()}


def order(name: str) -> tuple[bool, int]:
    """Return a sort key that puts tables before figures, each by number."""
    return name.startswith("fig"), int(re.sub(r"\D", "", name) or 0)


def select(name: str) -> list[Experiment]:
    """Return the experiments that `name` means: one, those of a paper (with or without the year), or `all`."""
    wanted = name.lower().replace("/", "_").replace("-", "_")
    chosen = [
        experiment
        for full_name, experiment in experiments().items()
        for known in ("all", full_name, experiment.paper.name)
        if wanted in (known, re.sub(r"\d{4}", "", known))
    ]
    if chosen:
        return chosen
    for paper in papers().values():
        if reason := paper.not_measured.get(wanted.removeprefix(f"{paper.name}_")):
            raise InputError(f"{name} has nothing to run. {reason}")
    raise unknown("experiment", name, ["all", *papers(), *experiments()])
