"""The papers' figures, by `kind`. `where` narrows the measurements; other keys name the field for each role."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rephase.dsp.arrays import Array, wrap
from rephase.lab.config import build_stft
from rephase.lab.papers.measurements import Measurements, Point
from rephase.lab.reporting import plots, spectrograms
from rephase.lab.reporting.statistics import estimate
from rephase.lab.reporting.summary import heading

Spec = Mapping[str, Any]


def draw(spec: Spec, measurements: Measurements) -> bytes | None:
    """Return the figure as a PNG, or None if the jobs kept no sound to draw."""
    return _KINDS[spec["kind"]](spec, measurements)


def _boxes(spec: Spec, data: Measurements) -> bytes:
    """Draw a box for each combination of `by` that has its own jobs."""
    boxes: dict[frozenset[str], dict[str, str]] = {}
    for values in itertools.product(*map(data.values_of, spec["by"])):
        selection = dict(zip(spec["by"], values, strict=True))
        if jobs := frozenset(data.where(selection)["job"]):
            boxes[jobs] = dict(pair for pair in selection.items() if pair in boxes.get(jobs, selection).items())
    named = {", ".join(data.label(*pair) for pair in selection.items()): selection for selection in boxes.values()}
    scores = {
        heading(data.metrics[metric]): {
            name: data.by_file({**selection, "metric": metric}).to_numpy() for name, selection in named.items()
        }
        for metric in data.shown
    }
    return plots.box_plots(list(named), scores)


def _bars(spec: Spec, data: Measurements) -> bytes:
    metric, series = data.shown[0], data.values_of(spec["series"])
    with plots.panels(len(spec["x"]), size=(4.2, 3), extra_width=1, sharey=True) as grid:
        for axes, field in zip(grid.axes, spec["x"], strict=True):
            groups, width = data.values_of(field), 0.8 / len(series)
            for (position, group), (index, name) in itertools.product(enumerate(groups), enumerate(series)):
                values = data.by_file({field: group, spec["series"]: name, "metric": metric})
                if len(values):
                    mean, label = (
                        estimate(values.to_numpy()),
                        name if position == 0 and axes is grid.axes[0] else None,
                    )
                    x = position - 0.4 + (index + 0.5) * width
                    axes.bar(x, mean.mean, width, yerr=mean.margin, color=plots.colour(index), label=label)
            axes.set_xticks(range(len(groups)), [data.label(field, group) for group in groups])
        grid.axes[0].set_ylabel(data.metrics[metric].label)
        grid.figure.legend(loc="outside right center")
    return grid.image


def _lines(spec: Spec, data: Measurements) -> bytes:
    """Plot scores against the number of iterations. A method that does not iterate is a dashed horizontal line."""
    names = data.values_of(spec["panels"])
    with plots.panels(len(names), size=(3, 2.8), extra_width=1) as grid:
        handles = {}
        for axes, name in zip(grid.axes, names, strict=True):
            within = {"metric": data.shown[0], **spec.get("where", {}), spec["panels"]: name}
            for index, method in enumerate(data.values_of(spec["series"])):
                means = data.where({**within, spec["series"]: method}).groupby("iterations", sort=False)["value"].mean()
                if len(means) == 1:
                    handles[method] = axes.axhline(means.iloc[0], color=plots.colour(index), linestyle="--")
                elif len(means):
                    style = {"color": plots.colour(index), "marker": plots.marker(index), "markersize": 4}
                    handles[method] = axes.plot(means.index.astype(int), means.to_numpy(), **style)[0]
            title = spec.get("title", "{}").format(data.label(spec["panels"], name))
            axes.set(title=title, xlabel="Iterations", xticks=sorted(map(int, data.values_of("iterations"))))
            axes.grid()
            if spec.get("log"):
                axes.set_yscale("log")
                plots.log_axis(axes.yaxis)
        if spec["panels"] != "metric":
            grid.axes[0].set_ylabel(data.metrics[data.shown[0]].label)
        grid.figure.legend(handles.values(), handles, loc="outside right center")
    return grid.image


class _Example:
    """One file's reference, and each chosen job's estimate of it."""

    def __init__(self, points: list[Point], item: str, data: Measurements) -> None:
        self.job = points[0].job
        self.reference, self.sr = self.job.audio(item, "reference")
        self.estimates = {data.label("method", point.labels["method"]): point.job.audio(item)[0] for point in points}
        self.stft = build_stft(self.job.config["stft"], self.sr)

    def loudest(self, seconds: float) -> slice:
        size = min(len(self.reference), round(seconds * self.sr))
        energy = np.cumsum(np.pad(self.reference.astype(float), (1, 0)) ** 2)
        start = int((energy[size:] - energy[:-size]).argmax())
        return slice(start, start + size)

    def show(self, axes: Any, title: str, values: Array, **style: Any) -> Any:
        extent = (0, values.shape[1] * self.stft.hop_length / self.sr, 0, self.sr / 2000)
        axes.set(title=title, xlabel="Time (s)", ylabel="Frequency (kHz)")
        axes.locator_params(axis="x", nbins=4, prune="upper")  # the last label would touch the next panel's first
        axes.label_outer()
        return axes.imshow(values, origin="lower", aspect="auto", extent=extent, **style)


def _of_example(paint: Callable[[Spec, _Example], bytes]) -> Callable[[Spec, Measurements], bytes | None]:
    def draw_example(spec: Spec, data: Measurements) -> bytes | None:
        where, source = spec.get("where", {}), data.points[0].source
        points = [point for point in data.points if point.source is source and where.items() <= point.labels.items()]
        items = [item for item in points[0].job.items if all(point.job.has_audio(item) for point in points)]
        return paint(spec, _Example(points, items[0], data)) if items else None

    return draw_example


def _spectrograms(spec: Spec, example: _Example) -> bytes:
    signals = {"Original": example.reference, **example.estimates}
    top = spectrograms.levels(example.reference, example.stft).max()
    with plots.panels(len(signals), 3, (3.4, 2.6), 0.8, sharey=True) as grid:
        for axes, (name, signal) in zip(grid.axes, signals.items(), strict=True):
            image = example.show(
                axes, name, spectrograms.levels(signal, example.stft) - top, cmap="magma", vmin=-100, vmax=0
            )
        grid.figure.colorbar(image, ax=grid.axes, label="dB", shrink=0.6)
    return grid.image


def _phase_errors(spec: Spec, example: _Example) -> bytes:
    """Plot the true phase minus that of each estimate's STFT. One colour over a region means intact differences."""
    span, stft = example.loudest(spec["seconds"]), example.stft
    truth, levels = stft.forward(example.reference[span]), spectrograms.levels(example.reference[span], stft)
    with plots.panels(len(example.estimates) + 1, 5, (2.4, 2.5), 0.8, sharey=True) as grid:
        example.show(
            grid.axes[0], "Log magnitude", levels - levels.max(), cmap="magma", vmin=-spectrograms.DYNAMIC_RANGE
        )
        for axes, (name, signal) in zip(grid.axes[1:], example.estimates.items(), strict=True):
            error = wrap(np.angle(truth) - np.angle(stft.forward(signal[span])))
            image = example.show(axes, name, error, cmap="twilight", vmin=-np.pi, vmax=np.pi, interpolation="nearest")
        grid.axes[0].set_ylim(0, min(4, example.sr / 2000))
        grid.figure.colorbar(image, ax=grid.axes, label="Phase difference (rad)", shrink=0.6)
    return grid.image


