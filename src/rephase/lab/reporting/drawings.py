"""A report's charts, each ready to be drawn for the page or for a paper."""

import re
from collections.abc import Callable, Sequence
from functools import partial

from rephase.lab.reporting import curves, plots
from rephase.lab.reporting.comparisons import Comparison
from rephase.lab.reporting.palette import Palette
from rephase.lab.reporting.results import Metric, metric_of
from rephase.lab.reporting.settings import plain_name, with_plain_conditions
from rephase.lab.reporting.statistics import estimate
from rephase.lab.reporting.summary import heading
from rephase.lab.reporting.trainings import Training, by_setting

Drawing = Callable[[str | None], bytes]  # takes the file type of a paper's figure, or None for the page's picture
_MOST_CURVES = 9
_STAGES = {"val": "Validation", "train": "Training"}


class Drawings:
    """`boxes` and `speed` have the charts of each comparison."""

    def __init__(self, comparisons: Sequence[Comparison], trainings: Sequence[Training]) -> None:
        self._palette = Palette(comparisons)
        self.boxes = [dict(self._boxes(comparison)) for comparison in comparisons]
        self.speed = [dict(self._speed(comparison)) for comparison in comparisons]
        self.lines = [(chart, self._lines(chart)) for chart in curves.charts(comparisons)]
        self.learning = self._learning(trainings)

    def by_file_name(self) -> dict[str, Drawing]:
        """Return every chart under a name without an extension. Several comparisons are numbered, as their tables."""
        named = {f"{chart.metric.name}-against-{chart.key}": drawing for chart, drawing in self.lines}
        for kind, sections in (("by-file", self.boxes), ("against-time", self.speed)):
            for number, section in enumerate(sections, start=1):
                ending = f"-{number}" * (len(sections) > 1)
                named |= {f"{metric.name}-{kind}{ending}": drawing for metric, drawing in section.items()}
        named |= {f"{key}-against-step": drawing for key, drawing in self.learning.items()}
        return {re.sub(r"[^\w-]+", "_", name).strip("_"): drawing for name, drawing in named.items()}

    def _styles(self, comparison: Comparison) -> dict[str, plots.Style]:
        return self._palette.of_jobs({name: [job] for name, job in comparison.jobs.items()})

    def _boxes(self, comparison: Comparison) -> list[tuple[Metric, Drawing]]:
        return [
            (metric, partial(plots.scores_by_file, self._styles(comparison), paired, heading(metric)))
            for metric in comparison.metrics
            if (paired := comparison.paired(metric.name))
        ]

    def _speed(self, comparison: Comparison) -> list[tuple[Metric, Drawing]]:
        found: list[tuple[Metric, Drawing]] = []
        for metric in (metric for metric in comparison.metrics if metric_of(metric.name) not in comparison.timings):
            points = {
                name: (seconds, estimate(scores))
                for name, scores in comparison.paired(metric.name).items()
                if (seconds := comparison.jobs[name].real_time_factor)
            }
            if points:
                drawing = partial(plots.quality_against_time, self._styles(comparison), points, heading(metric))
                found.append((metric, drawing))
        return found

    def _lines(self, chart: curves.Chart) -> Drawing:
        lines = {with_plain_conditions(name): line for name, line in chart.lines.items()}
        styles = self._palette.of_jobs({name: [point.job for point in line] for name, line in lines.items()})
        points = {name: [(point.x, point.score) for point in line] for name, line in lines.items()}
        return partial(plots.line_chart, styles, points, plain_name(chart.key), heading(chart.metric))

    def _learning(self, trainings: Sequence[Training]) -> dict[str, Drawing]:
        """Return a chart of each logged value against the step, with a line for each training."""
        settings, drawings = by_setting(trainings), dict[str, Drawing]()
        logged = dict.fromkeys(key for run in trainings for row in run.history for key in row if "/" in key)
        keys = sorted(logged, key=lambda key: (not key.endswith("/loss"), not key.startswith("val/")))
        for key in keys[:_MOST_CURVES]:
            lines = {
                name: [[(row["step"], row[key]) for row in run.history if key in row] for run in seeds]
                for name, seeds in settings.items()
            }
            stage, _, value = key.partition("/")
            label = f"{_STAGES.get(stage, stage)} {'learning rate' if value == 'lr' else value.replace('_', ' ')}"
            drawings[key] = partial(plots.learning_curves, self._palette.of_trainings(settings), lines, label)
        return drawings
