"""Budget rates and forward curves from users' files, as each currency's price at home."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.files.collection import errors_in
from ..data.files.dates import cell_text, fold
from ..data.files.grids import Cell, Grid
from ..data.files.numbers import Numbers, is_number, read_numbers
from ..data.frames import Frame
from ..data.naming import is_pair, normalise
from ..errors import InputError
from ..model.types import Array
from ..storage.locations import Location, redact
from .exposure import Schedule
from .ledger import words
from .ledger.cells import as_date, read_days
from .ledger.flows import FlowOptions
from .ledger.reader import open_grids

#: How far a log rate may lie from the last one: at once, and for each year ahead.
_FARTHEST_FORWARD = (0.2, 0.6)
_FARTHEST_BUDGET = 1.0
_NEAR = 0.1


class _Quote(NamedTuple):
    line: int
    pair: str
    rate: float
    day: np.datetime64 | None


def read_budget(
    source: Location | Frame, rates: Mapping[str, pd.Series], options: FlowOptions
) -> dict[str, float]:
    """Return the budget's price of each currency of `rates` that the file has."""
    name, grids = open_grids(source, "The frame of budget rates", options.encoding)
    found: dict[str, float] = {}
    with errors_in(redact(name)):
        for quote in _quotes(grids, options, is_dated=False):
            if (code := _foreign(quote, options.home)) in rates:
                price = _price(quote, code, float(rates[code].iloc[-1]), _FARTHEST_BUDGET)
                if not math.isclose(found.setdefault(code, price), price, rel_tol=1e-4):
                    raise InputError(f"line {quote.line} is a second rate for {code}. Keep one.")
        if rates and not found:
            raise InputError(f"it has no rate for {', '.join(rates)}. Add rows of pair,rate.")
    return found


def read_forwards(
    source: Location | Frame,
    schedule: Schedule,
    rates: Mapping[str, pd.Series],
    options: FlowOptions,
) -> Array:
    """Read the forward price of each of the schedule's amounts, as ``[day, currency]``.

    A curve starts at the last rate, and its logarithm runs straight between dates, so that it is
    the same whichever way round it is quoted.
    """
    name, grids = open_grids(source, "The frame of forward rates", options.encoding)
    starts = {
        code: series.index[-1].to_numpy().astype("datetime64[D]") for code, series in rates.items()
    }
    curves = {code: {starts[code]: float(rates[code].iloc[-1])} for code in rates}
    prices = np.empty(schedule.amounts.shape)
    with errors_in(redact(name)):
        for quote in _quotes(grids, options, is_dated=True):
            if (code := _foreign(quote, options.home)) in rates and quote.day > starts[code]:
                years = (quote.day - starts[code]).astype(int) / 365
                farthest = _FARTHEST_FORWARD[0] + _FARTHEST_FORWARD[1] * years
                price = _price(quote, code, curves[code][starts[code]], farthest)
                if not math.isclose(curves[code].setdefault(quote.day, price), price, rel_tol=1e-4):
                    raise InputError(
                        f"line {quote.line} is a second rate for {code} on {quote.day}. Keep one."
                    )
        for column, code in enumerate(schedule.currencies):
            days, needed = sorted(curves[code]), schedule.days[schedule.amounts[:, column] != 0]
            if len(needed) and needed[-1] > days[-1]:
                has = f"ends on {days[-1]}" if len(days) > 1 else "has no date after the last rate"
                raise InputError(
                    f"the curve of {code} {has}, and a flow is due on {needed[-1]}. Add a row for "
                    f"{options.home}/{code} on that date or later."
                )
            logs = np.log([curves[code][day] for day in days])
            places = np.array(days).astype(int)
            prices[:, column] = np.exp(np.interp(schedule.days.astype(int), places, logs))
    return prices


def _quotes(grids: list[Grid], options: FlowOptions, *, is_dated: bool) -> Iterator[_Quote]:
    header = "date,pair,rate" if is_dated else "pair,rate"
    rows = [(row, line) for grid in grids for row, line in zip(grid.rows, grid.lines, strict=True)]
    quoted = [(row, line) for row, line in rows if any(map(_pair_of, row))]
    if not quoted:
        raise InputError(f"no row names a pair, such as EUR/USD. Give the columns {header}.")
    above = [row for row, line in rows if line < quoted[0][1]][-1:]
    names = [fold(cell_text(cell)) for cell in above[0]] if above else [""] * len(quoted[0][0])
    for row, line in rows[rows.index(quoted[0]) :]:
        if not any(map(_pair_of, row)) and any(map(is_number, row)):
            raise InputError(f"line {line} names no pair, such as EUR/USD. Mend or remove it.")
    columns, lines = list(zip(*(row for row, _ in quoted), strict=False)), [n for _, n in quoted]
    pairs = next((cells for cells in columns if all(map(_pair_of, cells))), None)
    dated = [
        at
        for at, cells in enumerate(columns)
        if all(as_date(c, words.has(names[at], "date")) for c in cells)
    ]
    numeric = [
        at for at, cells in enumerate(columns) if at not in dated and any(map(is_number, cells))
    ]
    numeric = [at for at in numeric if names[at] in ("rate", "outright")] or numeric
    if pairs is None or len(numeric) != 1 or (is_dated and len(dated) != 1):
        raise InputError(f"it must have the columns {header}, and one of each.")
    if "point" in names[numeric[0]] or "pips" in names[numeric[0]]:
        raise InputError("it has forward points. Give outright rates: the spot rate plus those.")
    numbers = Numbers.of(cells := columns[numeric[0]])
    mark = (
        options.decimal
        or numbers.mark()
        or ("comma" if any("," in str(c) for c in cells) else "point")
    )
    values = read_numbers(cells, numbers, lines, mark)
    days = (
        read_days(columns[dated[0]], lines, options.date_order) if is_dated else [None] * len(lines)
    )
    for line, pair, rate, day in zip(lines, pairs, values.tolist(), days, strict=True):
        yield _Quote(line, _pair_of(pair) or "", rate, day)


def _pair_of(cell: Cell) -> str | None:
    return pair if isinstance(cell, str) and is_pair(pair := normalise(cell)) else None


def _foreign(quote: _Quote, home: str) -> str:
    if home not in quote.pair.split("/"):
        raise InputError(
            f"line {quote.line}: {quote.pair} is not against {home}. Give each currency's rate "
            "against the home currency, either way round."
        )
    return quote.pair.replace(home, "").strip("/")


def _price(quote: _Quote, code: str, last: float, farthest: float) -> float:
    power = 1 if quote.pair.startswith(code) else -1
    spot, where = last**power, f"line {quote.line}: {quote.pair} at {quote.rate:g}"
    gap = abs(math.log(quote.rate / spot)) if quote.rate > 0 else math.inf
    if _NEAR < gap < math.inf and abs(math.log(quote.rate * spot)) < min(gap / 3, _NEAR):
        raise InputError(
            f"{where} looks like the inverse of the last rate, {spot:.6g}. Write the pair as "
            f"{quote.pair[4:]}/{quote.pair[:3]}."
        )
    if not gap <= farthest:
        fix = "Give the rate for one unit."
        if quote.day is not None:
            fix = "If these are forward points, give outright rates: the spot rate plus the points."
        raise InputError(f"{where} is far from the last rate, {spot:.6g}. {fix}")
    return float(quote.rate**power)