def _waveforms(spec: Spec, example: _Example) -> bytes:
    """Plot each estimate over the original: the loudest stretch, and its phase unwrapped along frequency."""
    span = example.loudest(spec["seconds"])
    time = np.arange(span.stop - span.start) * 1000 / example.sr
    frequency = np.fft.rfftfreq(len(time), 1000 / example.sr)
    with plots.panels(2 * len(example.estimates), 2, (5, 1.45), sharex="col") as grid:
        for (name, signal), left, right in zip(example.estimates.items(), grid.axes[::2], grid.axes[1::2], strict=True):
            for label, samples, colour in (
                ("Original", example.reference, "#999999"),
                ("Estimate", signal, plots.colour(0)),
            ):
                left.plot(
                    time,
                    samples[span],
                    color=colour,
                    linewidth=0.9,
                    label=label if left is grid.axes[0] else None,
                )
                spectrum = np.fft.rfft(np.fft.ifftshift(samples[span] * np.hanning(len(time))))
                right.plot(frequency, np.unwrap(np.angle(spectrum)), color=colour, linewidth=0.9)
            left.set_title(name, loc="left")
            right.set_ylabel("Phase (rad)")
        grid.axes[-2].set_xlabel("Time (ms)")
        grid.axes[-1].set_xlabel("Frequency (kHz)")
        grid.figure.legend(loc="outside upper right", ncols=2)
    return grid.image


_KINDS: dict[str, Callable[[Spec, Measurements], bytes | None]] = {
    "boxes": _boxes,
    "bars": _bars,
    "lines": _lines,
    "spectrograms": _of_example(_spectrograms),
    "phase_errors": _of_example(_phase_errors),
    "waveforms": _of_example(_waveforms),
}
