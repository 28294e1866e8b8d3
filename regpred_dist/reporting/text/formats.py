"""Tables as plain text, Markdown, LaTeX and CSV. A series' name stays text in each."""

import re

import pandas as pd

from ...support.text import spreadsheet_text
from .tables import DASH, Table

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "±": r"$\pm$",
    "²": "$^2$",
    DASH: "--",
}
_LATEX_TABLE = str.maketrans(_LATEX)


def as_text(table: Table) -> str:
    """Write a table in aligned columns. No line is cut or wrapped, so figures stay whole."""
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    aligned = (
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in lines
    )
    return "\n".join([table.title, *(line.rstrip() for line in aligned)])


def markdown_text(text: str) -> str:
    """Escape every character that Markdown would act on."""
    return re.sub(r"([\\`*_\[\]<>|#&!~$])", r"\\\1", text)


def as_markdown(table: Table) -> str:
    """Write a table as a Markdown heading and a pipe table."""
    lines = [[markdown_text(cell) for cell in row] for row in (table.header, *table.rows)]
    lines.insert(1, ["---", *["---:"] * (len(table.header) - 1)])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"## {markdown_text(table.title)}\n\n{body}"


def as_latex(table: Table) -> str:
    """Write a floating LaTeX table, which needs the booktabs package."""

    def escaped(text: str) -> str:
        return text.translate(_LATEX_TABLE)

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in (table.header, *table.rows))
    return "\n".join(
        [
            r"\begin{table}[ht]\centering\footnotesize",
            rf"\caption{{{escaped(table.title)}}}",
            rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
            *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def as_csv(frame: pd.DataFrame) -> str:
    """Write a frame as CSV. An undefined value is an empty cell."""
    if "unique_id" in frame:
        frame = frame.assign(unique_id=frame["unique_id"].map(spreadsheet_text))
    return frame.to_csv(index=False, lineterminator="\n")
