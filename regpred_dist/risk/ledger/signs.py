"""Which rows are payments, where the amounts' signs do not say."""

import re

import numpy as np

from ...data.files.dates import cell_text, is_period
from ...model.types import Array
from ...support.text import printable
from . import words
from .cells import currency_of, is_amount
from .columns import Layout
from .flows import FlowOptions
from .questions import QuestionError
from .rows import condition, conditions, matching, text_columns, values_of
from .table import Column, Table

_FEW_VALUES = 8
_AGEING = re.compile(r"\d|current|overdue|past due|not due|older", re.IGNORECASE)
_ALL_AS_WRITTEN = "or --payments none if the signs are right as they stand"


def reversed_rows(
    table: Table, layout: Layout, amounts: Array, options: FlowOptions, file: str
) -> tuple[np.ndarray, str]:
    """Say which rows' signs are to be reversed, and in words why.

    The reason is empty if nothing but the amounts' own signs says which way they go.
    """
    nothing = np.zeros(len(amounts), bool)
    if options.payments in (("none",), ("all",)):
        return nothing | (options.payments == ("all",)), "as asked"
    if options.payments:
        return matching(table, options.payments, "--payments"), "as asked"
    if layout.outflow:
        return nothing, "by their columns"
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
        why = f"by {source}" if source.number else "by their columns or headings"
        if (amounts * ways >= 0).all():
            return nothing, why
        if (amounts >= 0).all():
            return ways < 0, why
        if (ways < 0).any() and column is not header:
            is_reversed = amounts[ways < 0].sum() > 0  # as invoices with a few credit notes are
            signs = "both signs" if is_reversed else "signs of their own"
            raise _question(table, column, f"but the amounts have {signs}")
        if (ways < 0).any():
            raise QuestionError(
                f"{source} says payments, but its amounts have both signs. Pass --payments all if "
                f"a positive one is paid, {_ALL_AS_WRITTEN}.",
                payments=("all",),
            )
        return nothing, why
    if said:
        raise _question(table, said[0][0], "but another column or a title says otherwise")
    _check_marks(table, layout.amount)
    is_unsigned = bool((amounts >= 0).all() or (amounts <= 0).all())
    columns.sort(key=lambda c: not words.has(c.header, "direction"))
    doubts = (_doubt(table, c, is_unsigned, bool((amounts < 0).any())) for c in columns)
    questions = [*filter(None, doubts)]
    if (amounts >= 0).all() and (hint := _hint_of_payables(table, file)):
        text = (
            f"{hint} suggests payments, but every amount is positive. Pass --payments all if they "
            f"are paid, {_ALL_AS_WRITTEN}."
        )
        questions.append(QuestionError(text, payments=("all",)))
    if questions:  # one that has evidence of payments comes before one that has none
        raise min(questions, key=lambda each: each.answer == {"payments": ("none",)})
    return nothing, ""


def _hint_of_payables(table: Table, file: str) -> str | None:
    """Name a header, a title, a kind of document or the file's name that suggests payables."""
    columns = [column for column in table.columns if column.values]
    if any("customer" in c.header.lower() and words.has(c.header, "supplier") for c in columns):
        return None
    for column in columns:
        own = words.words_of(column.header)
        is_bill = own[:1] in (("bill",), ("ap",)) and not {"to", "address"} & {*own}
        is_purchase = "purchase" in own and "order" not in own
        if is_bill or is_purchase or "payable" in own or words.has(column.header, "supplier"):
            return str(column)
        is_kind = words.has(column.header, "direction") and len(column.values) <= _FEW_VALUES
        is_kind &= not words.has(column.header, "due")  # "Payment type" says how, and not who pays
        if is_kind and all(words.leaning(cell_text(value)) < 0 for value in column.values):
            return f"{values_of(column)} in {column}"
    for title in (title for title in table.titles if words.has(title, "supplier")):
        return f'the title "{printable(title)[:60]}"'
    is_named = words.has(file, "supplier") or words.direction(file) < 0
    return "the file's name" if is_named else None


