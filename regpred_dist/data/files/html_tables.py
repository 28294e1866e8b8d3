"""The tables of a web page, which many sites save as .xls."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from html.parser import HTMLParser

from ...errors import InputError
from .delimited import KINDS
from .grids import Grid, Names, make_grid
from .limits import MAX_COLUMNS, check_shape, decoding

_UNSEEN = ("script", "style", "sup")  # a footnote's number is no digit of a rate


@dataclass
class _Table:
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    #: For each column, the last row that a cell from above reaches.
    covered: dict[int, int] = field(default_factory=dict)
    #: The open cell's text, and its columns.
    text: list[str] | None = None
    span: int = 1

    def open_cell(self, columns: int, rows: int) -> None:
        row = self.rows[-1][1]
        while self.covered.get(len(row), 0) >= len(self.rows):
            row.append("")
        check_shape(len(self.rows), len(row) + columns)
        for column in range(len(row), len(row) + columns):
            self.covered[column] = len(self.rows) + rows - 1
        self.text, self.span = [], columns

    def close_cell(self) -> None:
        """End the open cell. A merged cell's text stands in its first column, as in a workbook."""
        if self.text is not None:
            self.rows[-1][1].extend([" ".join("".join(self.text).split())] + [""] * (self.span - 1))
        self.text = None


class _Parser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open: list[_Table] = []
        self._is_unseen = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_unseen |= tag in _UNSEEN
        if tag == "table":
            self.tables.append(table := _Table())
            self.open.append(table)
        elif tag == "br":
            self.handle_data(" ")
        elif self.open and tag in ("tr", "caption", "td", "th"):
            (table := self.open[-1]).close_cell()
            if tag in ("tr", "caption") or not table.rows:
                table.rows.append((self.getpos()[0], []))
            if tag != "tr":
                table.open_cell(*(_span(dict(attrs).get(name)) for name in ("colspan", "rowspan")))

    def handle_endtag(self, tag: str) -> None:
        self._is_unseen &= tag not in _UNSEEN
        if self.open and tag in ("table", "tr", "caption", "td", "th"):
            (self.open.pop() if tag == "table" else self.open[-1]).close_cell()

    def handle_data(self, data: str) -> None:
        if self.open and not self._is_unseen and (text := self.open[-1].text) is not None:
            text.append(data)


def _span(written: str | None) -> int:
    return max(1, min(int(written), MAX_COLUMNS)) if written and written.isdecimal() else 1


def read_html(names: Names, text: str) -> Iterator[Grid]:
    """Read each table of a web page as a grid."""
    with decoding("web page"):
        (parser := _Parser()).feed(text)
    for table in parser.open:
        table.close_cell()
    if not (tables := [table for table in parser.tables if len(table.rows) > 1]):
        raise InputError(f"it is a web page without a table. {KINDS}")
    for number, table in enumerate(tables, start=1):
        yield make_grid((*names, f"table {number}") if len(tables) > 1 else names, table.rows)
