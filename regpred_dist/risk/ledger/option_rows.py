"""Reading the rows of a ledger that are currency options, and not firm deals."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...data.files.grids import Cell
from ...data.files.numbers import Numbers, is_number
from ...data.naming import find_pair, normalise
from ...data.options import Decimal
from ...errors import InputError
from ...model.types import Array
from ..exposure import Option
from . import words
from .cells import Percent, as_date, currency_named, currency_of, is_amount, read_amounts
from .flows import FlowOptions
from .instruments import has_number, option_labels, plain_position
from .questions import QuestionError
from .table import Table, strike_columns

#: Gives a currency's last price at home, if there are rates of it.
Spot = Callable[[str], float | None]
_CLEARLY = 2.5  # times as far from the last rate, which rules out one way of quoting a strike
_FARTHEST = 0.7  # from the last rate, in logarithms
_NO_SUM = re.compile(r"%|pct|percent|pips|\bper\b|/", re.IGNORECASE)  # in a premium's header
_ROUNDED = 0.01  # by which a strike may differ from the ratio of a deal's two amounts


def with_expiries(table: Table) -> Table:
    """Put the options' days of expiry in the column that dates the other rows."""
    dates = [c for c in table.columns if c.mostly(lambda cell: as_date(cell, False))]
    expiries = [c for c in dates if words.has(c.header, "expiry")]
    others = [c for c in dates if c not in expiries and not words.has(c.header, "issued", "past")]
    if len(expiries) != 1 or len(others) != 1:
        return table
    cells = [own or other for own, other in zip(expiries[0].cells, others[0].cells, strict=True)]
    merged = replace(others[0], cells=cells)
    columns = [merged if c is others[0] else c for c in table.columns if c is not expiries[0]]
    return replace(table, columns=columns)


def read_options(
    table: Table,
    days: np.ndarray,
    codes: np.ndarray,
    indexes: np.ndarray,
    amounts: Array,
    options: FlowOptions,
    spot: Spot,
    is_scaled: bool,
) -> list[Option]:
    """Read a table of options. A deal that has an amount bought and one sold is two of its rows.

    `is_scaled` says that a title or the user has scaled the amounts, and perhaps the premiums.
    """
    if not (columns := strike_columns(table)):
        raise InputError(
            f"line {table.lines[0]} is an option, but no column holds its strike. Add a column "
            f"named strike, or pass --skip-line {table.lines[0]}."
        )
    for row, line in enumerate(table.lines):
        if sum(has_number(each.cells[row]) for each in columns) > 1:
            raise InputError(
                f"line {line} has several strikes. A collar is two options, so give its put and "
                f"its call a row each, or pass --skip-line {line}."
            )
    cells = zip(*(each.cells for each in columns), strict=True)
    column = replace(columns[0], cells=list(map(_strike_cell, cells, indexes)))
    numbers = Numbers.of([each.size for each in column.written])
    has_commas = any("," in str(cell) for cell in column.cells)
    mark = options.decimal or numbers.mark() or ("comma" if has_commas else "point")
    strikes = read_amounts(column.cells, column.written, table.lines, mark)
    paid = _premiums(table, mark, options, is_scaled)
    deals, labels, found = defaultdict(list), option_labels(table), []
    for row, about in enumerate(zip(table.lines, days, strict=True)):
        deals[about].append(row)
    for (line, day), rows in deals.items():
        foreign = [row for row in rows if codes[row] != options.home or indexes[row]]
        if len(foreign) != 1:
            raise InputError(
                f"line {line} is an option that does not have one foreign currency against "
                f"{options.home}. Give it with that currency and its amount, or pass --skip-line "
                f"{line}."
            )
        row, code = foreign[0], str(codes[foreign[0]])
        strike, index = float(strikes[row]), str(indexes[row])
        if isinstance(column.cells[row], Percent) and options.is_percent(index):
            strike *= 100
        if math.isnan(strike) or (strike <= 0 and not index):
            raise InputError(
                f"line {line} is an option with no strike. Give one, or pass --skip-line {line}."
            )
        if index and (unit := column.written[row].unit) and len(unit) == 3 and unit != code:
            raise InputError(
                f"line {line} has its strike in {unit}, and pays {index} in {code}. Give the "
                f"strike in {code}."
            )
        own, has_legs = labels[row], len(rows) > 1
        amount, is_bought = _position(own, amounts[row], index or code, has_legs, line, options)
        if index:
            price = strike
        elif has_legs:
            price = _price_of_deal(strike, abs(amounts[sum(rows) - row] / amount), line)
        else:
            stated = find_pair([column.header])
            price = _price(strike, code, stated, spot(code), line, options)
        found.append(Option(day, code, amount, price, is_bought, line, index, *paid[row]))
    return found


def _strike_cell(cells: Sequence[Cell], index: str) -> Cell:
    """Return the cell that holds a row's strike. An index's may be 0, or have a percent sign."""
    found = next(filter(has_number, cells), next(filter(is_number, cells), ""))
    return found.removesuffix("%").rstrip() if index and isinstance(found, str) else found


