"""Which columns hold the date, the currency and the amount.

A second column that could be one of these is understood from its header, or asked about.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.files.dates import is_date
from ...errors import InputError
from . import words
from .cells import as_date, currency_named, currency_of, is_amount, rough_amounts, take_apart
from .flows import FlowOptions
from .questions import QuestionError
from .table import Column, Table, is_aside, shown

_CENT = 0.011
_SMALL = 1000  # numbers that stay below this, and far below the amounts, are counts or rates
_AMOUNTS_IN = re.compile(
    r"(?i:amounts|figures|values|beträge|angaben)\b.*\bin\b.*?\b(?P<code>[A-Z]{3})\b"
)


class Layout(NamedTuple):
    """The columns to read."""

    date: Column
    #: None if the amounts, their header or the user names the currency.
    currency: Column | None
    amount: Column
    #: Taken off the amount.
    outflow: Column | None


def choose_columns(table: Table, options: FlowOptions) -> Layout:
    """Find the columns to read, or ask about the first one that is in doubt."""
    told = (
        options.date_column,
        options.currency_column,
        options.outflow_column,
        *options.amount_columns,
    )
    named = [table.find(name, "its flag") for name in told if name and table.has(name)]
    kept = [c for c in table.columns if c in named or not is_aside(c)]
    if any(c.mostly(is_amount) and not _holds_dates(c) for c in kept):  # or they are the flows
        table = replace(table, columns=kept)
    dates = [column for column in table.columns if _holds_dates(column)]
    date, currency = _date_column(table, dates, options), _currency_column(table, options)
    others = [c for c in table.columns if c not in (*dates, date, currency)]
    amount, outflow = _amount_columns(table, others, currency, options)
    if currency and not options.currency_column:
        _check_currency(table, currency, amount)
    return Layout(date, currency, amount, outflow)


def _check_currency(table: Table, currency: Column, amount: Column) -> None:
    """Ask if a header or a title says that the amounts are not in the rows' currency."""
    codes = set(map(currency_of, currency.values))
    is_home = words.has(currency.header, "home") and len(codes) == 1
    doubts = [f"{amount} seems to be foreign"] * (is_home and words.has(amount.header, "foreign"))
    for title in table.titles:
        found = _AMOUNTS_IN.search(title)
        if found and (code := currency_of(found["code"])) and codes - {code, None}:
            doubts.append(f"a title says that amounts are in {code}")
    if doubts:
        raise InputError(
            f"{doubts[0]}, and {currency} says otherwise. Pass --currency-column if that column is "
            "right, or --amount-column with amounts that are in its currency."
        )


def _holds_dates(column: Column) -> bool:
    header = column.header
    if words.has(header, "date") or (words.has(header, "due") and words.is_only(header, "due")):
        return column.mostly(as_date) and (
            words.has(header, "date") or not column.mostly(_is_decimal)
        )
    is_named = words.has(header, "money", "number")
    return column.mostly(lambda cell: is_date(cell) and not (is_named and is_amount(cell)))


def _is_decimal(cell: object) -> bool:
    return is_amount(str(cell)) and not is_date(str(cell))


def _distinct(columns: list[Column]) -> list[Column]:
    return list({tuple(column.cells): column for column in columns[::-1]}.values())[::-1]


def _date_column(table: Table, dates: list[Column], options: FlowOptions) -> Column:
    if options.date_column:
        return table.find(options.date_column, "--date-column")
    dates = [c for c in dates if not words.has(c.header, "past")] or dates
    dates = _distinct(dates) or [c for c in table.columns if words.has(c.header, "date")][:1]
    due = [c for c in dates if words.has(c.header, "due")]
    known = all(c in due or words.is_only(c.header, "date", "issued", "plain") for c in dates)
    terms = [c for c in table.columns if words.has(c.header, "terms") and c.values]
    if len(due) == 1 and (known or words.has(due[0].header, "deadline")):
        return due[0]
    if len(dates) == 1 and not terms:
        if words.has(dates[0].header, "issued"):
            table.notices.append(
                f"{dates[0]} is the only date, and is taken as the day of payment."
            )
        return dates[0]
    why = f"{terms[0]} suggests that flows come later, so " if terms and len(dates) == 1 else ""
    likely = [c for c in due if words.has(c.header, "deadline")] or due
    likely = likely or [c for c in dates[::-1] if not words.has(c.header, "issued")] or dates
    raise QuestionError(
        f"{why}it is not clear which column holds the day of payment: "
        f"{shown(dates or table.columns)}. Pass --date-column with its header or number.",
        **({"date_column": table.name_of(likely[0])} if likely else {}),
    )


