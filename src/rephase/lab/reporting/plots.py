"""Pictures, drawn without pyplot's global state. Labels are always plain text."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from rephase.dsp.arrays import Array
from rephase.dsp.stft import STFT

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
DYNAMIC_RANGE = 80  # dB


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


def _short(name: str) -> str:
    return name if len(name) <= 44 else f"{name[:20]}…{name[-23:]}"


def label_width(names: Sequence[str]) -> float:
    return 0.07 * max(len(_short(name)) for name in names)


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
    with panels(len(scores), size=(2.5, 0.9 + 0.3 * len(names)), extra_width=label_width(names), sharey=True) as grid:
        for axes, (title, values) in zip(grid.axes, scores.items(), strict=True):
            for index, name in enumerate(names):
                if name in values:
                    box(axes, values[name], index, "horizontal")
            axes.set_yticks(range(len(names)), map(_short, names))
            axes.set(title=title, ylim=(len(names) - 0.4, -0.6))
            axes.grid(axis="x")
            axes.locator_params(axis="x", nbins=4)
    return grid.png


def log_axis(axis: Any) -> None:
    axis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 3)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(matplotlib.ticker.NullFormatter())


def quality_against_time(times: Mapping[str, float], means: Mapping[str, Mapping[str, float]], label: str) -> bytes:
    with panels(
        len(means), size=(2.5, max(2.5, 0.22 * len(times))), extra_width=0.5 + label_width(list(times))
    ) as grid:
        handles = {}
        for axes, (title, values) in zip(grid.axes, means.items(), strict=True):
            for index, (name, seconds) in enumerate(times.items()):
                if name in values:
                    handles[name] = axes.scatter(seconds, values[name], color=colour(index), marker=marker(index), s=36)
            axes.set(title=title, xscale="log", xlabel=label)
            axes.margins(0.12)
            log_axis(axes.xaxis)
            axes.grid()
        grid.figure.legend(handles.values(), [f" {_short(name)}" for name in handles], loc="outside right center")
    return grid.png


def display_stft(sr: int) -> STFT:
    """About 32 ms: one view for every solver, whatever STFT it worked on."""
    return STFT(2 ** round(math.log2(max(0.032 * sr, 16))))


def levels(signal: Array, stft: STFT) -> Array:
    """In dB, where a full-scale sinusoid has 0."""
    return np.asarray(20 * np.log10(np.abs(stft.forward(signal)) * (2 / stft.taps.sum()) + 1e-12))


def spectrogram_image(signal: Array, reference: Array, sr: int) -> bytes:
    """A bare JPEG, on the reference's scale."""
    stft = display_stft(sr)
    top, values = levels(reference, stft).max(), levels(signal, stft)
    buffer = io.BytesIO()
    shown = values[:: max(1, len(values) // 256), :: max(1, values.shape[1] // 600)]
    imsave(buffer, shown, vmin=top - DYNAMIC_RANGE, vmax=top, cmap="magma", origin="lower", format="jpeg")
    return buffer.getvalue()
