"""Pictures, drawn without pyplot's global state. Labels are always plain text."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure

from rephase.dsp.arrays import Array
from rephase.lab.reporting.statistics import Estimate, estimate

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
# Publishers refuse the Type 3 fonts that matplotlib embeds by default. The salt makes an SVG's ids repeatable.
_PAPER_STYLE: Any = {"font.size": 8, "pdf.fonttype": 42, "svg.hashsalt": "rephase"}
_PAPER_WIDTH = 3.3  # inches: one of two columns
_NO_METADATA: Any = {"png": {"Software": None}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#666666", "#8c510a")
_MARKERS = "osD^vPX*<>"
_DASHES = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_TIME_LABEL = "Time for one second of sound (s)"
_LINE = 22  # characters of a label
_CHART_SIZE = 3.8, 2.6  # inches; its text stays readable on a phone


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


class Style(NamedTuple):
    """A method's number, and which of its series in one chart this is."""

    method: int
    variant: int = 0

    @property
    def look(self) -> dict[str, Any]:
        return {"color": colour(self.method), "marker": marker(self.method + self.variant)}

    @property
    def dashes(self) -> Any:
        return _DASHES[self.variant % len(_DASHES)]


class Panels:
    """A grid of axes. `image` is set when its `with` block ends."""

    def __init__(self, count: int, columns: int, size: tuple[float, float], extra_width: float, **shared: Any) -> None:
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        self.figure = Figure((size[0] * columns + extra_width, size[1] * rows), layout="constrained")
        grid = self.figure.subplots(rows, columns, squeeze=False, **shared).ravel()
        for unused in grid[count:]:
            unused.remove()
        self.axes: list[Any] = list(grid[:count])
        self.image = b""


@contextmanager
def panels(
    count: int,
    columns: int = 4,
    size: tuple[float, float] = (2.7, 2.6),
    extra_width: float = 0.0,
    paper: str | None = None,
    **shared: Any,
) -> Iterator[Panels]:
    """Yield a grid for a PNG on a screen. With `paper`, a file type, it is as wide as a paper's column."""
    with matplotlib.rc_context(_STYLE | (_PAPER_STYLE if paper else {})), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        grid = Panels(count, columns, size, extra_width, **shared)
        yield grid
        if paper:
            grid.figure.set_size_inches(_PAPER_WIDTH, 0.85 * grid.figure.get_figheight())
        buffer, kind = io.BytesIO(), paper or "png"
        grid.figure.savefig(buffer, format=kind, dpi=300 if paper else 120, metadata=_NO_METADATA[kind])
        grid.image = buffer.getvalue()


def _wrapped(name: str) -> str:
    return textwrap.fill(name, _LINE) if len(name) <= 3 * _LINE else _wrapped(f"{name[:_LINE]}…{name[-_LINE - 12 :]}")


def _upright(label: str) -> str:
    """Wrap a vertical axis's label to the chart's height."""
    return textwrap.fill(label, _LINE + 5)


def label_width(names: Sequence[str]) -> float:
    return 0.07 * max(min(len(line), 2 * _LINE) for name in names for line in name.split("\n"))


def box(axes: Any, values: Array, index: int, style: Style | None = None, width: float = 0.6) -> None:
    """Draw a horizontal box in the row `index`."""
    axes.boxplot(
        values,
        positions=[index],
        widths=width,
        orientation="horizontal",
        manage_ticks=False,
        patch_artist=True,
        boxprops={"facecolor": colour(style.method if style else index), "alpha": 0.65, "linewidth": 0},
        medianprops={"color": "black"},
        flierprops={"markersize": 3},
    )


@contextmanager
def _rows(names: Sequence[str], n_panels: int, paper: str | None = None) -> Iterator[Panels]:
    """Yield panels that have a row for each name."""
    labels = [_wrapped(name) for name in names]
    row = 0.15 * max(2, *(1.3 + label.count("\n") for label in labels))
    size = max(2.4, _CHART_SIZE[0] - label_width(labels)) if n_panels == 1 else 2.5, 0.9 + row * len(names)
    with panels(n_panels, size=size, extra_width=label_width(labels), paper=paper, sharey=True) as grid:
        yield grid
        for axes in grid.axes:
            axes.set_yticks(range(len(names)), labels)
            axes.set_ylim(len(names) - 0.4, -0.6)
            axes.grid(axis="x")
            axes.locator_params(axis="x", nbins=4)


