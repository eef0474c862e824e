"""An experiment's scores as one long table, with a column for each axis, group and label."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.options import Source
from rephase.lab.reporting.descriptions import glossary
from rephase.lab.reporting.results import Job, Metric, metric_of
from rephase.lab.reporting.summary import on_disturbances

# Properties of the recordings, which a table can show like metrics.
PROPERTIES = {"rate": "Sampling rate (kHz)", "files": "Files", "duration": "Mean duration (s)"}
OTHER = "Other"  # the group of the files whose labels fit none of the paper's


@dataclass(frozen=True)
class Point:
    labels: dict[str, str]
    source: Source
    job: Job


class Measurements:
    """`frame` has the columns data, item, metric, value and oracle, beside the experiment's own fields."""

    def __init__(self, experiment: Experiment, points: Sequence[Point]) -> None:
        self.points = points
        measured = {metric.name: metric for point in points for metric in point.job.metrics}
        self.metrics = measured | {name: Metric(name, label, True) for name, label in PROPERTIES.items()}
        self.shown = [name for name in experiment.show or measured if name in self.metrics]
        groups = experiment.paper.groups
        frame = pd.DataFrame([row for point in points for row in _rows(point, groups)])
        frame["value"] = frame["value"].astype(float)
        # Jobs are compared on the same files: a file that one of them could not score counts for none.
        has_any = frame.groupby(["job", "metric"])["value"].transform("count") > 0
        is_lost = (
            (frame["value"].isna() & has_any).groupby([frame["data"], frame["item"], frame["metric"]]).transform("any")
        )
        self._with_undefined, self.frame = frame, frame[~is_lost].dropna(subset="value")
        self.frame = self.where(experiment.where)
        self._orders = {name: [*rules, OTHER] for name, rules in groups.items()} | {"metric": self.shown}
        reasons = Counter(
            (metric, note)
            for point in points
            for _, metric, note in point.job.notes()
            if metric_of(metric) in map(metric_of, self.shown)
        )
        self.notes = [
            f"{self.label('metric', metric)}: {count} undefined ({note})"
            for (metric, note), count in reasons.most_common(6)
        ]
        named = [(point.labels.get("method", point.job.record["solver"]), point.job) for point in points]
        self.notes += glossary(named) if "method" in (*experiment.rows, *experiment.columns) else []
        self.warnings = on_disturbances(named) if set(points[0].job.timing_metrics) & set(self.shown) else []

    def values_of(self, field: str) -> list[str]:
        """Return the field's values, in the order in which the experiment lists them."""
        present = list(dict.fromkeys(self._with_undefined[field].dropna()))
        present = sorted(present, key=float) if field == "khz" else present
        return [value for value in self._orders.get(field, present) if value in present]

    def label(self, field: str, value: str) -> str:
        if field == "metric":
            return self.metrics[value].label if value in self.metrics else value
        if field == "data" and value in (point.source.label for point in self.points if point.source.is_stand_in):
            return f"{value} stand-in"
        oracles = self._with_undefined.loc[self._with_undefined[field] == value, "oracle"]
        return f"{value} (oracle)" if len(oracles) and oracles.all() and "oracle" not in value.lower() else value

    def where(self, selection: Mapping[str, Any]) -> pd.DataFrame:
        frame = self.frame
        for field, wanted in selection.items():
            frame = frame[frame[field].isin(map(str, wanted if isinstance(wanted, list) else [wanted]))]
        return frame

    def by_file(self, selection: Mapping[str, Any]) -> pd.Series:
        return self.where(selection).groupby(["data", "item"], sort=False)["value"].mean()


def _rows(point: Point, groups: Mapping[str, Mapping[str, Mapping[str, Any]]]) -> list[dict[str, Any]]:
    rows = []
    for name, item in point.job.items.items():
        labels = {**point.source.labels, **{key: value for key, value in item["labels"].items() if value}}
        fields = {
            field: next((value for value, rule in rules.items() if _fits(labels, rule)), OTHER)
            for field, rules in groups.items()
        }
        values = {metric.name: item["scores"].get(metric.name, [None])[0] for metric in point.job.metrics}
        if "sr" in item:
            values |= {"rate": item["sr"] / 1000, "files": 1, "duration": item["duration"]}
            fields["khz"] = f"{item['sr'] / 1000:g}"
        fields |= {"data": point.source.label, "item": name, **point.labels}
        of_job = {"job": point.job.record["identity"], "oracle": point.job.has_own_oracle()}
        rows += [{**fields, **of_job, "metric": metric, "value": value} for metric, value in values.items()]
    return rows


def _fits(labels: Mapping[str, str], rule: Mapping[str, Any]) -> bool:
    return all(labels.get(key) in (wanted if isinstance(wanted, list) else [wanted]) for key, wanted in rule.items())
