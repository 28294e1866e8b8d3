"""Dates, currencies and amounts as ledgers write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from babel import Locale

from ...data.files.dates import as_days, cell_text, fold, from_serial, is_date, read_dates
from ...data.files.grids import Cell
from ...data.files.numbers import Numbers, is_number, read_numbers
from ...data.naming import currency, currency_in
from ...data.options import DateOrder, Decimal
from ...errors import InputError
from ...model.types import Array

_SIGNS = {"€": "EUR", "£": "GBP", "US$": "USD", "A$": "AUD", "AU$": "AUD", "C$": "CAD"}
_SIGNS |= {"CA$": "CAD", "NZ$": "NZD", "HK$": "HKD", "S$": "SGD", "R$": "BRL", "MX$": "MXN"}
_SIGNS |= {"JP¥": "JPY", "CN¥": "CNY", "RMB": "CNY", "₹": "INR", "₩": "KRW", "zł": "PLN"}
_SIGNS |= {"Kč": "CZK", "₺": "TRY", "₪": "ILS"}
#: Signs that several currencies share.
SHARED_SIGNS = {
    "$": {"USD", "CAD", "AUD", "NZD", "HKD", "SGD", "TWD", "MXN", "ARS", "CLP", "COP", "BRL"},
    "¥": {"JPY", "CNY"},
    "kr": {"SEK", "NOK", "DKK", "ISK"},
}
_UNIT = "|".join([*map(re.escape, sorted([*_SIGNS, *SHARED_SIGNS], key=len)[::-1]), "[A-Z]{3}"])
_UNIT_AT_EDGE = re.compile(
    rf"^([-−–+(\s]*)({_UNIT})(?![A-Za-z])|(?<![A-Za-z])({_UNIT})([-−–)\s]*)$"
)
_SIDE = re.compile(r"(?<=[\d\s])(CR|DR|Cr|Dr|[SHDC])\.?$")
_NEGATIVE = re.compile(r"\((.*)\)|(.*?)\s*[-−–]|[-−–]\s*(.*)")
_NOTHING = ("", "-", "–", "—")
_LAST_CENTURY = 1990  # a two-digit year before this is of the next


class Written(NamedTuple):
    """The parts of an amount's cell."""

    size: Cell
    is_negative: bool = False
    #: A currency's code, or a sign that several share.
    unit: str = ""
    #: A mark for debit or credit.
    side: str = ""


class Money(float):
    """A workbook's number, with the currency that its format shows, if any."""

    unit = ""
    #: Whether its whole column has that format, which people give amounts of any currency.
    is_usual = False
    #: Whether it is shown in thousands or millions.
    is_shortened = False

    @classmethod
    def of(cls, size: Cell, unit: str, *, is_usual: bool, is_shortened: bool) -> "Money":
        """Give a number its currency's code or sign."""
        money = cls(size)
        money.unit, money.is_usual, money.is_shortened = unit, is_usual, is_shortened
        return money


class Percent(float):
    """A workbook's number that is shown in percent, so 0.025 for 2.5%."""


def take_apart(cell: Cell) -> Written:
    """Split a cell such as ``$ (1,000.00)`` into its size, sign and unit. A dash is empty."""
    if isinstance(cell, Money):
        return Written(float(cell), unit="" if cell.is_usual else cell.unit)
    if isinstance(cell, float) or (cell[:1].isdigit() and cell[-1].isdigit()):
        return Written(cell)
    if cell[:1] == "-" and cell[1:2].isdigit() and cell[-1].isdigit():
        return Written(cell[1:], True)
    return _take_apart(cell)


@lru_cache(maxsize=1 << 16)
def _take_apart(cell: str) -> Written:
    text, unit, side = cell.lstrip("'"), "", ""
    if found := _UNIT_AT_EDGE.search(text):
        sign = found[2] or found[3]
        if sign in SHARED_SIGNS or sign in _SIGNS or currency(sign):
            unit, kept = _SIGNS.get(sign, sign), (found[1] or found[4] or "").strip()
            text = (text[: found.start()].strip() + kept + text[found.end() :].strip()).strip()
    if found := _SIDE.search(text):
        side, text = found[1].upper(), text[: found.start()].strip()
    if text in _NOTHING:
        return Written("", False, unit)
    if found := _NEGATIVE.fullmatch(text):
        return Written((found[1] or found[2] or found[3] or "").strip(), True, unit, side)
    return Written(text, False, unit, side)


