"""`rephase workspace`: a saved wandb view that compares one sweep's runs."""

from collections.abc import Sequence
from typing import Any

from rephase.errors import InputError
from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.results import Job
from rephase.lab.tracking.wandb_runs import TIME_KEY

_LEAST_SHOWN = 100  # the sweep may still grow


def build_workspace(jobs: Sequence[Job], entity: str, project: str, group: str) -> Any:
    """Return the workspace, without saving it."""
    try:
        import wandb_workspaces.reports.v2 as panels
        import wandb_workspaces.workspaces as views
    except ImportError:
        raise InputError("This command needs the workspaces extra: pip install '.[workspaces]'") from None
    labels = {metric.name: metric.label for job in jobs for metric in job.metrics}
    shown = max(_LEAST_SHOWN, 2 * len(jobs))  # wandb's own limit is 10 runs
    limits: dict[str, Any] = {"max_runs_to_show": shown, "max_bars_to_show": shown}
    time = panels.SummaryMetric(TIME_KEY)
    sections: dict[str, list[Any]] = {
        "Quality": [panels.BarPlot(title=label, metrics=[name], **limits) for name, label in labels.items()],
        "Quality against time": [
            panels.ScatterPlot(title=label, x=time, y=panels.SummaryMetric(name), log_x=True)
            for name, label in labels.items()
        ],
        "Comparison": [
            *(panels.WeavePanelSummaryTable(table_name=name) for name in ("comparison", "paired_tests", "scores")),
            panels.MediaBrowser(media_keys=["box_plots", "line_charts"]),
        ],
        "Listen": [panels.MediaBrowser(media_keys=[key]) for key in ("audio", "reference", "spectrogram")],
    }
    by_setting: list[Any] = [views.Config("setting")] * any(
        len(job.seeds) > 1 for comparison in compare(jobs) for job in comparison.jobs.values()
    )
    return views.Workspace(
        entity=entity,
        project=project,
        name=f"rephase: {group}",
        sections=[views.Section(name=name, panels=content, is_open=True) for name, content in sections.items()],
        settings=views.WorkspaceSettings(max_runs=shown),
        runset_settings=views.RunsetSettings(filters=[views.Metric("Group") == group], groupby=by_setting),
    )
