"""A file of cash flows: a date, a currency and an amount in each row."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ...data.files.collection import errors_in, place_of
from ...data.files.dates import as_days, cell_text, from_serial, is_date, read_dates
from ...data.files.formats import read_grids
from ...data.files.grids import Cell, Grid, make_grid
from ...data.files.headers import has_word, is_only
from ...data.files.numbers import Numbers, is_number, read_numbers
from ...data.frames import Frame, is_frame, to_pandas
from ...data.naming import currency
from ...data.options import DateOrder, ReadOptions
from ...data.sources import fetch
from ...errors import InputError
from ...model.types import Array
from ...storage.locations import Location, redact
from ...support.text import count

log = logging.getLogger(__name__)

_FIELDS = {"date": "due", "currency": "currency", "amount": "money"}  # and their kinds of header
_HEADER_ROWS = 50
_NEGATIVE = re.compile(r"\((.*)\)|(.*?)\s*[-−–]|[-−–]\s*(.*)")
_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD"}
_LAST_CENTURY = 1990  # a two-digit year before this is of the next


class Flows(NamedTuple):
    """A positive amount is received. `place` and `lines` say where each stands, for messages."""

    days: np.ndarray
    currencies: np.ndarray
    amounts: Array
    lines: np.ndarray
    place: str

    def where(self, row: int) -> str:
        """The file and the line."""
        return f"{self.place}: line {self.lines[row]}"


def read_flows(source: Location | Frame, options: ReadOptions) -> Flows:
    """From a file, a URL or a frame. A workbook must have them on one sheet."""
    if is_frame(source):
        frame = pd.DataFrame(to_pandas(source))
        values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
        grids = [make_grid(("",), enumerate([list(map(str, frame.columns)), *values], start=-1))]
        name: Location = "The frame of flows"
    else:
        with errors_in(redact(name := cast(Location, source))):
            grids = list(read_grids(*fetch(name)))
    found = [(grid, layout) for grid in grids if (layout := _layout(grid))]
    if len(found) != 1:
        sheets = ", ".join(grid.names[-1] for grid, _ in found)
        problem = (
            f"several sheets hold flows ({sheets}). Put them on one"
            if found
            else (
                "no header names the columns date, currency and amount. Put those words above them"
            )
        )
        raise InputError(f"{redact(name)}: {problem}.")
    ((grid, (first, columns)),) = found
    with errors_in(place := place_of(name, grid.names[1:] if len(grids) > 1 else ())):
        return _read(grid, first, columns, options, place)


def _layout(grid: Grid) -> tuple[int, list[list[int]]] | None:
    """The first row of flows, and for each field the columns that fit it best."""
    for at, row in enumerate(grid.rows[:_HEADER_ROWS]):
        texts = list(map(cell_text, row))
        if len(row) == 3 and is_date(row[0]) and currency(texts[1]) and is_number(row[2]):
            return at, [[0], [1], [2]]
        columns: list[list[int]] = []
        for field, kind in _FIELDS.items():
            free = [(i, text) for i, text in enumerate(texts) if [i] not in columns]
            exact = [i for i, text in free if text.lower() == field]
            pure = [i for i, text in free if is_only(text, kind)]
            columns.append(exact or pure or [i for i, text in free if has_word(text, kind)])
        if all(columns) and len({i for each in columns for i in each}) >= len(columns):
            return at + 1, columns
    return None


def _read(
    grid: Grid, first: int, columns: list[list[int]], options: ReadOptions, place: str
) -> Flows:
    for field, each in zip(_FIELDS, columns, strict=True):
        if len(each) > 1:
            names = " and ".join(repr(grid.rows[first - 1][at]) for at in each)
            raise InputError(f"{names} could each be the {field}. Name just one of them {field!r}.")
    (at_day,), (at_code,), (at_amount,) = columns
    header = grid.rows[first - 1] if first else None
    rows, lines, skipped = [], [], []
    for row, line in zip(grid.rows[first:], grid.lines[first:], strict=True):
        # A note or a total has no currency, and nothing that could be a date.
        if row[at_code] == "" and not re.search(r"\d\d", cell_text(row[at_day])):
            skipped.append(line)
        elif row != header:
            if header and grid.separator == "," and header[-1] == "" and row[-1] != "":
                raise InputError(
                    f"line {line} has more fields than the header, as if its amount had a comma in "
                    "it. Put that amount in quotes, or export with semicolons."
                )
            rows.append(row)
            lines.append(line)
    if skipped:
        without = count(len(skipped), "row")
        log.warning(
            "%s: skipped %s with no date and no currency, from line %d.", place, without, skipped[0]
        )
    if not rows:
        raise InputError("it holds no flow. Add rows such as 2027-03-31,USD,250000.")
    codes = _currencies([row[at_code] for row in rows], lines)
    days = _days([row[at_day] for row in rows], lines, options)
    amounts = _amounts([row[at_amount] for row in rows], lines, options)
    return Flows(days, codes, amounts, np.array(lines), place)


def _distinct(cells: list[Cell], lines: list[int]) -> tuple[list[Cell], list[int], np.ndarray]:
    """Each value once, the line where it first stands, and which of them each cell is."""
    codes, values = pd.factorize(np.array(cells, object))
    return list(values), [lines[at] for at in np.unique(codes, return_index=True)[1]], codes


def _currencies(cells: list[Cell], lines: list[int]) -> np.ndarray:
    values, firsts, which = _distinct(cells, lines)
    codes = [_SIGNS.get(text) or currency(text) or text.upper() for text in map(cell_text, values)]
    for code, value, line in zip(codes, values, firsts, strict=True):
        if not re.fullmatch("[A-Z]{3}", code):
            raise InputError(f"line {line}: {value!r} is no currency. Give its code, such as USD.")
    return np.asarray(np.array(codes)[which])


def _days(cells: list[Cell], lines: list[int], options: ReadOptions) -> np.ndarray:
    values, firsts, which = _distinct(cells, lines)
    for at, value in enumerate(values):
        if not is_date(value):
            serial = (
                from_serial(float(value))
                if re.fullmatch(r"\d{5}(\.\d+)?", cell_text(value))
                else None
            )
            if serial is None:
                raise InputError(
                    f"line {firsts[at]}: {value!r} is not a date. Write it as 2027-03-31."
                )
            values[at] = serial
    order = options.date_order or _year_last(values, firsts)
    dates = [
        _in_next_century(day)
        if day.year < _LAST_CENTURY and str(day.year) not in cell_text(value)
        else day
        for day, value in zip(read_dates(values, firsts, order)[0], values, strict=True)
    ]
    return np.asarray(as_days(dates)[which])


def _year_last(cells: Sequence[Cell], lines: Sequence[int]) -> DateOrder | None:
    """Flows are not on neighbouring days, so nothing else tells that 15/03/27 is not in 2015."""
    fitting: list[DateOrder] = []
    for order in ("dmy", "mdy"):
        with suppress(InputError):
            read_dates(cells, lines, order)
            fitting.append(order)
    return fitting[0] if len(fitting) == 1 else None


def _in_next_century(day: date) -> date:
    return day.replace(year=day.year + 100)


def _amounts(cells: list[Cell], lines: list[int], options: ReadOptions) -> Array:
    signed = [
        "-" + (found[1] or found[2] or found[3] or "").strip()
        if isinstance(cell, str)
        and not (cell[:1].isdigit() and cell[-1].isdigit())
        and (found := _NEGATIVE.fullmatch(cell))
        else cell
        for cell in cells
    ]
    is_negative = np.array([isinstance(cell, str) and cell[:1] == "-" for cell in signed])
    sizes = [cell[1:] if minus else cell for cell, minus in zip(signed, is_negative, strict=True)]  # type: ignore[index]
    numbers = Numbers.of(sizes)
    amounts = read_numbers(cells, numbers, lines, options.decimal or numbers.mark())
    percent = (at for at, cell in enumerate(cells) if isinstance(cell, str) and "%" in cell)
    if bad := [*np.flatnonzero(np.isnan(amounts) | (is_negative & (amounts < 0))), *percent]:
        raise InputError(
            f"line {lines[bad[0]]}: {cells[bad[0]]!r} is no amount. Give one, or remove that line."
        )
    return np.where(is_negative, -amounts, amounts)