def _premiums(
    table: Table, mark: Decimal, options: FlowOptions, is_scaled: bool
) -> list[tuple[float, str]]:
    """Return each row's premium and its currency. A premium that is no sum of money is NaN."""
    own = [c for c in table.columns if words.has(c.header, "premium") and c.values]
    units = next((c for c in own if c.mostly(currency_of)), None)
    sums = (c for c in own if not (words.has(c.header, "date") or _NO_SUM.search(c.header)))
    if (sizes := next((c for c in sums if c is not units), None)) is None:
        return [(math.nan, "")] * len(table.lines)
    cells = [
        cell if is_amount(cell) and not ("%" in str(cell) or isinstance(cell, Percent)) else ""
        for cell in sizes.cells
    ]
    sizes = replace(sizes, cells=cells)
    with suppress(InputError):  # the strikes settle what the premiums leave open
        mark = options.decimal or Numbers.of([each.size for each in sizes.written]).mark() or mark
    amounts = np.abs(read_amounts(cells, sizes.written, table.lines, mark))
    if options.has_budget and is_scaled and not words.stated_scale(sizes.header):
        raise InputError(
            f"the amounts are scaled, and {sizes} does not say whether the premiums are. Give them "
            'in the same unit under a header such as "Premium (thousands)", or all sums in full.'
        )
    amounts *= words.stated_scale(sizes.header) or 1
    usual = currency_named(sizes.header) or options.home
    stated = units.cells if units else [each.unit.replace("$", "USD") for each in sizes.written]
    return [(x, currency_of(code) or usual) for x, code in zip(amounts, stated, strict=True)]


def _position(
    label: str, amount: float, on: str, has_legs: bool, line: int, options: FlowOptions
) -> tuple[float, bool]:
    """Return what is received on exercise, and whether the option was bought."""
    told = dict(each.partition("=")[::2] for each in options.options).get(str(line))
    side, kind = plain_position(told or label, on, options.home) or (0, 0)
    way = 1 if amount > 0 else -1
    if side and has_legs and not told:
        return amount, side > 0
    if side and kind:
        return abs(amount) * side * kind, side > 0
    if kind == way:
        return amount, True
    is_sold = side < 0 or words.has(label, "sold") or (kind > 0 and not side)
    is_call = kind > 0 if kind and not has_legs else (way > 0) != is_sold
    is_of_home = options.home.lower() in words.words_of(label)
    if not (kind or has_legs or is_of_home) and words.has(label, "call") != words.has(label, "put"):
        is_call = words.has(label, "call")
    elif not kind and words.has(label, "cap", "floor"):  # a borrower buys a cap, and sells a floor
        is_call = words.has(label, "cap")
        is_sold = words.has(label, "sold") or not (is_call or words.has(label, "bought"))
    raise QuestionError(
        f"line {line} is an option on {on}, but the file does not settle whether it is a call or "
        f'a put on {on}, and whether it was bought or sold. Label it as in "Bought {on} put", or '
        f"pass --option {line}=bought-put, bought-call, sold-put or sold-call.",
        options=(f"{line}={'sold' if is_sold else 'bought'}-{'call' if is_call else 'put'}",),
    )


def _price_of_deal(strike: float, ratio: float, line: int) -> float:
    """Return the strike the way round that agrees with the ratio of the deal's two amounts."""
    price = min(strike, 1 / strike, key=lambda each: abs(each - ratio))
    if not math.isclose(price, ratio, rel_tol=_ROUNDED):
        raise InputError(
            f"line {line}: the strike {strike:g} is not the ratio of the two amounts, either way "
            "round. Mend that row."
        )
    return price


def _price(
    strike: float,
    code: str,
    stated: str | None,
    last: float | None,
    line: int,
    options: FlowOptions,
) -> float:
    """Return a strike as a price at home, by its stated quote or else by the last rate."""
    prices = {f"{code}/{options.home}": strike, f"{options.home}/{code}": 1 / strike}
    told = next((pair for pair in map(normalise, options.strike_quotes) if pair in prices), None)
    if last is None:  # the lack of rates is refused later
        return strike
    gaps = {pair: abs(math.log(price / last)) for pair, price in prices.items()}
    near, far = sorted(gaps, key=gaps.__getitem__)
    if gaps[told or near] > _FARTHEST:
        raise InputError(
            f"line {line}: the strike {strike:g} is far from the last rate of "
            f"{code}/{options.home}, "
            f"{last:.6g}. Give it for one unit, either way round."
        )
    is_clear = gaps[far] > _CLEARLY * gaps[near]
    if told or strike == 1 or (is_clear and stated != far):
        return prices[told or near]
    if stated in prices and not is_clear:
        return prices[stated]
    raise QuestionError(
        f"line {line}: the strike {strike:g} could be {near} or {far}. Pass --strike-quote with "
        "the pair as the file quotes it.",
        strike_quotes=(near,),
    )
