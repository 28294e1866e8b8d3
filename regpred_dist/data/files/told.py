"""A grid as the user says that it is: its header's line, and where and how its dates stand."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

from ...errors import InputError
from ..options import ReadOptions
from .blocks import NoRatesError, with_joined_dates
from .dates import cell_text, fold, from_serial, is_date
from .grids import Cell, Grid
from .numbers import is_number, rough_numbers


def as_told(grid: Grid, options: ReadOptions) -> Grid:
    """Apply the user's flags for the header row and the dates. Columns keep their numbers."""
    if options.header_row is not None:
        grid = grid.only([at for at, line in enumerate(grid.lines) if line >= options.header_row])
        if not grid.rows:
            raise NoRatesError(f"it ends before line {options.header_row}. Mend --header-row.")
    if options.day_column is None and not options.date_format:
        return grid
    dated = range(len(grid.rows[0]) if grid.rows else 0)
    if options.day_column is not None:
        parts = find_columns(grid, options.day_column, "--day-column")
        grid = with_joined_dates(grid, parts) if parts[1:] else grid
        dated = range(parts[0], parts[0] + 1)
    is_padded = any(re.fullmatch(r"\d{4}\.0\d", str(row[dated[0]])) for row in grid.rows[:50])
    if options.date_format == "%Y.%m" and is_padded:
        return grid  # beside 2021.01, 2021.1 is October, which the format would take for January
    rows = [
        [_as_date(cell, options) if at in dated else _undated(cell) for at, cell in enumerate(row)]
        for row in grid.rows
    ]
    return replace(grid, rows=rows)


def find_columns(grid: Grid, wanted: str | int, flag: str) -> list[int]:
    """Find columns by header or by number from 1, written as ``A+B``. The result counts from 0."""
    return [_find_column(grid, name, flag) for name in str(wanted).split("+")]


def _find_column(grid: Grid, wanted: str, flag: str) -> int:
    name = fold(wanted.strip())
    found = (at for row in grid.rows[:50] for at, cell in enumerate(row) if fold(str(cell)) == name)
    if name.isdecimal() and grid.rows and 0 < int(name) <= len(grid.rows[0]):
        return int(name) - 1
    if (at := next(found, None)) is None:
        raise NoRatesError(f"it has no column {wanted!r}. Give {flag} a header or a number from 1.")
    return at


def _undated(cell: Cell) -> Cell:
    return "" if is_date(cell) and not is_number(cell) else cell


def _as_date(cell: Cell, options: ReadOptions) -> Cell:
    if not options.date_format:
        return cell if is_date(cell) else from_serial(float(rough_numbers([cell])[0])) or cell
    if not any(code in options.date_format for code in ("%Y", "%y", "%G")):
        raise InputError("--date-format needs a year, as in %d.%m.%Y.")
    with suppress(ValueError):
        return datetime.strptime(cell_text(cell), options.date_format).isoformat()
    # A date in another form must not be read against the one that was given.
    return f"{cell_text(cell)}?" if is_date(cell) else cell
