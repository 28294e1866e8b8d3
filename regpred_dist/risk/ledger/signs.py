"""Which rows are payments, where the amounts' signs do not say."""

import re

import numpy as np

from ...data.files.dates import cell_text, is_period
from ...errors import InputError
from ...model.types import Array
from . import words
from .cells import currency_of, is_amount
from .columns import Layout
from .options import FlowOptions
from .rows import condition, matching, text_columns, values_of
from .table import Column, Table

_FEW_VALUES = 8
_AGEING = re.compile(r"\d|current|overdue|past due|not due|older", re.IGNORECASE)
_ALL_AS_WRITTEN = "or --payments none if the signs are right as they stand"


def reversed_rows(
    table: Table, layout: Layout, amounts: Array, options: FlowOptions
) -> tuple[np.ndarray, str]:
    """The rows whose sign is to be reversed, and in words why."""
    nothing = np.zeros(len(amounts), bool)
    if options.payments in (("none",), ("all",)):
        return nothing | (options.payments == ("all",)), "as asked"
    if options.payments:
        return matching(table, options.payments, "--payments"), "as asked"
    if layout.outflow:
        return nothing, ""
    header = Column(0, "", [layout.amount.header] * len(amounts))
    columns = [*text_columns(table, layout), *_numeric_signs(table, layout), table.sections]
    said = [
        (c, ways)
        for c in (*columns, header)
        if (ways := _directions(c, c in (table.sections, header))) is not None
    ]
    if said and all((ways == said[0][1]).all() for _, ways in said):
        column, ways = said[0]
        source = layout.amount if column is header else column
        if (amounts * ways >= 0).all():
            return nothing, ""
        if (amounts >= 0).all():
            return ways < 0, f"by {source}"
        if (ways < 0).any() and column is not header:
            raise _question(column, "but the amounts have signs of their own")
        if (ways < 0).any():
            raise InputError(
                f"{source} says payments, but its amounts have both signs. Pass --payments all if "
                f"a positive one is paid, {_ALL_AS_WRITTEN}."
            )
        return nothing, ""
    if said:
        raise _question(said[0][0], "but another column or a title says otherwise")
    _check_marks(layout.amount)
    is_unsigned = bool((amounts >= 0).all() or (amounts <= 0).all())
    for column in sorted(columns, key=lambda c: not words.has(c.header, "direction")):
        _check_column(column, column is table.sections, is_unsigned, bool((amounts < 0).any()))
    return nothing, ""


def _numeric_signs(table: Table, layout: Layout) -> list[Column]:
    """Such as a column of 1 and -1, or of posting keys."""
    return [
        column
        for column in table.columns
        if column not in layout and column.mostly(is_amount) and len(column.values) == 2
        if words.has(column.header, "direction") or {*map(cell_text, column.values)} == {"1", "-1"}
    ]


def _directions(column: Column, is_title: bool) -> np.ndarray | None:
    """For each row 1 or -1, if every value says which."""
    if not column.values or len(column.values) > _FEW_VALUES:
        return None
    ways = {cell: words.direction(cell_text(cell)) for cell in {*column.cells}}
    # "Payment" alone, in a list of invoices, is as often money received.
    is_clear = (
        is_title
        or set(ways.values()) == {1, -1}
        or not any(
            words.has(cell_text(cell).lower().replace("payment", "note"), "note") for cell in ways
        )
    )
    if not all(ways.values()) or not is_clear:
        return None
    return np.array([ways[cell] for cell in column.cells])


def _check_marks(amounts: Column) -> None:
    if sides := sorted({each.side for each in amounts.written} - {""}):
        raise InputError(
            f"amounts are marked {' and '.join(sides)}, and books differ on which is money paid. "
            f"Pass --payments {condition(amounts, sides[0])} with that mark, {_ALL_AS_WRITTEN}."
        )


def _check_column(column: Column, is_sections: bool, is_unsigned: bool, has_minus: bool) -> None:
    texts = [cell_text(value) for value in column.values]
    if is_sections:
        groups = [t for t in texts if not (_AGEING.search(t) or is_period(t) or currency_of(t))]
        has_payments = any(words.direction(t) < 0 or words.has(t, "supplier") for t in texts)
        if (
            has_payments and (is_unsigned or len(texts) > 1) and not (is_unsigned and has_minus)
        ) or (is_unsigned and len(groups) == 2):
            raise _question(column, "which may say that some rows are payments")
        return
    if not is_unsigned:
        return
    is_of_suppliers = (
        words.has(column.header, "supplier") and "customer" not in column.header.lower()
    )
    if is_of_suppliers and not has_minus:
        raise InputError(
            f"{column} suggests payments, but every amount is positive. Pass --payments all if "
            f"they are paid, {_ALL_AS_WRITTEN}."
        )
    is_telling = any(words.direction(t) < 0 or words.is_only(t, "side") for t in texts)
    if (
        len(texts) > 1
        and any(words.is_only(text, "payment") for text in texts)
        and any(words.is_only(text, "receipt") for text in texts)
    ):
        raise _question(column, "and all amounts have one sign")
    is_number = words.has(column.header, "number") and all(re.search(r"\d", t) for t in texts)
    is_label = is_number or words.has(column.header, "note", "status", "currency")
    if is_label or len(texts) > _FEW_VALUES:
        return
    names_one = any(words.direction(text) for text in texts if " " not in text)
    is_kind = (names_one or words.has(column.header, "direction")) and len(texts) > 1
    if is_telling or is_kind or (len({*column.cells}) == 2 and not column.mostly(currency_of)):
        raise _question(column, "and all amounts have one sign")


def _question(column: Column, why: str) -> InputError:
    texts = [cell_text(value) for value in column.values]
    example = next((text for text in texts if words.direction(text) < 0), texts[-1])
    what = (
        "the rows stand under"
        if not column.number and column.header == "Section"
        else f"{column} has"
    )
    return InputError(
        f"{what} {values_of(column)}, {why}. Pass --payments {condition(column, example)} once for "
        f"each value whose sign is to be reversed, {_ALL_AS_WRITTEN}."
    )
