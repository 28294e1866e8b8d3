"""Invoices whose balance is repeated on each of their item rows."""

import numpy as np
import pandas as pd

from . import words
from .cells import is_amount, rough_amounts
from .columns import Layout
from .options import FlowOptions
from .questions import QuestionError
from .table import Column, Table

_CENT = 0.011


def repeated_rows(table: Table, layout: Layout, options: FlowOptions) -> np.ndarray:
    """Say which rows only repeat the identifier, the date and the amount of an earlier row.

    That is taken as settled where another column's items add up to the amount. Otherwise it is
    asked, since two equal flows may share a reference.
    """
    nothing = np.zeros(len(table.lines), bool)
    if options.once_per == "none":
        return nothing
    same = [column for column in layout if column]
    if options.once_per:
        return _repeats([table.find(options.once_per, "--once-per"), *same])
    for column in (c for c in table.columns if c not in layout and c.number):
        if not words.has(column.header, "number", "issued") or words.has(column.header, "date"):
            continue
        is_repeat = _repeats([column])
        if not is_repeat.any() or len(set(table.lines)) < len(table.lines):
            continue
        if (_repeats([column, *same]) != is_repeat).any():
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


def _repeats(columns: list[Column]) -> np.ndarray:
    if len(columns[0].values) == len(columns[0].cells):
        return np.zeros(len(columns[0].cells), bool)
    frame = pd.DataFrame({at: np.array(c.cells, object) for at, c in enumerate(columns)})
    return np.asarray(frame.duplicated() & (frame[0] != ""))


def _items_add_up(table: Table, layout: Layout, identifier: Column) -> bool:
    groups, _ = pd.factorize(np.array(identifier.cells, object))
    rows = np.bincount(groups)
    amounts = (np.bincount(groups, rough_amounts(layout.amount.cells)) / rows)[rows > 1]
    others = (c for c in table.columns if c not in (*layout, identifier) and c.mostly(is_amount))
    sums = (np.bincount(groups, rough_amounts(c.cells))[rows > 1] for c in others)
    return any(np.mean((np.abs(own - amounts) < _CENT) & (amounts != 0)) >= 0.5 for own in sums)