def _currency_column(table: Table, options: FlowOptions) -> Column | None:
    if options.currency_column:
        return table.find(options.currency_column, "--currency-column")
    found = [c for c in table.columns if c.mostly(currency_of)]
    found = found or [
        c
        for c in table.columns
        if words.is_only(c.header, "currency") and not c.mostly(is_amount) and c.values
    ]
    found.sort(key=lambda column: words.has(column.header, "home"))  # the first of equals stays
    found = _distinct(found) or [table.sections] * table.sections.mostly(currency_of)
    if len(found) > 1:
        at_home = [c for c in found if set(map(currency_of, c.values)) == {options.home}]
        found = [c for c in found if not (c in at_home or words.has(c.header, "home"))] or found
    if len(found) > 1:
        likely = max(found, key=lambda column: words.has(column.header, "foreign", "issued"))
        raise QuestionError(
            f"it is not clear which column holds the amounts' currency: {shown(found)}. Pass "
            "--currency-column with its header or number.",
            currency_column=table.name_of(likely),
        )
    return found[0] if found else None


def _amount_columns(
    table: Table,
    others: list[Column],
    currency: Column | None,
    options: FlowOptions,
) -> tuple[Column, Column | None]:
    found = _candidates(others)
    inflows, outflows = ([c for c in found if _way(c) == way] for way in (1, -1))
    outflow = None
    if options.outflow_column not in (None, "none"):
        outflow = table.find(options.outflow_column or "", "--outflow-column")
    if options.amount_columns:
        amount = table.find(options.amount_columns[0], "--amount-column")
        opposite = outflows if amount in inflows else inflows if amount in outflows else []
        if opposite and not options.outflow_column:
            raise QuestionError(
                f"{amount} alone would leave out {opposite[0]}. Pass --amount-column for the "
                "receipts and --outflow-column for the payments, or --outflow-column none.",
                **({"outflow_column": table.name_of(opposite[0])} if amount in inflows else {}),
            )
        if currency and not options.currency_column and _is_at_home(amount, currency):
            raise InputError(
                f"{amount} seems not to be in the currency of {currency}. If it is, pass "
                "--currency-column too."
            )
        return amount, outflow
    every = [c for c in found if c is not outflow and not _is_at_home(c, currency)]
    own = _without_running_balance(distinct := _distinct(every))
    if len(own) == 2 and not outflow and sorted(map(_way, own)) == [-1, 1]:
        return max(own, key=_way), min(own, key=_way)
    # Where nothing has been paid yet, the open amount shows itself by being equal to the total.
    twins = [column for column in every if column not in distinct]
    rows = _foreign_rows(currency, options.home)
    if best := _evident_amount(own, rows) or (twins and _evident_amount(own + twins, rows)):
        return best, outflow
    if sides := [c for c in own if words.has(c.header, "side")]:
        raise QuestionError(
            f"books differ on which of {shown(sides)} is money received. Pass --amount-column for "
            "the receipts and --outflow-column for the payments.",
            **_proposed(table, sorted(sides, key=lambda c: -words.leaning(c.header))),
        )
    raise QuestionError(
        "it is not clear which column holds what is still to be paid, in each row's own "
        f"currency: {shown(found or table.columns)}. Pass --amount-column with its header or "
        "number, and --outflow-column for any that is to be taken off it.",
        **_proposed(table, _likeliest_amount(own)),
    )


def _likeliest_amount(columns: list[Column]) -> list[Column]:
    """Return the column to propose, followed by one of what has been paid if it still has that."""

    def merit(column: Column) -> list[bool]:
        kinds = ("foreign",), ("open", "balance"), ("gross",), ("money",)
        is_part = words.has(column.header, "paid", "tax")
        return [not is_part, *(words.has(column.header, *kind) for kind in kinds)]

    best = sorted(columns, key=merit, reverse=True)[:1]
    paid = [c for c in columns if words.has(c.header, "paid") and c not in best]
    return best + paid[:1] if best and not words.has(best[0].header, "open", "balance") else best


def _proposed(table: Table, columns: list[Column]) -> dict[str, object]:
    names = [table.name_of(column) for column in columns]
    answer: dict[str, object] = {"amount_columns": (names[0],)} if names else {}
    return answer | ({"outflow_column": names[1]} if len(names) > 1 else {})


def _way(column: Column) -> int:
    return words.direction(column.header)


def _candidates(columns: list[Column]) -> list[Column]:
    """Return the columns of numbers, without identifiers, counts and exchange rates."""

    def is_money(column: Column) -> bool:
        kinds = "money", "open", "balance", "paid", "side", "foreign"
        is_named = words.has(column.header, *kinds) or _way(column) or currency_named(column.header)
        return bool(is_named) and not words.has(column.header, "number")

    numeric = [c for c in columns if c.mostly(lambda x: is_amount(x) or take_apart(x).size == "")]
    numeric = [c for c in numeric if any(map(is_amount, c.values))]
    numeric = numeric or [c for c in columns if words.has(c.header, "money") and c.values]
    named = [
        c
        for c in numeric
        if is_money(c) and (words.has(c.header, "money") or not _is_identifier(c))
    ]
    usual = max((np.median(np.abs(rough_amounts(c.values[:200]))) for c in named), default=0)
    found = []
    for column in numeric:
        if column not in named and len(numeric) > 1 and not words.has(column.header, "share"):
            largest = np.abs(rough_amounts(column.values[:200])).max()
            is_other = words.has(column.header, "number") and not words.has(column.header, "money")
            if is_other or _is_identifier(column) or largest < min(_SMALL, usual / 20):
                continue
        found.append(column)
    return found