def _numeric_signs(table: Table, layout: Layout) -> list[Column]:
    """Return the columns that may give signs as numbers, such as 1 and -1, or posting keys."""
    return [
        column
        for column in table.columns
        if column not in layout and column.mostly(is_amount) and len(column.values) == 2
        if words.has(column.header, "direction") or {*map(cell_text, column.values)} == {"1", "-1"}
    ]


def _directions(column: Column, is_title: bool) -> np.ndarray | None:
    """Return 1 or -1 for each row, if every value says which way its money goes."""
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


def _check_marks(table: Table, amounts: Column) -> None:
    if sides := sorted({each.side for each in amounts.written} - {""}, key=words.leaning):
        is_paid = words.leaning(sides[0]) < 0
        raise QuestionError(
            f"amounts are marked {' and '.join(sides)}, and books differ on which is money paid. "
            f"Pass --payments {condition(amounts, sides[0])} with that mark, {_ALL_AS_WRITTEN}.",
            payments=conditions(table, amounts, sides[:1]) if is_paid else ("none",),
        )


def _doubt(
    table: Table, column: Column, is_unsigned: bool, has_minus: bool
) -> QuestionError | None:
    """Make the question that a column raises, if it may tell payments from receipts."""
    texts = [cell_text(value) for value in column.values]
    if column is table.sections:
        groups = [t for t in texts if not (_AGEING.search(t) or is_period(t) or currency_of(t))]
        has_payments = any(words.direction(t) < 0 or words.has(t, "supplier") for t in texts)
        if (
            has_payments and (is_unsigned or len(texts) > 1) and not (is_unsigned and has_minus)
        ) or (is_unsigned and len(groups) == 2):
            return _question(table, column, "which may say that some rows are payments")
        return None
    if not is_unsigned:
        return None
    is_telling = any(words.direction(t) < 0 or words.is_only(t, "side") for t in texts)
    one_sign = "and all amounts have one sign"
    if (
        len(texts) > 1
        and any(words.is_only(text, "payment") for text in texts)
        and any(words.is_only(text, "receipt") for text in texts)
    ):
        return _question(table, column, one_sign, has_minus)
    may_be_sign = words.has(column.header, "direction") or column.mostly(is_amount)
    has_codes = words.has(column.header, "number") or not may_be_sign
    is_number = has_codes and all(re.search(r"\d", text) for text in texts)
    is_label = is_number or words.has(column.header, "note", "status", "currency", "supplier")
    if is_label or len(texts) > _FEW_VALUES:
        return None
    names_one = any(words.direction(text) for text in texts if " " not in text)
    is_kind = (names_one or words.has(column.header, "direction")) and len(texts) > 1
    if is_telling or is_kind or (len({*column.cells}) == 2 and not column.mostly(currency_of)):
        return _question(table, column, one_sign, has_minus)
    return None


def _question(table: Table, column: Column, why: str, are_negative: bool = False) -> QuestionError:
    """Ask which values mark payments. Propose none whose own words say that it is received.

    If all amounts `are_negative`, it is the receipts whose signs would have to be reversed.
    """
    texts = [cell_text(value) for value in column.values]
    paid = [text for text in texts if words.leaning(text) < 0]
    if not paid and any(map(words.leaning, texts)):
        paid = [text for text in texts if not words.leaning(text)]
    if are_negative:
        paid = [text for text in texts if words.leaning(text) > 0]
    example = paid[0] if paid else "VALUE"
    has_answer = paid and "signs of their own" not in why
    what = (
        "the rows stand under"
        if not column.number and column.header == "Section"
        else f"{column} has"
    )
    return QuestionError(
        f"{what} {values_of(column)}, {why}. Pass --payments {condition(column, example)} once for "
        f"each value whose sign is to be reversed, {_ALL_AS_WRITTEN}.",
        payments=conditions(table, column, paid) if has_answer else ("none",),
    )
