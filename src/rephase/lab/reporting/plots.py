"""Pictures, drawn without pyplot's global state. Labels are always plain text."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.ticker
from matplotlib.figure import Figure

from rephase.dsp.arrays import Array

_STYLE: Any = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#666666", "#8c510a")
_MARKERS = "osD^v"
_LINE = 22  # characters of a label
_CHART_SIZE = 3.8, 2.6  # inches; its text stays readable on a phone


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


class Panels:
    """A grid of axes. `png` is set when its `with` block ends."""

    def __init__(self, count: int, columns: int, size: tuple[float, float], extra_width: float, **shared: Any) -> None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        self.figure = Figure((size[0] * columns + extra_width, size[1] * rows), layout="constrained")
        grid = self.figure.subplots(rows, columns, squeeze=False, **shared).ravel()
        for unused in grid[count:]:
            unused.remove()
        self.axes: list[Any] = list(grid[:count])
        self.png = b""


@contextmanager
def panels(
    count: int,
    columns: int = 4,
    size: tuple[float, float] = (2.7, 2.6),
    extra_width: float = 0.0,
    **shared: Any,
) -> Iterator[Panels]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        grid = Panels(count, columns, size, extra_width, **shared)
        yield grid
        buffer = io.BytesIO()
        grid.figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None})
        grid.png = buffer.getvalue()


def _wrapped(name: str) -> str:
    return textwrap.fill(name, _LINE) if len(name) <= 3 * _LINE else _wrapped(f"{name[:_LINE]}…{name[-_LINE - 12 :]}")


def label_width(names: Sequence[str]) -> float:
    return 0.07 * max(min(len(line), 2 * _LINE) for name in names for line in name.split("\n"))


def box(axes: Any, values: Array, index: int, orientation: str) -> None:
    axes.boxplot(
        values,
        positions=[index],
        widths=0.6,
        orientation=orientation,
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": colour(index), "alpha": 0.65, "linewidth": 0},
        medianprops={"color": "black"},
        flierprops={"markersize": 3},
    )


def box_plots(names: Sequence[str], scores: Mapping[str, Mapping[str, Array]]) -> bytes:
    """One panel for each entry of `scores`, with a box for each of `names` that it has."""
    labels = [_wrapped(name) for name in names]
    row = 0.15 * max(2, *(1.3 + label.count("\n") for label in labels))
    size = max(2.4, _CHART_SIZE[0] - label_width(labels)) if len(scores) == 1 else 2.5, 0.9 + row * len(names)
    with panels(len(scores), size=size, extra_width=label_width(labels), sharey=True) as grid:
        for axes, (title, values) in zip(grid.axes, scores.items(), strict=True):
            for index, name in enumerate(names):
                if name in values:
                    box(axes, values[name], index, "horizontal")
            axes.set_yticks(range(len(names)), labels)
            axes.set(title=title, ylim=(len(names) - 0.4, -0.6))
            axes.grid(axis="x")
            axes.locator_params(axis="x", nbins=4)
    return grid.png


def log_axis(axis: Any) -> None:
    low, high = axis.get_view_interval()
    is_narrow = high < 10 * low  # which may hold no round number
    axis.set_major_locator(
        matplotlib.ticker.MaxNLocator(4)
        if is_narrow
        else matplotlib.ticker.LogLocator(subs=(1, 3) if high < 2000 * low else (1,))
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def _with_legend(handles: Mapping[str, Any], grid: Panels) -> None:
    """Add a legend below the axes, and enlarge the figure to hold it."""
    labels = [f" {textwrap.fill(name, 2 * _LINE, max_lines=3)}" for name in handles]
    columns = 2 if max(map(len, labels)) <= _LINE - 6 else 1
    grid.figure.legend(handles.values(), labels, loc="outside lower left", ncols=columns)
    n_lines = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
    grid.figure.set_figheight(grid.figure.get_figheight() + 0.19 * n_lines)


def quality_against_time(
    times: Mapping[str, float | None], scores: Mapping[str, Array], title: str, label: str
) -> bytes:
    with panels(1, size=_CHART_SIZE) as grid:
        axes, handles = grid.axes[0], {}
        for index, (name, seconds) in enumerate(times.items()):
            if seconds and name in scores:
                handles[name] = axes.scatter(
                    seconds, scores[name].mean(), 36, color=colour(index), marker=marker(index)
                )
        axes.set(title=title, xscale="log", xlabel=label)
        axes.margins(0.12)
        log_axis(axes.xaxis)
        axes.grid()
        _with_legend(handles, grid)
    return grid.png


def line_chart(lines: Mapping[str, Sequence[tuple[float | None, float]]], title: str, label: str) -> bytes:
    """Draw a chart of these lines. A point without an x value becomes a dashed horizontal line."""
    places = sorted({x for line in lines.values() for x, _ in line if x is not None})
    with panels(1, size=_CHART_SIZE) as grid:
        axes, handles = grid.axes[0], {}
        for index, (name, line) in enumerate(lines.items()):
            for level in (y for x, y in line if x is None):
                (handles[name],) = axes.plot([places[0], places[-1]], [level, level], "--", color=colour(index))
            if points := [point for point in line if point[0] is not None]:
                style = {"color": colour(index), "marker": marker(index), "markersize": 4}
                (handles[name],) = axes.plot(*zip(*points, strict=True), **style)
        if places[0] > 0 and places[-1] >= 20 * places[0]:
            axes.set_xscale("log")
            log_axis(axes.xaxis)
        axes.set(title=title, xlabel=label)
        axes.grid()
        _with_legend(handles, grid)
    return grid.png


def learning_curves(lines: Mapping[str, Sequence[Sequence[tuple[float, float]]]], title: str) -> bytes:
    """Draw each setting's lines of (step, value), one for each seed, in one colour."""
    with panels(1, size=_CHART_SIZE) as grid:
        axes, handles = grid.axes[0], {}
        for index, (name, seeds) in enumerate(lines.items()):
            for points in filter(None, seeds):
                style = {"color": colour(index), "marker": marker(index), "markersize": 3, "linewidth": 1}
                (handles[name],) = axes.plot(*zip(*points, strict=True), **style)
        axes.set(title=title, xlabel="Step")
        axes.locator_params(axis="x", nbins=5, integer=True)
        axes.grid()
        _with_legend(handles, grid)
    return grid.png
