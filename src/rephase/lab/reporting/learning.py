"""The part of a report that shows trainings: a table, and learning curves."""

from collections.abc import Sequence

import numpy as np

from rephase.lab.reporting import plots
from rephase.lab.reporting.statistics import duration, number
from rephase.lab.reporting.summary import Table
from rephase.lab.reporting.trainings import Training, by_setting

_MOST_CURVES = 9


def training_table(trainings: Sequence[Training]) -> Table:
    rows = []
    for name, seeds in by_setting(trainings).items():
        last = [next((row["val/loss"] for row in each.history[::-1] if "val/loss" in row), np.nan) for each in seeds]
        loss = "none" if np.isnan(last).any() else number(float(np.mean(last)))
        steps = " to ".join(dict.fromkeys(f"{f(x.history[-1]['step'] for x in seeds):,.0f}" for f in (min, max)))
        rows.append(
            [
                name + f" ({len(seeds)} seeds)" * (len(seeds) > 1),
                loss + (f" [sd {number(float(np.std(last, ddof=1)))}]" if len(seeds) > 1 and loss != "none" else ""),
                f"{seeds[0].model.n_weights:,}",
                steps,
                duration(float(np.mean([each.history[-1].get("cpu_seconds", 0) for each in seeds]))),
            ]
        )
    note = "Means over seeds, with their standard deviation. Losses compare only under one loss and validation set."
    return Table(["Training", "Last validation loss", "Weights", "Steps", "Processor time"], rows, [note])


def learning_curves(trainings: Sequence[Training]) -> dict[str, bytes]:
    """Return a picture of each logged loss against the step, with a line for each training."""
    logged = dict.fromkeys(key for each in trainings for row in each.history for key in row if "/" in key)
    pictures = {}
    for key in sorted(logged, key=lambda key: not key.endswith("/loss"))[:_MOST_CURVES]:
        lines = {
            name: [[(row["step"], row[key]) for row in each.history if key in row] for each in seeds]
            for name, seeds in by_setting(trainings).items()
        }
        pictures[key] = plots.learning_curves(lines, key)
    return pictures