def is_amount(cell: Cell) -> bool:
    """Say whether a cell is an amount, under either decimal mark."""
    return is_number(take_apart(cell).size)


def read_amounts(
    cells: Sequence[Cell], written: Sequence[Written], lines: Sequence[int], mark: Decimal | None
) -> Array:
    """Read a column of amounts, with NaN for empty cells."""
    numbers = Numbers.of([each.size for each in written])
    sizes = read_numbers(cells, numbers, lines, mark or numbers.mark())
    is_negative = np.array([each.is_negative for each in written], bool)
    is_bad = np.isnan(sizes) & np.array([each.size != "" for each in written], bool)
    is_bad |= (is_negative & (sizes < 0)) | np.array(["%" in str(cell) for cell in cells], bool)
    if is_bad.any():
        raise no_amount(cells[at := int(is_bad.argmax())], lines[at])
    return np.where(is_negative, -sizes, sizes)


def rough_amounts(cells: Sequence[Cell], written: Sequence[Written] = ()) -> Array:
    """Read amounts well enough to compare columns. A cell that is no amount gives 0."""
    written = written or list(map(take_apart, cells))
    sizes = np.nan_to_num(Numbers.of([each.size for each in written]).rough())
    return np.where([each.is_negative for each in written], -sizes, sizes)


def no_amount(cell: Cell, line: int) -> InputError:
    """Make the error for a cell that holds no amount."""
    return InputError(f"line {line}: {cell!r} is no amount. Give one, or pass --skip-line {line}.")


@cache
def _currency_names() -> dict[str, str]:
    locales = [Locale(language).currencies for language in ("it", "es", "fr", "de", "en")]
    names = {fold(name): code for each in locales for code, name in each.items()}
    return names | {"yen": "JPY", "renminbi": "CNY", "pound sterling": "GBP", "euro": "EUR"}


@lru_cache(maxsize=4096)
def currency_of(cell: Cell) -> str | None:
    """Return the code of a cell that is a currency's code, sign or name, or code and name."""
    text = cell_text(cell)
    names, plain = _currency_names(), fold(text)
    code = _SIGNS.get(text) or currency(text) or names.get(plain) or names.get(plain.rstrip("s"))
    if code or not (named := currency_in(text)):
        return code
    rest = re.sub(rf"{named[0]}|[-–:()]", " ", text).strip()
    is_name = rest == text or not rest or currency_of(rest) == named[0]
    return named[0] if is_name and len(text.split()) <= 4 and named[1] == 1 else None


def currency_named(header: str) -> str | None:
    """Return the one currency that a header mentions."""
    if signs := {code for sign, code in _SIGNS.items() if not sign.isalpha() and sign in header}:
        return signs.pop() if len(signs) == 1 else None
    named = currency_in(re.sub(r"\b[Tk](?=[A-Z]{3}\b)", "", header))
    return named[0] if named else None


def as_date(cell: Cell, may_be_serial: bool = True) -> Cell | None:
    """Return the cell if it is a date, or Excel's serial number as one."""
    if is_date(cell):
        return cell
    is_serial = may_be_serial and re.fullmatch(r"\d{5}(\.\d+)?", cell_text(cell))
    return from_serial(float(cell)) if is_serial else None


def read_days(cells: Sequence[Cell], lines: Sequence[int], order: DateOrder | None) -> np.ndarray:
    """Read a column of dates. Every cell must pass `as_date`."""
    which, distinct = pd.factorize(np.array(cells, object))
    firsts = [lines[at] for at in np.unique(which, return_index=True)[1]]
    values = [as_date(cell) or cell for cell in distinct]
    days = read_dates(values, firsts, order or _year_last(values, firsts))[0]
    return np.asarray(as_days(list(map(_in_this_century, days, values)))[which])


def _year_last(cells: Sequence[Cell], lines: Sequence[int]) -> DateOrder | None:
    """Return the order of day and month, if only one reading with the year last is possible.

    Flows are not on neighbouring days, so nothing else tells that 15/03/27 is not in 2015.
    """
    readings: dict[tuple[date, ...], DateOrder] = {}
    for order in ("dmy", "mdy"):
        with suppress(InputError):
            readings.setdefault(tuple(read_dates(cells, lines, order)[0]), order)
    return next(iter(readings.values())) if len(readings) == 1 else None


def _in_this_century(day: date, cell: Cell) -> date:
    is_short = day.year < _LAST_CENTURY and str(day.year) not in cell_text(cell)
    return day.replace(year=day.year + 100) if is_short else day
