"""`rephase report` and `rephase workspace`."""

import argparse
import os
from pathlib import Path

from rephase.errors import InputError


def report(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase report",
        description="Compare the jobs and trainings under a folder, and write report.html and summary.csv there.",
    )
    parser.add_argument("folder", type=Path, help="the output_dir of one or more runs, trainings or sweeps")
    parser.add_argument("--latex", action="store_true", help="print booktabs tables, and write them to report.tex")
    parser.add_argument(
        "--columns",
        type=lambda text: text.split(","),
        metavar="NAME[:DIGITS],...",
        help="the columns in order: metrics or their parts, time, weights, multiply_adds, training_time",
    )
    parser.add_argument("--digits", type=int, help="the decimals of each column that states none")
    parser.add_argument("--figures", choices=("pdf", "svg", "png"), help="write each chart for a paper, in figures/")
    given = parser.parse_args(arguments)
    from rephase.lab import sweep

    sweep.report(given.folder, latex=given.latex, columns=given.columns, digits=given.digits, figures=given.figures)


def workspace(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        "rephase workspace",
        description="Save a wandb workspace that compares a sweep's runs. It needs `wandb login`, and the runs "
        "online: logger.mode=online, or `wandb sync`.",
    )
    parser.add_argument("folder", type=Path, help="the sweep's output_dir")
    parser.add_argument("--entity", help="the wandb user or team (default: the sweep's logger.entity)")
    parser.add_argument("--project", help="default: the sweep's logger.project")
    parser.add_argument("--dry-run", action="store_true", help="list the panels, and contact no server")
    options = parser.parse_args(arguments)
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    from rephase.lab.reporting.results import find_jobs
    from rephase.lab.tracking.workspace import build_workspace

    jobs, _ = find_jobs(options.folder)
    logger = jobs[0].config["logger"]
    entity = options.entity or logger["entity"]
    if not entity and not options.dry_run:
        raise InputError("Name the wandb user or team with --entity.")
    group = logger["group"] or options.folder.resolve().name
    view = build_workspace(jobs, entity or "", options.project or logger["project"], group)
    if options.dry_run:
        print(
            view.name,
            *(f"  {section.name}: {len(section.panels)} panels" for section in view.sections),
            sep="\n",
        )
        return
    import wandb

    from rephase.lab.tracking.connection import why_offline

    if reason := why_offline():
        raise InputError(f"{reason}.")
    try:
        print(view.save().url)
    except wandb.Error as error:
        raise InputError(f"wandb could not save the workspace: {error}") from error
