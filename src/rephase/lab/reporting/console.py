"""Tables on the terminal."""

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from rephase.lab.reporting.summary import Table

progress_console = Console(stderr=True)


def print_table(title: str, table: Table) -> None:
    shown = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header):
        shown.add_column(Text(name), justify="left" if index < table.n_keys else "right")
    for row, cells in enumerate(table.rows):
        shown.add_row(*(Text(cell, "bold" * ((row, column) in table.best)) for column, cell in enumerate(cells)))
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 400  # a log or a pipe has no width to wrap at
    first, *more = title.split("\n")
    for part in (Text(f"\n{first}", style="bold"), *more, shown, *table.notes):
        console.print(part)
