"""Writing one experiment's table, figure and claims."""

import itertools
from pathlib import Path

from rephase.data.tables import write_table
from rephase.files import write_bytes, write_text
from rephase.lab.papers import figures
from rephase.lab.papers.catalogue import Experiment
from rephase.lab.papers.claims import check_claims, claim_lines, claims_table
from rephase.lab.papers.measurements import Measurements
from rephase.lab.papers.shape import PaperTable
from rephase.lab.reporting.console import print_table
from rephase.lab.reporting.markup import latex_table, markdown_table, markdown_text
from rephase.lab.reporting.statistics import paired_tests


def publish(experiment: Experiment, measurements: Measurements, heading: str, folder: Path) -> None:
    """Write NAME.md, .csv and .tex, and if the experiment has them, NAME.png, NAME_claims.csv and NAME_tests.csv."""
    name, shaped = experiment.name, PaperTable(experiment, measurements)
    table, results = shaped.as_text(), check_claims(experiment, measurements)
    title = f"{experiment.paper.citation.split(',')[0]} et al. {experiment.paper.name[-4:]}, {experiment.title}"
    lines = claim_lines(results)
    print_table("\n".join([title, heading, *(f"- {line}" for line in lines)]), table)
    parts = [f"## {markdown_text(title)}\n", f"{markdown_text(heading)}\n"]
    parts += ["".join(f"- {markdown_text(line)}\n" for line in lines)] if lines else []
    if experiment.figure and (picture := figures.draw(experiment.figure, measurements)):
        write_bytes(folder / f"{name}.png", picture)
        parts.append(f"![{markdown_text(experiment.title)}]({name}.png)\n")
    parts.append(markdown_table(table))
    if results:
        parts.append(markdown_table(claims_table(results)))
        write_table(
            folder / f"{name}_claims.csv",
            ["claim", "case", "metric", "verdict", "advantage", "p", "rank_verdict", "rank_advantage", "rank_p"],
            [[each.claim, each.case, each.metric, *each.by_means, *each.by_ranks] for each in results],
        )
    if experiment.paired_tests:
        header = ["case", "metric", "a", "b", "difference", "p", "p_holm", "median", "rank_p", "rank_p_holm"]
        write_table(
            folder / f"{name}_tests.csv",
            header,
            _all_pairs(experiment, measurements, experiment.paired_tests),
        )
    write_text(folder / f"{name}.md", "\n".join(parts))
    write_text(folder / f"{name}.tex", latex_table(table, f"{title}. {heading}", name))
    write_table(folder / f"{name}.csv", *shaped.as_numbers())


def _all_pairs(experiment: Experiment, measurements: Measurements, field: str) -> list[list[object]]:
    """Return the paired tests between the values of `field`, for each cell of the table's other fields."""
    others = [each for each in (*experiment.rows, *experiment.columns) if each not in (field, "metric")]
    rows: list[list[object]] = []
    for *values, metric in itertools.product(*map(measurements.values_of, [*others, "metric"])):
        chosen = measurements.where({**dict(zip(others, values, strict=True)), "metric": metric})
        wide = chosen.pivot_table("value", ["data", "item"], field, sort=False)
        tests = paired_tests({name: wide[name].to_numpy() for name in wide})
        for t in tests:
            by_means, by_ranks = (t.difference.mean, t.p, t.corrected), (t.median, t.rank_p, t.rank_corrected)
            rows.append([", ".join(values), metric, t.first, t.second, *by_means, *by_ranks])
    return rows
