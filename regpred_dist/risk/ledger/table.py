"""A ledger's table: its header, its columns, and the headings that its rows stand under."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np

from ...data.files.dates import cell_text, fold, is_date, is_period
from ...data.files.grids import Cell, Grid
from ...errors import InputError
from ...support.text import listed, printable
from . import words
from .cells import Written, as_date, currency_of, is_amount, take_apart

#: The name of the column that holds the heading above each row.
SECTION = "Section"
_INDEX = re.compile(r"((price|rate|reference|commodity) )?index( name)?")
_HEADER_ROWS, _FIRST_ROWS, _SAMPLE = 50, 15, 200


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a ledger.

    `number` counts from 1, and is 0 for one that the file does not have as such.
    """

    number: int
    header: str
    cells: Sequence[Cell]

    def __str__(self) -> str:
        name = f'"{printable(self.header)[:60]}"'
        return f"column {self.number}" if not self.header else name

    @cached_property
    def values(self) -> list[Cell]:
        """The cells that are not empty, once each."""
        return [cell for cell in dict.fromkeys(self.cells) if cell != ""]

    @cached_property
    def written(self) -> list[Written]:
        """The column's cells, each taken apart as an amount."""
        return list(map(take_apart, self.cells))

    def mostly(self, test: Callable[[Cell], object]) -> bool:
        """Whether at least half of its filled cells pass, going by a sample."""
        sample = list(islice((cell for cell in self.cells if cell != ""), _SAMPLE))
        return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)

    def at(self, rows: Sequence[int]) -> Column:
        """Return the column with only these rows."""
        return replace(self, cells=[self.cells[row] for row in rows])


@dataclass(frozen=True, eq=False)
class Table:
    """The rows below the header that have an amount or a date, totals still among them."""

    columns: list[Column]
    lines: list[int]
    sections: Column
    #: All text above the header, and the headings below it.
    titles: list[str]
    #: The lines of headings, notes and repeated headers.
    skipped: list[int]
    notices: list[str] = field(default_factory=list)
    #: Whether each line was a deal, with an amount bought and an amount sold.
    has_deals: bool = False

    def at(self, rows: Sequence[int]) -> Table:
        """Return the table with only these rows."""
        columns, lines = [c.at(rows) for c in self.columns], [self.lines[row] for row in rows]
        return replace(self, columns=columns, lines=lines, sections=self.sections.at(rows))

    def has(self, wanted: str) -> bool:
        """Say whether just one column has this header or number."""
        return len(self._called(wanted)) == 1

    def name_of(self, column: Column) -> str:
        """Return the header, or else the number, by which a flag can name a column."""
        is_plain = column.header == printable(column.header) and "=" not in column.header
        return (
            column.header
            if column.header and is_plain and self.has(column.header)
            else str(column.number)
        )

    def _called(self, wanted: str) -> list[Column]:
        plain = " ".join(fold(wanted).split())
        found = [
            c for c in (*self.columns, self.sections) if " ".join(fold(c.header).split()) == plain
        ]
        found = found or [c for c in self.columns if c.number and str(c.number) == plain]
        return [c for c in found if c is not self.sections] or found

    def find(self, wanted: str, flag: str) -> Column:
        """Return the column that has this header, or else this number."""
        if len(own := self._called(wanted)) != 1:
            problem = "there are several columns" if own else "there is no column"
            raise InputError(
                f"{problem} {wanted!r}. Give {flag} a header or a number: {shown(self.columns)}."
            )
        return own[0]


def is_index(column: Column) -> bool:
    """Say whether a column names the series that amounts are multiplied by, and no row numbers."""
    is_named = _INDEX.fullmatch(" ".join(words.words_of(column.header)))
    return bool(is_named) and not column.mostly(is_amount)


def strike_columns(table: Table) -> list[Column]:
    """Return the columns that hold strikes."""
    return [c for c in table.columns if words.has(c.header, "strike") and c.values]


def is_aside(column: Column) -> bool:
    """Say whether a column holds strikes, premiums, limits or indexes, which are no flows."""
    return is_index(column) or words.has(column.header, "strike", "premium", "limit", "exotic")


def shown(columns: Sequence[Column]) -> str:
    """List each column's number, header and first value, for a message."""
    return listed(
        [
            f"{c.number or ''} {c if c.header else ''} ({printable(cell_text(c.values[0]))[:30]})"
            for c in columns
            if c.values
        ],
        most=20,
    ).strip()


def find_table(grid: Grid, skip_lines: Sequence[int]) -> Table | None:
    """Find the ledger's table in a grid. Return None if the grid has no dated amounts."""
    kept = [at for at, line in enumerate(grid.lines) if line not in skip_lines]
    rows, lines = [grid.rows[at] for at in kept], [grid.lines[at] for at in kept]
    top = _header_row(rows)
    if top is None:
        first = next((at for at, row in enumerate(rows[:_HEADER_ROWS]) if _is_flow(row)), None)
        if first is None:
            return None
        header, above = [""] * len(rows[0]), rows[:first]
    else:
        header, above, first = list(map(cell_text, rows[top])), rows[:top], top + 1
        while first < len(rows) and _continues_header(rows[first], header):
            header = [
                f"{a} {cell_text(b)}".strip() for a, b in zip(header, rows[first], strict=True)
            ]
            first += 1
    titles = [*grid.names[1:][-1:], *(_joined(row) for row in above)]
    header_rows = rows[len(above) : first]
    table = _body(header, header_rows, titles, rows[first:], lines[first:])
    if top is not None and grid.separator == ",":
        _check_commas(table)
    return table


