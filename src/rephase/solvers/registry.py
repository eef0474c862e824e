"""The methods by name. A method's module is imported only when it is used."""

import dataclasses
import importlib
from collections.abc import Mapping
from typing import Any

from rephase.errors import check_choice, unknown

_CLASSES = {
    "auto": "auto.Auto",
    "gla": "projection.griffin_lim.GLA",
    "fgla": "projection.griffin_lim.FastGLA",
    "agla": "projection.griffin_lim.AcceleratedGLA",
    "admm": "projection.admm.ADMM",
    "raar": "projection.raar.RAAR",
    "difference_map": "projection.difference_map.DifferenceMap",
    "legla": "projection.legla.LeGLA",
    "pghi": "one_pass.pghi.PGHI",
    "rtpghi": "one_pass.rtpghi.RTPGHI",
    "spsi": "one_pass.spsi.SPSI",
    "rtisi": "framewise.rtisi.RTISI",
    "rtisi_la": "framewise.rtisi.RTISILookAhead",
    "abdelmalek": "framewise.abdelmalek.Abdelmalek",
    "ls": "second_stage.least_squares.LS",
    "wls": "second_stage.least_squares.WLS",
    "avg": "second_stage.average.Average",
    "mln": "second_stage.newton.MLN",
    "mlc": "second_stage.likelihood.MLC",
    "ml_ifpd": "second_stage.likelihood.MLIFPD",
    "ml_confidence": "second_stage.confidence.MLConfidence",
    "pu": "observed.unwrapping.PhaseUnwrapping",
    "riemannian": "observed.riemannian.Riemannian",
    "misi": "observed.misi.MISI",
    "flip": "observed.flip.Flip",
    "stftpi": "observed.harmonic.STFTPI",
    "hosoda": "observed.harmonic.Hosoda",
    "network": "given.FromNetwork",
}


def names() -> list[str]:
    """Return the methods that work without a trained model of the caller's, which are all but `network`."""
    return [name for name in _CLASSES if name != "network"]


def target(name: str) -> str:
    check_choice("method", name, _CLASSES)
    return f"rephase.solvers.{_CLASSES[name]}"


def solver_class(name: str) -> Any:
    module, _, class_name = target(name).rpartition(".")
    return getattr(importlib.import_module(module), class_name)


def create(name: str, options: Mapping[str, Any], other_keywords: tuple[str, ...] = ()) -> Any:
    """The solver with these options. A misspelt one is compared with `other_keywords` too."""
    return with_options(solver_class(name), name, options, other_keywords)


def with_options(solver: Any, name: str, options: Mapping[str, Any], other_keywords: tuple[str, ...]) -> Any:
    fields = [field.name for field in dataclasses.fields(solver)]
    for option in options.keys() - fields:
        raise unknown(f"option of {name}:", option, [*fields, *other_keywords])
    return solver(**options)