def box_plots(names: Sequence[str], scores: Mapping[str, Mapping[str, Array]]) -> bytes:
    """One panel for each entry of `scores`, with a box for each of `names` that it has."""
    with _rows(names, len(scores)) as grid:
        for axes, (title, values) in zip(grid.axes, scores.items(), strict=True):
            for index, name in enumerate(names):
                if name in values:
                    box(axes, values[name], index)
            axes.set_title(title)
    return grid.image


def scores_by_file(styles: Mapping[str, Style], scores: Mapping[str, Array], label: str, paper: str | None) -> bytes:
    """Draw a box for each of `styles` that has scores, and under it the mean with its interval."""
    with _rows(list(styles), 1, paper) as grid:
        for index, (name, style) in enumerate(styles.items()):
            if name in scores:
                box(grid.axes[0], scores[name], index, style, width=0.42)
                mean, look = estimate(scores[name]), {"color": colour(style.method), "marker": "D", "markersize": 2.5}
                grid.axes[0].errorbar(mean.mean, index + 0.36, xerr=mean.margin, linewidth=1, **look)
        grid.axes[0].set_xlabel(label)
    return grid.image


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
    columns = 2 if max(map(len, labels)) <= _LINE - 3 else 1
    grid.figure.legend(handles.values(), labels, loc="outside lower left", ncols=columns)
    n_lines = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
    grid.figure.set_figheight(grid.figure.get_figheight() + 0.19 * n_lines)


def _points(axes: Any, points: Sequence[tuple[float, Estimate]], style: Style, **options: Any) -> Any:
    """Draw means with their intervals, and return the legend's handle."""
    x, means, margins = zip(*((x, score.mean, score.margin) for x, score in points), strict=True)
    return axes.errorbar(x, means, margins, elinewidth=0.8, capsize=2, **style.look, **options).lines[0]


def quality_against_time(
    styles: Mapping[str, Style], points: Mapping[str, tuple[float, Estimate]], label: str, paper: str | None
) -> bytes:
    with panels(1, size=_CHART_SIZE, paper=paper) as grid:
        axes = grid.axes[0]
        handles = {name: _points(axes, [at], styles[name], markersize=5, linestyle="") for name, at in points.items()}
        axes.set(xscale="log", xlabel=_TIME_LABEL, ylabel=_upright(label))
        axes.margins(0.12, 0.06)
        log_axis(axes.xaxis)
        axes.grid()
        _with_legend(handles, grid)
    return grid.image


def line_chart(
    styles: Mapping[str, Style],
    lines: Mapping[str, Sequence[tuple[float | None, Estimate]]],
    x_label: str,
    y_label: str,
    paper: str | None,
) -> bytes:
    """Draw a chart of these lines. A point without an x value becomes a dashed level, with its interval as a band."""
    places = sorted({x for line in lines.values() for x, _ in line if x is not None})
    with panels(1, size=_CHART_SIZE, paper=paper) as grid:
        axes, handles, ends = grid.axes[0], {}, [places[0], places[-1]]
        for name, line in lines.items():
            style = styles[name]
            for level in (score for x, score in line if x is None):
                (handles[name],) = axes.plot(ends, [level.mean] * 2, "--", markersize=4, **style.look)
                band = level.mean - level.margin, level.mean + level.margin
                axes.fill_between(ends, *band, color=colour(style.method), alpha=0.12, linewidth=0)
            if points := [(x, score) for x, score in line if x is not None]:
                handles[name] = _points(axes, points, style, markersize=4, linestyle=style.dashes)
        if places[0] > 0 and places[-1] >= 20 * places[0]:
            axes.set_xscale("log")
            log_axis(axes.xaxis)
        elif len(places) <= 6 and min(np.diff(places)) > (places[-1] - places[0]) / 10:
            axes.set_xticks(places, [f"{place:g}" for place in places])
        axes.set(xlabel=x_label, ylabel=_upright(y_label))
        axes.grid()
        _with_legend(handles, grid)
    return grid.image


def learning_curves(
    styles: Mapping[str, Style],
    lines: Mapping[str, Sequence[Sequence[tuple[float, float]]]],
    label: str,
    paper: str | None,
) -> bytes:
    """Draw each setting's lines of (step, value), one for each seed, in one colour."""
    with panels(1, size=_CHART_SIZE, paper=paper) as grid:
        axes, handles = grid.axes[0], {}
        for name, seeds in lines.items():
            for points in filter(None, seeds):
                (handles[name],) = axes.plot(*zip(*points, strict=True), markersize=3, linewidth=1, **styles[name].look)
        axes.set(xlabel="Step", ylabel=_upright(label))
        axes.locator_params(axis="x", nbins=5, integer=True)
        axes.grid()
        _with_legend(handles, grid)
    return grid.image