def _joined(row: Sequence[Cell]) -> str:
    return " ".join(cell_text(cell) for cell in row if cell != "")


def _is_flow(row: Sequence[Cell], header: Sequence[Cell] = ()) -> bool:
    is_headed = [words.has(cell_text(name), "date", "due") for name in header] or [False] * len(row)
    dates = [at for at, cell in enumerate(row) if as_date(cell, is_headed[at])]
    return any(is_amount(cell) and [at] != dates for at, cell in enumerate(row)) and bool(dates)


def is_time(cell: Cell) -> bool:
    """Whether a header is a month or a day."""
    return is_period(cell) or is_date(cell)


def _header_row(rows: list[list[Cell]]) -> int | None:
    """Return the fullest row of names that has flows below it, and none above."""
    best, most = None, 1
    for at, row in enumerate(rows[:_HEADER_ROWS]):
        filled, below = [cell for cell in row if cell != ""], rows[at + 1 : at + _FIRST_ROWS]
        names = [cell for cell in filled if not is_time(cell)]
        if any(map(is_amount, names)):
            if best is not None and len(filled) >= most - 1:
                break
            continue
        across = [i for i, cell in enumerate(row) if is_time(cell)]
        if across:
            has_flows = any(
                is_amount(other[i]) and not is_date(other[i]) for other in below for i in across
            )
        else:
            is_plain = all(any(words.has(str(x), kind) for x in row) for kind in ("date", "money"))
            has_flows = is_plain or any(_is_flow(other, row) for other in below)
        if has_flows and len(filled) > most:
            best, most = at, len(filled)
    return best


def _continues_header(row: list[Cell], header: list[str]) -> bool:
    """Say whether a row belongs to the header, as a row of units does and a heading does not."""
    filled = [at for at, cell in enumerate(row) if cell != ""]
    if any(is_date(row[at]) or (is_amount(row[at]) and str(row[at]).strip("'0")) for at in filled):
        return False
    is_heading = len(filled) == 1 and not words.has(header[filled[0]], "money")
    return not is_heading and not any(re.search(r"[1-9]", str(row[at])) for at in filled)


def _body(
    header: list[str],
    header_rows: list[list[Cell]],
    titles: list[str],
    rows: list[list[Cell]],
    lines: list[int],
) -> Table:
    heading = next((t for t in titles[::-1] if words.direction(t)), "".join(titles[-1:]))
    kept, sections, skipped, titles = [], [], [], list(titles)
    for at, row in enumerate(rows):
        filled = len(row) - row.count("")
        if filled > 1 and row not in header_rows:
            if not any(isinstance(c, float) or any(map(str.isdigit, c)) for c in row):
                _check_no_other_header(row, header, lines[at])
            else:
                kept.append(at)
                sections.append(heading)
                continue
        elif filled == 1 and is_amount(next(cell for cell in row if cell != "")):
            kept.append(at)
            sections.append(heading)
            continue
        skipped.append(lines[at])
        if row not in header_rows and not words.has(text := _joined(row), "total"):
            titles.append(text)
            # A heading such as "Payables" holds over the lesser ones below it.
            heading = text if words.direction(text) or not words.direction(heading) else heading
    cells = list(zip(*(rows[at] for at in kept), strict=True)) or [()] * len(header)
    columns = [Column(at + 1, name, cells[at]) for at, name in enumerate(header)]
    return Table(columns, [lines[at] for at in kept], Column(0, SECTION, sections), titles, skipped)


def _check_no_other_header(row: list[Cell], header: list[str], line: int) -> None:
    """Refuse a second header that moves or changes a column that is read."""
    texts = list(map(cell_text, row))
    if not (any(words.has(text, "date", "due") for text in texts) and any(header)):
        return
    for old, new in zip(header, texts, strict=True):
        matters = any(
            words.has(x, "date", "due", "money", "currency") or currency_of(x) for x in (old, new)
        )
        if matters and fold(old) != fold(new):
            raise InputError(
                f"line {line} is a second header, with {new!r} where the first has {old!r}. If "
                f"they mean the same, pass --skip-line {line}. If not, give each table a sheet."
            )


def _check_commas(table: Table) -> None:
    last, before = table.columns[-1], table.columns[max(len(table.columns) - 2, 0)]
    if not last.header and last.values and before is not last:
        at = int(np.argmax([cell != "" for cell in last.cells]))
        if is_amount(last.cells[at]) and take_apart(last.cells[at]).size == last.cells[at]:
            raise InputError(
                f"line {table.lines[at]} has more fields than the header, as if its amount had a "
                "comma in it. Put that amount in quotes, or export with semicolons."
            )
