"""Tables as Markdown and LaTeX. Names and labels stay text in both."""

import re

from rephase.lab.reporting.summary import Table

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
    "\n": " ",
}


def latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*\[\]|&]|<(?! )|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.splitlines()))


def markdown_table(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(map(markdown_text, cells))} |"

    rule = "|" + "---|" * table.n_keys + "--:|" * (len(table.header) - table.n_keys)
    notes = ["", " ".join(map(markdown_text, table.notes))] if table.notes else []
    return "\n".join([line(table.header), rule, *map(line, table.rows), *notes, ""])


def latex_table(table: Table, caption: str) -> str:
    """Return the table as LaTeX that needs no package."""
    lines = [" & ".join(map(latex_text, cells)) + r" \\" for cells in (table.header, *table.rows)]
    alignment = "l" * table.n_keys + "r" * (len(table.header) - table.n_keys)
    return "\n".join(
        [
            *(
                r"\begin{table}",
                r"\centering",
                rf"\caption{{{latex_text(' '.join([caption, *table.notes]))}}}",
            ),
            *(rf"\begin{{tabular}}{{{alignment}}}", r"\hline", lines[0], r"\hline", *lines[1:], r"\hline"),
            *(r"\end{tabular}", r"\end{table}", ""),
        ]
    )
