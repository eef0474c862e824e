"""Tables as Markdown, as LaTeX and on the terminal. Names and labels stay text in all."""

import re
import unicodedata

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from rephase.lab.reporting.summary import Table

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi"
    " omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "≠": r"$\neq$",
    "↑": r"$\uparrow$",
    "↓": r"$\downarrow$",
    "→": r"$\rightarrow$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\n": " ",
    # pdfLaTeX reads accented letters, but no Greek ones. Those that are missing here look like Latin letters.
    **{
        unicodedata.lookup(
            f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER {name.replace('mbd', 'md')}"
        ): rf"$\{name}$"
        for name in _GREEK.split()
    },
}
# The characters of a row that fit one of two columns, and both. Each further column of cells takes three for its gap.
_COLUMN_WIDTH, _PAGE_WIDTH = 50, 108

progress_console = Console(stderr=True)


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]|&]|<(?! )|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.splitlines()))


def markdown_table(table: Table) -> str:
    """Return the table as Markdown, with the best cells in bold."""

    def line(row: int, cells: list[str]) -> str:
        texts = enumerate(map(markdown_text, cells))
        return f"| {' | '.join(f'**{text}**' if (row, column) in table.best else text for column, text in texts)} |"

    rule = "|" + "---|" * table.n_keys + "--:|" * (len(table.header) - table.n_keys)
    notes = ["", " ".join(map(markdown_text, table.notes))] if table.notes else []
    rows = [line(row, cells) for row, cells in enumerate(table.rows)]
    return "\n".join([line(-1, table.header), rule, *rows, *notes, ""])


def latex_table(table: Table, caption: str, label: str) -> str:
    """Return the table as LaTeX for the package booktabs, with the best cells in bold.

    One that is too wide for a column spans both, and one that is too wide for that is set smaller and tighter.
    """

    def cell(text: str, row: int, column: int) -> str:
        text = latex_text(text) if column < table.n_keys or row < 0 else re.sub(r"-(?=\d)", "$-$", latex_text(text))
        return rf"\textbf{{{text}}}" if (row, column) in table.best else text

    lines = [
        " & ".join(cell(text, row, column) for column, text in enumerate(cells)) + r" \\"
        for row, cells in enumerate((table.header, *table.rows), start=-1)
    ]
    alignment = "l" * table.n_keys + "r" * (len(table.header) - table.n_keys)
    width = sum(3 + max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)) - 3
    environment = "table*" if width > _COLUMN_WIDTH else "table"
    smaller = [r"\footnotesize\setlength{\tabcolsep}{4pt}"] * (width > _PAGE_WIDTH)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}",
            *(rf"\begin{{{environment}}}", r"\centering"),
            rf"\caption{{{latex_text(' '.join([caption, *table.notes]))}}}",
            rf"\label{{tab:{re.sub('[^A-Za-z0-9]+', '-', label).strip('-')}}}",
            *smaller,
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", lines[0], r"\midrule", *lines[1:], r"\bottomrule"),
            *(r"\end{tabular}", rf"\end{{{environment}}}", ""),
        ]
    )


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
