"""Derives the thresholds of `auto`'s verdict on the validation cases, and counts its errors on the test cases."""

import itertools
import logging
import sys

import joblib
import numpy as np
import pandas as pd
from common import parser, section
from scipy.optimize import minimize
from verdict_cases import RECORDINGS, Case, cases, half_overlap_cases

from rephase import Problem
from rephase.files import write_text
from rephase.networks.predictors import load_models
from rephase.pipeline import pose
from rephase.pipeline.decode import decode
from rephase.pipeline.describe import describe
from rephase.solvers.auto import grids, observed_phase, verdicts
from rephase.solvers.auto.planning import Request, make_plan

RULES = {"linear": verdicts.LINEAR, "mel": verdicts.MEL}
HALF = "square-root Hann"
MARGIN_DB = 12  # between the most consistent masked or noisy pair, and what counts as a signal's own
GRAIN_MARGIN_DB = 2
HARMLESS_DB = -28  # iterations hardly harm a damaged magnitude that fits so well, and an exact chirp looks like one


def problem_of(case: Case) -> Problem:
    spectrogram = decode(case.array, describe(case.preset, {}))
    problem = pose.problem_of(spectrogram, spectrogram.clips[0], observed=case.observed)
    return load_models().attach(grids.with_less_padding(problem))


def input_of(problem: Problem) -> str:
    if problem.observed is not None or problem.mel is not None:
        return "mel" if problem.observed is None else "with a phase"
    return "linear" if verdicts.linear_rule(problem.stft) is verdicts.LINEAR else HALF


def measure(case: Case) -> dict[str, object]:
    """Every measurement, also those that a verdict would skip."""
    problem = problem_of(case)
    found: dict[str, object] = {"kind": case.kind, "group": case.group, "name": case.name, "input": input_of(problem)}
    if case.observed is not None:
        found["inconsistency_db"] = 10 * np.log10(observed_phase.inconsistency(problem))
        return found | {"remaining_db": verdicts.remaining_db(problem)}
    if problem.mel is not None:
        rule, measured = verdicts.MEL, verdicts.MelMeasurements(problem)
    else:
        rule, measured = verdicts.LINEAR, verdicts.LinearMeasurements(problem, problem.models.restorer())
        if not measured.patches:
            return found | {"input": "too short"}
    return found | {name: getattr(measured, name) for name in (*rule.screens, *rule.weights)}


def fit_rule(table: pd.DataFrame, used: verdicts.Rule) -> verdicts.Rule:
    """Fit the rule's numbers anew, with the same weight for the exact, the predicted and the damaged cases."""
    # The first screen lies a quarter of the way from the typical exact case to the nearest inexact one.
    (first, _), is_exact = used.screens, table.kind == "exact"
    typical, nearest = table[first][is_exact].median(), table[first][~is_exact].min()
    screens = {first: round(typical + (nearest - typical) / 4, 2)}
    screens["grain_db"] = round(table.grain_db[~is_exact].min() - GRAIN_MARGIN_DB)
    table = table[table.grain_db >= screens["grain_db"]]
    is_exact = table.kind == "exact"
    table = table[is_exact | (table.input == "mel") | (table.misfit_db > HARMLESS_DB)]
    is_exact, shares = table.kind == "exact", 1 / table.groupby("kind").kind.transform("size")
    features = table[list(used.weights)]
    centred = np.column_stack([features - features.mean(), np.ones(len(table))])

    def loss(coefficients: np.ndarray) -> float:
        return shares @ np.logaddexp(0, np.where(is_exact, 1, -1) * (centred @ coefficients))

    coefficients = minimize(loss, np.zeros(centred.shape[1])).x
    *weights, bias = coefficients / coefficients[0]
    weights = np.round(weights, 2)
    # An exact input without iterations may lose to librosa. So all of them pass, if no real prediction then does.
    scores = features @ weights
    highest = scores[is_exact & (table[first] >= screens[first])].max() + 0.1
    threshold = highest if highest < scores[table.kind == "predicted"].min() else features.mean() @ weights - bias
    return used._replace(
        weights=dict(zip(features, weights, strict=True)),
        threshold=round(threshold, 1),
        screens=screens,
    )


