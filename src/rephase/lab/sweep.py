"""What follows a sweep, and `rephase report`."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rephase.errors import InputError
from rephase.files import digest, write_text
from rephase.lab.reporting.columns import choose_columns
from rephase.lab.reporting.comparisons import Comparison, compare
from rephase.lab.reporting.markup import latex_table, print_table
from rephase.lab.reporting.report import Report
from rephase.lab.reporting.results import find_jobs, metric_of
from rephase.lab.reporting.settings import with_plain_conditions
from rephase.lab.reporting.statistics import counted
from rephase.lab.reporting.summary import on_disturbances, summarise
from rephase.lab.reporting.trainings import find_trainings
from rephase.lab.tracking import log_process, wandb_runs
from rephase.lab.tracking.tracker import is_enabled

log = logging.getLogger(__name__)


def report(
    root: Path,
    logger: Mapping[str, Any] | None = None,
    workers: int = 1,
    latex: bool = False,
    columns: Sequence[str] | None = None,
    digits: int | None = None,
    figures: str | None = None,
) -> None:
    """Print the comparison and write the page. With a `logger` config, add the closing wandb run.

    The other options are the flags of `rephase report`.
    """
    trainings = find_trainings(root)
    try:
        jobs, problems = find_jobs(root)
    except InputError:
        if not trainings:
            raise
        jobs, problems = [], []
    comparisons = choose_columns(compare(jobs), columns, digits)
    result = Report(comparisons, workers, trainings)
    result.write(root, problems)
    if latex:
        write_text(root / "report.tex", text := _latex(result, root.resolve().name))
        print(text, end="")
        for note in (note for comparison in comparisons for note in on_disturbances(comparison.jobs.items())):
            log.warning("warning: %s", note)
    elif not jobs:
        print_table("Trainings", result.trainings)
    else:
        for section in result.sections:
            print_table(f"{section.title} ({counted(section.n_files, 'file')})", section.means)
    for names in (names for comparison in comparisons for names in _with_equal_scores(comparison)):
        log.warning("warning: %s have the same score on every file. What sets them apart had no effect on it.", names)
    for problem in problems:
        log.warning("Left out: %s", problem)
    if jobs and logger is not None and is_enabled(logger):
        log_process.send(partial(wandb_runs.log_comparison, root, result, logger, root.resolve().name))
    log.info("\nThe report is %s", root / "report.html")
    if figures:
        log.info("%s has %s.", root / "figures", counted(result.write_figures(root / "figures", figures), "figure"))


def _latex(result: Report, name: str) -> str:
    """Return each comparison's table, or without one that of the trainings. Several have numbers in their labels."""
    tables = []
    for number, (section, comparison) in enumerate(zip(result.sections, result.comparisons, strict=True), start=1):
        data = with_plain_conditions(section.title).removeprefix("folder ")
        caption = f"Results on {data} ({counted(section.n_files, 'file')})."
        label = name + f"-{number}" * (len(result.sections) > 1)
        tables.append(latex_table(summarise(comparison, is_for_a_paper=True), caption, label))
    return "\n".join(tables) or latex_table(result.trainings, "Trainings.", name)


def _with_equal_scores(comparison: Comparison) -> list[str]:
    """Return the names of each set of jobs whose scores are all equal. Times do not count, since they never are."""
    sets = defaultdict(list)
    for name, job in comparison.jobs.items():
        scores = {x.name: job.scores(x.name) for x in job.metrics if metric_of(x.name) not in job.timing_metrics}
        if any(scores.values()):
            sets[digest(scores)].append(name)
    return [" and ".join(names) for names in sets.values() if len(names) > 1]
