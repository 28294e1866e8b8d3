"""Invoices whose balance is repeated on each of their item rows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data.files.dates import cell_text, fold, is_date
from ...model.types import Array
from . import words
from .cells import is_amount, rough_amounts
from .columns import Layout
from .flows import FlowOptions
from .questions import QuestionError
from .table import Column, Table, is_aside, is_index, strike_columns

_CENT = 0.011


def repeated_rows(table: Table, layout: Layout, options: FlowOptions) -> np.ndarray:
    """Say which rows only repeat the identifier, the date and the amount of an earlier row.

    An identifier is a column of codes that mostly brings the same date and amount with it when it
    repeats. The repeats are settled where another column's items add up to a total. Otherwise they
    are asked about, since two equal flows may share a reference.
    """
    nothing = np.zeros(len(table.lines), bool)
    if options.once_per == "none":
        return nothing
    # Two legs of a collar, or a receipt and its hedge, may share all of the layout's columns.
    sides = [c for c in table.columns if {*map(_direction, c.values[:3])} == {1, -1}]
    flow = layout._replace(currency=layout.currency and _folded(layout.currency))
    same = [*filter(None, flow), *strike_columns(table), *map(_folded, sides)]
    same += filter(is_index, table.columns)
    if options.once_per:
        return _repeats([_folded(table.find(options.once_per, "--once-per")), *same])
    codes = [c for c in table.columns if c not in layout and c.number and _holds_codes(c)]
    if not codes or len(set(table.lines)) < len(table.lines) or not _repeats(same).any():
        return nothing
    for column in sorted(codes, key=lambda c: not words.has(c.header, "number", "issued")):
        is_repeat = _repeats([identifiers := _folded(column), *same])
        if not is_repeat.any() or 2 * is_repeat.sum() < _repeats([identifiers]).sum():
            continue
        if not _items_add_up(table, layout, column):
            raise QuestionError(
                f"rows with the same {column} repeat their date and amount, as line "
                f"{table.lines[is_repeat.argmax()]} does. Pass --once-per {column} if each such "
                "amount is one flow, or --once-per none if every row is a flow.",
                once_per=table.name_of(column),
            )
        return is_repeat
    return nothing


def _direction(cell: str | float) -> int:
    return words.direction(cell_text(cell))


def _holds_codes(column: Column) -> bool:
    """Say whether a column could identify invoices, by its header or by cells such as INV-17."""
    is_amounts = words.has(column.header, "money", "open", "balance", "tax", "paid")
    if is_amounts or is_aside(column) or words.has(column.header, "date"):
        return False
    return words.has(column.header, "number", "issued") or column.mostly(
        lambda cell: re.fullmatch(r"[^\s.,]*\d[^\s.,]*", cell_text(cell)) and not is_date(cell)
    )


def _folded(column: Column) -> Column:
    """Return a column of codes in one letter case and one width of letters."""
    plain = {cell: fold(cell_text(cell)) for cell in {*column.cells}}
    return replace(column, cells=[plain[cell] for cell in column.cells])


def _repeats(columns: list[Column]) -> np.ndarray:
    if len(columns[0].values) == len(columns[0].cells):
        return np.zeros(len(columns[0].cells), bool)
    frame = pd.DataFrame({at: np.array(c.cells, object) for at, c in enumerate(columns)})
    return np.asarray(frame.duplicated() & (frame[0] != ""))


def _items_add_up(table: Table, layout: Layout, identifier: Column) -> bool:
    """Say whether a column's items add up to the amount, or to another total of their invoice.

    If the amounts themselves add up to such a total, they may be the items.
    """
    groups, _ = pd.factorize(np.array(_folded(identifier).cells, object))
    rows = np.bincount(groups)

    def sums(column: Column) -> Array:
        return np.asarray(np.bincount(groups, rough_amounts(column.cells))[rows > 1])

    def adds_up(items: Array, totals: Array) -> bool:
        each = totals / rows[rows > 1]
        return bool(np.mean((np.abs(items - each) < _CENT) & (each != 0)) >= 0.5)

    columns = [c for c in table.columns if c not in (*layout, identifier) and c.mostly(is_amount)]
    amounts, others = sums(layout.amount), list(map(sums, columns))
    if any(adds_up(items, amounts) for items in others):
        return True
    totals = [
        own
        for column, own in zip(columns, others, strict=True)
        if words.has(column.header, "money", "tax")
    ]
    if any(adds_up(amounts, total) for total in totals):
        return False
    return any(adds_up(items, total) for items in others for total in totals)
