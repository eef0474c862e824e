"""`rephase listen analyze`: the statistics as a report, CSV files, and the papers' figures."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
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
from rephase.listening.design import PROTOCOLS, Protocol

_WIDTH = 3.8  # inches, however many methods there are, so that the text is readable on a phone
_LINE = 50  # characters across a figure
_BAR = 0.6  # of a row's height, as a box is
_UNTESTED = "A pair is untested if it has one listener, or if the difference is the same for all of them."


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
    grades = {method: np.array([rating.grade for rating in ratings if rating.method == method]) for method in means}
    tests = paired_tests(by_listener)
    write_table(folder / "ratings.csv", analysis.Rating._fields, ratings)
    rows = [[method, mean.mean, mean.margin, mean.count, len(grades[method])] for method, mean in means.items()]
    write_table(folder / "means.csv", ["method", "mean", "ci95", "listeners", "ratings"], rows)
    test_rows = [[test.first, test.second, test.difference.mean, test.p, test.corrected] for test in tests]
    write_table(folder / "tests.csv", ["a", "b", "difference", "p", "p_holm"], test_rows)
    table = Table(
        ["Method", "Mean grade", "Listeners", "Ratings"],
        [[method, mean.text(2), str(mean.count), str(len(grades[method]))] for method, mean in means.items()],
        ["Each listener's grades are averaged first. The 95% interval is over listeners."],
    )
    figures = [_bars(means, protocol), _boxes(grades, protocol)]
    verdicts = verdict_table(tests, higher_is_better=True, unit="listener")
    verdicts.notes.extend([_UNTESTED] * any(math.isnan(test.p) for test in tests))
    return table, verdicts, figures[::-1] if key["protocol"] == "bs1116" else figures


def _preferences(
    folder: Path, key: Mapping[str, Any], sittings: Sequence[Sitting]
) -> tuple[Table, Table | None, list[bytes]]:
    pairs = analysis.preferences(key, sittings)
    write_table(folder / "choices.csv", analysis.Vote._fields, analysis.choices(key, sittings))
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
        ["p is that of a paired t-test of each listener's shares for A and for B."]
        + [_UNTESTED] * any(math.isnan(pair.p) for pair in pairs),
        n_keys=2,
    )
    return table, None, [_shares(pairs)]


def _size(names: Sequence[str]) -> tuple[float, float]:
    """Return a figure's size in inches, with room for each row's name above its bar."""
    return _WIDTH, 1 + len(names) * 0.35 * (0.6 + max(name.count("\n") + 1 for name in names))


def _wrapped(names: Iterable[str], width: int = _LINE) -> list[str]:
    return [textwrap.fill(name, width) for name in names]


def _name_rows(axes: Any, names: Sequence[str], side: str = "left") -> None:
    """Write each name above its row, where a long one takes no width from the bars."""
    for row, name in enumerate(names):
        place = (0.01 if side == "left" else 0.99), row - 0.02 - _BAR / 2
        axes.text(*place, name, ha=side, va="bottom", transform=axes.get_yaxis_transform())
    axes.set(yticks=[], ylim=(len(names) - 0.55, -0.75))
    axes.spines["left"].set_visible(False)


def _grade_axis(axes: Any, names: Sequence[str], protocol: Protocol, title: str) -> None:
    _name_rows(axes, names)
    labels = [textwrap.fill(label, 11, break_long_words=False) for label in protocol.scale]
    axes.set_xticks(range(5, 0, -1), [f"{5 - index}\n{label}" for index, label in enumerate(labels)])
    axes.tick_params(axis="x", labelsize=8)
    axes.set(title=title, xlim=(0.9, 5.1))
    axes.grid(axis="x")


def _bars(means: Mapping[str, Estimate], protocol: Protocol) -> bytes:
    names = _wrapped(means)
    with plots.panels(1, size=_size(names)) as grid:
        for index, mean in enumerate(means.values()):
            grid.axes[0].barh(index, mean.mean, _BAR, xerr=mean.margin, capsize=3, color=plots.colour(index))
        _grade_axis(grid.axes[0], names, protocol, f"{protocol.title}: mean and 95% interval")
    return grid.image


def _boxes(grades: Mapping[str, Array], protocol: Protocol) -> bytes:
    names = _wrapped(grades)
    with plots.panels(1, size=_size(names)) as grid:
        for index, values in enumerate(grades.values()):
            plots.box(grid.axes[0], values, index)
        _grade_axis(grid.axes[0], names, protocol, f"{protocol.title}: all grades")
    return grid.image


def _shares(pairs: Sequence[analysis.Preference]) -> bytes:
    left = _wrapped((pair.first for pair in pairs), _LINE // 2 - 2)
    right = _wrapped((pair.second for pair in pairs), _LINE // 2 - 2)
    with plots.panels(1, size=max(_size(left), _size(right))) as grid:
        axes, shares = grid.axes[0], 100 * np.array([pair.shares for pair in pairs])
        for column, (label, colour) in enumerate({"Left": "#56b4e9", "Neither": "#d9d9d9", "Right": "#e69f00"}.items()):
            starts, widths = shares[:, :column].sum(axis=1), shares[:, column]
            bars = axes.barh(range(len(pairs)), widths, _BAR, starts, color=colour, label=label)
            axes.bar_label(bars, [f"{share:.0f}" if share >= 5 else "" for share in widths], label_type="center")
        _name_rows(axes, left)
        _name_rows(axes, right, "right")
        axes.set(xlim=(0, 100), xlabel="Preferred, in % of the trials")
        grid.figure.legend(loc="outside upper center", ncols=3)
    return grid.image
