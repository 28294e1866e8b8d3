"""A grid of cells, which is what every kind of file is read into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, time
from decimal import Decimal
from typing import Any

from .limits import check_shape

#: Text as typed, or a number that the file stores as one.
Cell = str | float
#: The file's name, then that of the member or sheet.
Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Grid:
    """A table of cells as a file holds them, with every row padded to the same length."""

    names: Names
    rows: list[list[Cell]]
    #: Each row's line in the file, from 1.
    lines: list[int]
    separator: str = ""

    def only(self, rows: Sequence[int]) -> "Grid":
        """Return a grid of some of the rows."""
        return replace(self, rows=[self.rows[r] for r in rows], lines=[self.lines[r] for r in rows])


def make_grid(
    names: Names, numbered: Iterable[tuple[int, Sequence[Any]]], separator: str = ""
) -> Grid:
    """Make a grid of the rows that are not empty. With a `separator`, all values are text."""
    rows, lines, width = [], [], 0
    convert: Any = str.strip if separator else _cell
    for line, values in numbered:
        row = list(map(convert, values))
        while row and row[-1] == "":
            row.pop()
        if row:
            rows.append(row)
            lines.append(line)
            if len(row) > width or not len(rows) % 1024:
                check_shape(len(rows), width := max(width, len(row)))
    for row in rows:
        if len(row) < width:
            row += [""] * (width - len(row))
    return Grid(names, rows, lines, separator)


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.replace("\N{NO-BREAK SPACE}", " ").strip()
    if value is None or value != value:
        return ""
    if isinstance(value, date | time):
        zone = str(getattr(value, "tzinfo", None))
        return value.isoformat() + f" {zone}" * ("/" in zone)
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        return float(value) if -1e300 < value < 1e300 else str(value)
    return str(value)
