"""What follows a sweep, and `rephase report`."""

import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from rephase.lab.reporting.comparisons import compare
from rephase.lab.reporting.console import print_table
from rephase.lab.reporting.report import Report
from rephase.lab.reporting.results import find_jobs
from rephase.lab.tracking import log_process, wandb_runs
from rephase.lab.tracking.tracker import is_enabled

log = logging.getLogger(__name__)


def report(root: Path, logger: Mapping[str, Any] | None = None, workers: int = 1) -> None:
    """Print the comparison and write the page. With a `logger` config, add the closing wandb run."""
    jobs, problems = find_jobs(root)
    result = Report(compare(jobs), workers)
    result.write(root, problems)
    for section in result.sections:
        print_table(f"{section.title} ({section.n_files} files)", section.means)
    for problem in problems:
        log.warning("Left out: %s", problem)
    if logger is not None and is_enabled(logger):
        log_process.send(partial(wandb_runs.log_comparison, root, result, logger, root.resolve().name))
    log.info("\nThe report is %s", root / "report.html")