def _is_identifier(column: Column) -> bool:
    """Say whether a column has leading zeros, counts rows, or has unround numbers of one length."""
    texts = [f"{cell:.15g}" if isinstance(cell, float) else cell for cell in column.values[:200]]
    if any(re.fullmatch(r"0\d+", text) for text in texts) and not words.has(column.header, "money"):
        return True
    if not all(text.isdecimal() for text in texts):
        return False
    counts = len(texts) > 1 and (np.diff(list(map(float, texts))) == 1).all()
    is_round = 2 * sum(text.endswith("00") for text in texts) >= len(texts)
    return bool(counts or (len(set(map(len, texts))) == 1 and not is_round))


def _is_at_home(column: Column, currency: Column | None) -> bool:
    """Say whether a column's header or cells put it in another currency than the rows' own."""
    if words.has(column.header, "home"):
        return True
    if currency is None:
        return False
    codes = set(filter(None, map(currency_of, currency.values)))
    units = {take_apart(cell).unit for cell in column.values[:200]} - {""}
    own = currency_named(column.header) or (units.pop() if len(units) == 1 else None)
    return bool(
        own
        and len(own) == 3
        and codes - {own}
        and (currency_named(column.header) or _all_marked(column))
    )


def _all_marked(column: Column) -> bool:
    return all(take_apart(cell).unit for cell in column.values[:200])


def _without_running_balance(columns: list[Column]) -> list[Column]:
    """Leave out a balance whose steps are the other columns' amounts."""
    for column in (c for c in columns if words.has(c.header, "balance") and len(columns) > 1):
        others = [c for c in columns if c is not column]
        steps = np.abs(np.diff(rough_amounts(column.cells[:200])))
        sizes = np.abs([rough_amounts(c.cells[:200])[1:] for c in others]).sum(axis=0)
        if len(steps) and np.mean(np.abs(steps - sizes) < _CENT) > 0.75:
            return others
    return columns


def _foreign_rows(currency: Column | None, home: str) -> np.ndarray | slice:
    """Return the rows that can tell a foreign amount from its value at home, or else all rows."""
    codes = map(currency_of, currency.cells) if currency else ()
    is_foreign = np.array([code != home for code in codes], bool)
    return is_foreign if is_foreign.any() else slice(None)


def _evident_amount(columns: list[Column], rows: np.ndarray | slice) -> Column | None:
    """Return the column of what is still owed, if the headers and the values in `rows` show it."""

    def having(*kinds: str) -> list[Column]:
        return [column for column in columns if words.has(column.header, *kinds)]

    if len(columns) == 1:
        is_part = having("paid", "side") or words.has(
            columns[0].header.lower().replace("net", ""), "tax"
        )
        return None if is_part else columns[0]
    known = "money", "open", "balance", "paid", "tax", "foreign"
    if set(columns) - set(having(*known)) or any(map(_way, columns)):
        return None
    still_open, foreign = having("open") or having("balance"), having("foreign")
    if foreign and set(foreign) >= set(still_open) | set(having("paid")):
        return (
            _evident_amount(foreign, rows)
            if len(foreign) < len(columns)
            else _open_part(columns, still_open, rows)
        )
    if foreign:
        return _open_part([*foreign, *having("paid")], still_open, rows)
    if still_open:
        return _open_part(columns, still_open, rows)
    rest = [column for column in columns if column not in having("tax")]
    return rest[0] if len(rest) == 1 and rest[0] in having("gross") else None


def _open_part(
    columns: list[Column], still_open: list[Column], rows: np.ndarray | slice
) -> Column | None:
    """Return the column of open amounts, if its values show that it is in the whole's currency."""
    if len(still_open) != 1:
        return None
    own = np.abs(rough_amounts(still_open[0].cells))[rows]
    others = [np.abs(rough_amounts(c.cells))[rows] for c in columns if c is not still_open[0]]
    for whole in (each for each in others if (own <= each + _CENT).all()):
        is_rest = any((np.abs(whole - paid - own) < _CENT).all() for paid in others)
        if is_rest or 3 * np.sum((np.abs(whole - own) < _CENT) & (own > 0)) >= np.count_nonzero(
            own
        ):
            return still_open[0]
    return None
