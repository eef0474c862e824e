"""`rephase listen analyze`: the statistics as a report, CSV files, and the papers' figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rephase.data.tables import write_table
from rephase.dsp.arrays import Array
from rephase.errors import InputError
from rephase.files import write_bytes
from rephase.lab.reporting import plots
from rephase.lab.reporting.pages import write_page
from rephase.lab.reporting.statistics import Estimate, estimate, p_value, paired_tests
from rephase.lab.reporting.summary import Table, verdict_table
from rephase.listening import analysis
from rephase.listening.answers import Sitting
from rephase.listening.protocols import PROTOCOLS, Protocol


def write_report(folder: Path, key: Mapping[str, Any], sittings: Sequence[Sitting], notes: Sequence[str]) -> Table:
    """Write report.html, figure.png and the CSV files in `folder`. Returns the main table."""
    if not sittings:
        raise InputError("No answers could be counted.")
    if (folder / "summary.csv").exists():
        raise InputError(f"{folder} holds a sweep's report. Choose another --out.")
    protocol = PROTOCOLS[key["protocol"]]
    table, tests, figures = (_preferences if key["protocol"] == "preference" else _grades)(folder, key, sittings)
    write_bytes(folder / "figure.png", figures[0])
    title = f"{protocol.title} test: {key['data']}"
    values = {
        "table": table,
        "tests": tests,
        "figures": figures,
        "problems": notes,
        "question": protocol.question,
    }
    write_page(
        folder / "report.html",
        "listening.html",
        title=title,
        listeners=[s.listener for s in sittings],
        **values,
    )
    return table


def _grades(
    folder: Path, key: Mapping[str, Any], sittings: Sequence[Sitting]
) -> tuple[Table, Table | None, list[bytes]]:
    protocol, ratings = PROTOCOLS[key["protocol"]], analysis.ratings(key, sittings)
    by_listener = analysis.listener_means(key, sittings)
    means = {method: estimate(values[~np.isnan(values)]) for method, values in by_listener.items()}
    grades = {method: np.array([row[3] for row in ratings if row[2] == method]) for method in means}
    tests = paired_tests(by_listener)
    write_table(folder / "ratings.csv", ["listener", "item", "method", "grade"], ratings)
    rows = [[method, mean.mean, mean.margin, mean.count, len(grades[method])] for method, mean in means.items()]
    write_table(folder / "means.csv", ["method", "mean", "ci95", "listeners", "ratings"], rows)
    test_rows = [[test.first, test.second, test.difference.mean, test.p, test.corrected] for test in tests]
    write_table(folder / "tests.csv", ["a", "b", "difference", "p", "p_holm"], test_rows)
    table = Table(
        ["Method", "Mean grade", "Listeners", "Ratings"],
        [[method, str(mean), str(mean.count), str(len(grades[method]))] for method, mean in means.items()],
        ["Each listener's grades are averaged first. The 95% interval is over listeners."],
    )
    figures = [_bars(means, protocol), _boxes(grades, protocol)]
    return (
        table,
        verdict_table(tests, higher_is_better=True),
        figures[::-1] if key["protocol"] == "bs1116" else figures,
    )


def _preferences(
    folder: Path, key: Mapping[str, Any], sittings: Sequence[Sitting]
) -> tuple[Table, Table | None, list[bytes]]:
    pairs = analysis.preferences(key, sittings)
    write_table(folder / "choices.csv", ["listener", "item", "a", "b", "preferred"], analysis.choices(key, sittings))
    rows = [[pair.first, pair.second, *pair.shares, pair.count, pair.p, pair.corrected] for pair in pairs]
    write_table(
        folder / "preferences.csv",
        ["a", "b", "share_a", "share_neither", "share_b", "trials", "p", "p_holm"],
        rows,
    )
    table = Table(
        ["A", "B", "Prefer A", "Neither", "Prefer B", "Trials", "p", "p (Holm)"],
        [
            [
                p.first,
                p.second,
                *(f"{share:.1%}" for share in p.shares),
                str(p.count),
                p_value(p.p),
                p_value(p.corrected),
            ]
            for p in pairs
        ],
        ["p is that of a paired t-test of each listener's shares for A and for B."],
        n_keys=2,
    )
    return table, None, [_shares(pairs)]


def _grade_axis(axes: Any, methods: Sequence[str], protocol: Protocol, title: str) -> None:
    axes.set_yticks(range(5, 0, -1), [f"{label}  {5 - index}" for index, label in enumerate(protocol.scale)])
    axes.set_xticks(range(len(methods)), methods, rotation=25, ha="right")
    axes.set(title=title, ylim=(0.9, 5.15), xlim=(-0.6, len(methods) - 0.4))
    axes.grid(axis="y")


def _bars(means: Mapping[str, Estimate], protocol: Protocol) -> bytes:
    with plots.panels(1, size=(2.5 + 0.7 * len(means), 3.2)) as grid:
        for index, mean in enumerate(means.values()):
            grid.axes[0].bar(index, mean.mean, 0.65, yerr=mean.margin, capsize=4, color=plots.colour(index))
        _grade_axis(grid.axes[0], list(means), protocol, f"{protocol.title}: mean and 95% interval")
    return grid.png


def _boxes(grades: Mapping[str, Array], protocol: Protocol) -> bytes:
    with plots.panels(1, size=(2.5 + 0.7 * len(grades), 3.2)) as grid:
        for index, values in enumerate(grades.values()):
            plots.box(grid.axes[0], values, index, "vertical")
        _grade_axis(grid.axes[0], list(grades), protocol, f"{protocol.title}: all grades")
    return grid.png


def _shares(pairs: Sequence[analysis.Preference]) -> bytes:
    names = [name for pair in pairs for name in (pair.first, pair.second)]
    with plots.panels(1, size=(5, 1.1 + 0.35 * len(pairs)), extra_width=2 * plots.label_width(names)) as grid:
        axes, shares = grid.axes[0], 100 * np.array([pair.shares for pair in pairs])
        styles = {"Prefer the left": "#56b4e9", "Neither": "#d9d9d9", "Prefer the right": "#e69f00"}
        for column, (label, colour) in enumerate(styles.items()):
            bars = axes.barh(
                range(len(pairs)),
                shares[:, column],
                0.7,
                shares[:, :column].sum(axis=1),
                color=colour,
                label=label,
            )
            axes.bar_label(
                bars,
                [f"{share:.0f}" if share >= 4 else "" for share in shares[:, column]],
                label_type="center",
            )
        axes.set_yticks(range(len(pairs)), [pair.first for pair in pairs])
        axes.secondary_yaxis("right").set_yticks(range(len(pairs)), [pair.second for pair in pairs])
        axes.set(xlim=(0, 100), xlabel="Share of trials (%)", ylim=(len(pairs) - 0.5, -0.5))
        grid.figure.legend(loc="outside upper center", ncols=3)
    return grid.png