def threshold_at_half(table: pd.DataFrame) -> float:
    """Return the lowest threshold of the linear rule under which all whole recordings pass as exact."""
    rule = verdicts.LINEAR
    table = table[(table.input == HALF) & (table.kind == "exact") & table.group.isin(RECORDINGS["val"])]
    table = table[(table[list(rule.screens)] >= pd.Series(rule.screens)).all(axis=1)]
    return round(float((table[list(rule.weights)] @ pd.Series(rule.weights)).max()) + 0.1, 1)


def numbers_of(rule: verdicts.Rule) -> dict[str, float]:
    weights = {f"weight of {name}": weight for name, weight in rule.weights.items()}
    return {
        **{f"screen, on {name}": limit for name, limit in rule.screens.items()},
        **weights,
        "threshold": rule.threshold,
    }


def threshold_table(table: pd.DataFrame) -> tuple[str, bool]:
    """Return the table, and whether the thresholds in use are the derived ones."""
    rows = []
    for name, rule in RULES.items():
        derived = numbers_of(fit_rule(table[table.input == name], rule))
        rows += [[name, key, derived[key], used] for key, used in numbers_of(rule).items()]
    rows.append([HALF, "threshold", threshold_at_half(table), verdicts.SQRT_HANN_AT_HALF.threshold])
    pairs = table[table.input == "with a phase"]
    exact, masked = (pairs.remaining_db[(pairs.kind == "exact") == each] for each in (True, False))
    midway, lowest = round((exact.max() + masked.min()) / 2, 1), round(pairs.inconsistency_db.min() - MARGIN_DB)
    rows.append(["with a phase", "remaining_db", midway, verdicts.MOST_REMAINING_DB])
    rows.append(["with a phase", "inconsistency_db", lowest, verdicts.MOST_INCONSISTENCY_DB])
    text = section(f"Thresholds from {len(table):,} validation cases", ["Input", "Name", "Derived", "In use"], rows, 2)
    return text, all(np.isclose(derived, used, rtol=0.05, atol=0.015) for *_, derived, used in rows)


def judge(case: Case) -> dict[str, object]:
    problem = problem_of(case)
    is_wrong = make_plan(problem, Request()).verdict.is_exact != (case.kind == "exact")
    given = input_of(problem)
    return {"kind": case.kind, "group": case.group, "name": case.name, "input": given, "is_wrong": is_wrong}


def error_table(table: pd.DataFrame) -> str:
    def row(kind: str, group: str, part: pd.DataFrame) -> list[str]:
        errors = (part.is_wrong[part.input == each] for each in inputs)
        cells = [f"{each.sum()} of {len(each)}" if len(each) else "" for each in errors]
        return [kind, group, *cells, f"{1 - part.is_wrong.mean():.1%}"]

    inputs, rows = ("linear", HALF, "mel", "with a phase"), []
    for kind in ("exact", "predicted", "damaged"):
        part = table[table.kind == kind]
        rows += [row(kind, *each) for each in part.groupby("group", sort=False)] + [row(kind, "all", part)]
    header = ["Truth", "Cases", *(name[0].upper() + name[1:] for name in inputs), "Right"]
    return section("Wrong verdicts on the test cases", header, rows, n_keys=2)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--splits", nargs="+", choices=("val", "test"), default=["val", "test"])
    arguments.add_argument("--workers", type=int, default=-1)
    given = arguments.parse_args()
    logging.getLogger("rephase").setLevel(logging.ERROR)  # the manifest lists only some folders
    is_current = True
    for split in given.splits:
        found = itertools.chain(cases(given.audio, split), half_overlap_cases(given.audio, split))
        calls = (joblib.delayed(measure if split == "val" else judge)(case) for case in found)
        table = pd.DataFrame(joblib.Parallel(given.workers)(calls))
        write_text(given.out / f"verdicts_{split}.csv", table.to_csv(index=False))
        text, is_current = threshold_table(table) if split == "val" else (error_table(table), is_current)
        write_text(given.out / f"verdicts_{split}.md", text)
    sys.exit(0 if is_current else "Copy the derived thresholds to rephase/solvers/auto/verdicts.py.")


if __name__ == "__main__":
    main()
