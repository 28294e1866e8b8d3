"""Tables with a column for each currency or each month, as ones with a row for each flow."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.files.dates import is_date, read_dates
from ...errors import InputError
from . import words
from .cells import currency_named, currency_of, is_amount, rough_amounts, take_apart
from .flows import FlowOptions
from .questions import QuestionError
from .table import Column, Table, is_aside, is_time, shown

_SAME_FLOW = 1.25  # two columns whose ratio stays within this are one flow in two currencies


def in_long_form(table: Table, options: FlowOptions) -> tuple[Table, bool]:
    """Return the table with one flow to a row, and whether it had to be reshaped."""
    if len(options.amount_columns) > 1:
        chosen = [table.find(name, "--amount-column") for name in options.amount_columns]
        if all(is_time(column.header) for column in chosen):
            return _by_time(table, chosen, options, chosen), True
        return _by_currency(table, chosen, chosen), True
    numeric = [c for c in table.columns if c.mostly(is_amount) and not is_aside(c)]
    if options.amount_columns:
        return table, False
    if by_time := [column for column in table.columns if is_time(column.header)]:
        quarters = _quarters_that_are_totals(by_time)
        by_time, numeric = ([c for c in own if c not in quarters] for own in (by_time, numeric))
        table = replace(table, columns=[c for c in table.columns if c not in quarters])
        return _by_time(table, by_time, options, numeric), True
    if not options.currency_column and (legs := _by_leg(table, numeric)):
        return legs, True
    named = [column for column in numeric if currency_named(column.header)]
    if len(named) < 2 or any(column.mostly(currency_of) for column in table.columns):
        return table, False
    codes = {currency_named(column.header) for column in named}
    if len(codes) == 1:
        return table, False
    named = [column for column in named if not words.has(column.header, "total", "home")]
    if len(named) > 1 and _may_be_one_flow(named, options.home):
        foreign = [c for c in named if currency_named(c.header) != options.home]
        raise QuestionError(
            f"{shown(named)} may be the same flows in two currencies. Pass --amount-column with "
            "the one in which they are paid, or once for each if they are different flows.",
            amount_columns=tuple(
                map(table.name_of, foreign if len(foreign) < len(named) else named[:1])
            ),
        )
    return _by_currency(table, named, numeric), True


def _quarters_that_are_totals(by_time: list[Column]) -> list[Column]:
    """Return the columns of quarters that only add up the months beside them."""
    periods = [column for column in by_time if not is_date(column.header)]
    within = {c: pd.Period(_month_end(c.header), "Q") for c in periods}
    quarters, found = [c for c in periods if "q" in c.header.lower()], []
    for quarter in quarters:
        if months := [c for c in periods if c not in quarters and within[c] == within[quarter]]:
            total = np.sum([rough_amounts(month.cells) for month in months], axis=0)
            if not np.allclose(total, rough_amounts(quarter.cells), rtol=1e-3, atol=2):
                raise InputError(
                    f"{quarter} overlaps with {shown(months)}, and is not their sum. Pass "
                    "--amount-column once for each column that holds flows."
                )
            found.append(quarter)
    return found


def _by_leg(table: Table, numeric: list[Column]) -> Table | None:
    """Turn deals, each with an amount bought and an amount sold, into two flows each."""
    currencies = [c for c in table.columns if c.mostly(currency_of) and not is_aside(c)]
    legs = [
        [column for column in kind if words.has(column.header, side)]
        for side in ("bought", "sold")
        for kind in (currencies, numeric)
    ]
    if any(len(found) != 1 for found in legs) or legs[1] == legs[3]:
        return None
    (bought_in,), (bought,), (sold_in,), (sold,) = legs
    if words.stated_scale(bought.header) or words.stated_scale(sold.header):
        return None
    rows = range(len(table.lines))
    dated = [c for c in numeric if c.mostly(is_date) or words.has(c.header, "date")]
    dates = [c for c in table.columns if c not in (*currencies, *numeric) or c in dated]
    twice = replace(table, columns=dates).at([*rows, *rows])
    sizes = [take_apart(cell).size for cell in (*bought.cells, *sold.cells)]
    made = [
        Column(0, "Currency", [*bought_in.cells, *sold_in.cells]),
        Column(0, "Direction", [way for way in ("Receive", "Pay") for _ in rows]),
        Column(0, "Amount", sizes),
    ]
    notice = f"Each row is two flows: {bought} is received, and {sold} is paid."
    return replace(twice, columns=[*twice.columns, *made], notices=[notice], has_deals=True)


def _may_be_one_flow(columns: list[Column], home: str) -> bool:
    values = np.array([rough_amounts(column.cells) for column in columns])
    at_home = [currency_named(column.header) == home for column in columns]
    others = (values[np.logical_not(at_home)] != 0).sum(axis=0)
    if any(at_home) and len(columns) > 2 and ((others > 0) <= (values[at_home][0] != 0)).all():
        return True  # it may be their total
    filled = values[:, values.any(axis=0)]
    if len(columns) > 2 or not filled.size or not filled.all():
        return False
    ratios = filled[0] / filled[1]
    return bool(ratios.min() > 0 and ratios.max() < _SAME_FLOW * ratios.min())


def _by_currency(table: Table, chosen: list[Column], numeric: list[Column]) -> Table:
    codes = [currency_named(column.header) or "" for column in chosen]
    made = {"Currency": codes} if all(codes) else {}
    if any(words.direction(column.header) for column in chosen):
        made["Direction"] = [column.header for column in chosen]
    elif len(set(codes)) < len(codes) and all(codes):
        raise InputError(
            f"{shown(chosen)} name a currency twice, and nothing says how they differ. Pass "
            "--amount-column and --outflow-column by number."
        )
    if len({words.stated_scale(column.header) for column in chosen}) > 1:
        raise InputError(f"{shown(chosen)} have different scales. Pass --amount-column with one.")
    titles = [*table.titles, *(c.header for c in chosen if words.stated_scale(c.header))]
    notice = f"Each of these columns holds flows: {', '.join(map(str, chosen))}."
    return _stacked(replace(table, titles=titles), chosen, made, numeric, notice)


def _by_time(
    table: Table, chosen: list[Column], options: FlowOptions, numeric: list[Column]
) -> Table:
    days = [c.header if is_date(c.header) else _month_end(c.header) for c in chosen]
    notice = "The columns are dates."
    if days != [column.header for column in chosen]:
        notice = "The columns are months, so each flow is taken on its month's last day."
    elif all(
        day.day == 1 for day in read_dates(days, [0] * len(days), options.date_order or "dmy")[0]
    ):
        notice = "The columns are the first days of months, and flows are taken on those days."
    return _stacked(table, chosen, {"Date": days}, numeric, notice)


def _month_end(header: str) -> str:
    """Return the last day of the month or the quarter that a header names."""
    numbers = re.findall(r"\d+", header)
    if len(numbers) == 1:
        year = numbers[0] if len(numbers[0]) == 4 else f"20{numbers[0]}"
        first = read_dates([f"1 {header.removesuffix(numbers[0])} {year}"], [0], "dmy")[0][0]
        return f"{pd.Period(first, 'M').end_time:%Y-%m-%d}"
    year, part = sorted(numbers, key=len, reverse=True)
    if not 1 <= (month := int(part) * (3 if "q" in header.lower() else 1)) <= 12:
        raise InputError(f"the header {header!r} is no month. Write it as 2027-03.")
    return f"{pd.Period(year=int(year), month=month, freq='M').end_time:%Y-%m-%d}"


def _stacked(
    table: Table,
    chosen: list[Column],
    made: dict[str, list[str]],
    numeric: Sequence[Column],
    notice: str,
) -> Table:
    """Stack the chosen columns into one column of amounts.

    `made` has the new columns, with a value for each chosen one. Any other column of amounts must
    be a total.
    """
    rest = [column for column in numeric if column not in chosen]
    if unknown := [
        c
        for c in rest
        if not words.has(c.header, "total", "number", "home", "date", "due", "balance")
    ]:
        raise InputError(
            f"{shown(unknown)} may hold flows too. Pass --amount-column once for each column that "
            f"does: {shown([*chosen, *unknown])}."
        )
    places = [
        (at, row)
        for at, column in enumerate(chosen)
        for row, cell in enumerate(column.cells)
        if take_apart(cell).size != ""
    ]
    gone = [*chosen, *(c for c in rest if not words.has(c.header, "date", "due"))]
    table = replace(table, columns=[c for c in table.columns if c not in gone])
    table = table.at([row for _, row in places])
    new = [Column(0, name, [values[at] for at, _ in places]) for name, values in made.items()]
    amounts = Column(0, "Amount", [chosen[at].cells[row] for at, row in places])
    return replace(table, columns=[*table.columns, *new, amounts], notices=[notice])
