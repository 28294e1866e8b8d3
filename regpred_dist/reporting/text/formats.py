"""Tables as plain text, Markdown, LaTeX and CSV. A series' name stays text in each."""

import re
from collections.abc import Callable

import pandas as pd
import tabulate

from ...support.attributes import replaced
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
    return f"{table.title}\n{_laid_out(table, 'simple', str)}"


def markdown_text(text: str) -> str:
    """Escape every character that Markdown would act on."""
    return re.sub(r"([\\`*_\[\]<>|#&!~$])", r"\\\1", text)


def as_markdown(table: Table) -> str:
    """Write a table as a Markdown heading and a pipe table."""
    return f"## {markdown_text(table.title)}\n\n{_laid_out(table, 'pipe', markdown_text)}"


def _laid_out(table: Table, style: str, escape: Callable[[str], str]) -> str:
    """Lay out a table's escaped cells, with the labels on the left and the figures on the right."""
    header, *rows = ([escape(cell) for cell in row] for row in (table.header, *table.rows))
    alignments = ["left", *["right"] * (len(header) - 1)]
    with replaced(tabulate, "MIN_PADDING", 0):
        return str(
            tabulate.tabulate(rows, header, style, disable_numparse=True, colalign=alignments)
        )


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
