"""What follows a sweep, and `rephase report`."""

import logging
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rephase.errors import InputError
from rephase.files import digest, write_text
from rephase.lab.reporting.comparisons import Comparison, compare
from rephase.lab.reporting.markup import latex_table, print_table
from rephase.lab.reporting.report import Report
from rephase.lab.reporting.results import find_jobs, metric_of
from rephase.lab.reporting.statistics import counted
from rephase.lab.reporting.summary import summarise
from rephase.lab.reporting.trainings import find_trainings
from rephase.lab.tracking import log_process, wandb_runs
from rephase.lab.tracking.tracker import is_enabled

log = logging.getLogger(__name__)


def report(root: Path, logger: Mapping[str, Any] | None = None, workers: int = 1, latex: bool = False) -> None:
    """Print the comparison and write the page. With a `logger` config, add the closing wandb run.

    With `latex`, the tables are printed as LaTeX, and written to report.tex.
    """
    trainings = find_trainings(root)
    try:
        jobs, problems = find_jobs(root)
    except InputError:
        if not trainings:
            raise
        jobs, problems = [], []
    comparisons = compare(jobs)
    result = Report(comparisons, workers, trainings)
    result.write(root, problems)
    tables = [
        (
            f"{section.title} ({counted(section.n_files, 'file')})",
            summarise(comparison, True) if latex else section.means,
        )
        for section, comparison in zip(result.sections, comparisons, strict=True)
    ] or [("Trainings", result.trainings)]
    if latex:
        labels = [f"{root.resolve().name}{f'-{i + 1}' * (len(tables) > 1)}" for i in range(len(tables))]
        text = "\n".join(latex_table(x, f"{title}.", label) for (title, x), label in zip(tables, labels, strict=True))
        write_text(root / "report.tex", text)
        print(text, end="")
    else:
        for title, table in tables:
            print_table(title, table)
    for names in (names for comparison in comparisons for names in _with_equal_scores(comparison)):
        log.warning("warning: %s have the same score on every file. What sets them apart had no effect on it.", names)
    for problem in problems:
        log.warning("Left out: %s", problem)
    if jobs and logger is not None and is_enabled(logger):
        log_process.send(partial(wandb_runs.log_comparison, root, result, logger, root.resolve().name))
    log.info("\nThe report is %s", root / "report.html")


def _with_equal_scores(comparison: Comparison) -> list[str]:
    """Return the names of each set of jobs whose scores are all equal. Times do not count, since they never are."""
    sets = defaultdict(list)
    for name, job in comparison.jobs.items():
        scores = {x.name: job.scores(x.name) for x in job.metrics if metric_of(x.name) not in job.timing_metrics}
        if any(scores.values()):
            sets[digest(scores)].append(name)
    return [" and ".join(names) for names in sets.values() if len(names) > 1]
