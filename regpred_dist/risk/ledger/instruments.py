"""What a ledger's labels say of an instrument: whether a row is a hedge or an option, and which."""

import re

import numpy as np

from ...data.files.dates import cell_text
from ...data.naming import currency, is_pair, normalise
from ...errors import InputError
from ...support.text import printable
from . import words
from .cells import is_amount, take_apart
from .flows import FlowOptions
from .rows import condition, conditions, matching
from .table import Column, Table, is_index, strike_columns

_OPTION = ("option", "put", "call", "structure")
_JARGON = (*_OPTION, "exotic", "unusual", "side", "strike", "firm", "currency", "plain", "jargon")
_SIDES = {"bought": 1, "buy": 1, "long": 1, "purchased": 1, "sold": -1, "short": -1, "written": -1}
#: A quick first test, since a large ledger has a different note on every row.
_MAY_HEDGE = re.compile(
    "forw|fwd|outr|swap|ndf|futur|hedg|termin|absich|couv|co[bp]ert|pr.mi", re.I
)
_KINDS = {"call": 1, "put": -1}
_FILLER = {"option", "vanilla", "european", "fx", "on"}


def has_number(cell: str | float) -> bool:
    """Say whether a cell holds something other than a zero or a dash."""
    return take_apart(cell).size not in ("", "0", 0)


def find_options(table: Table) -> np.ndarray:
    """Say which rows are options. Refuse any that is no plain European call or put."""
    has_strike = np.zeros(len(table.lines), bool)
    for column in strike_columns(table):
        has_strike |= np.array(list(map(has_number, column.cells)))
    is_option, labels = np.zeros_like(has_strike), _label_columns(table)
    for row in np.flatnonzero(has_strike).tolist():
        is_firm = any(words.has(text, "firm") for text in _labels(labels, row))
        is_option[row] = not is_firm or bool(_exotic_label(labels, row))
    for column in labels:
        is_note = words.has(column.header, "note")
        if named := {cell for cell in column.values if _names_an_option(cell_text(cell), is_note)}:
            is_option |= np.array([cell in named for cell in column.cells])

    for column in (c for c in table.columns if words.has(c.header, "exotic")):
        for row, cell in enumerate(column.cells):
            if cell_text(cell).lower() not in ("", "0", "-", "no", "none", "n/a", "false"):
                raise _exotic(table.lines[row], column.header)
    for row in np.flatnonzero(is_option).tolist():
        if text := _exotic_label(labels, row):
            raise _exotic(table.lines[row], text)
    return is_option


def check_no_other_terms(table: Table, has_index: np.ndarray) -> None:
    """Refuse a loan's terms in columns of their own, which would be left out of its value."""
    for column in (c for c in table.columns if c.number and not is_index(c)):
        is_about_rates = not {"rate", "benchmark", "commodity", "underlying"}.isdisjoint(
            words.words_of(column.header)
        )
        texts = [x for x in column.values if isinstance(x, str)] if is_about_rates else []
        named = [x for x in texts if words.has(x, "benchmark")]
        if named and not has_index[row := column.cells.index(named[0])]:
            raise InputError(
                f"line {table.lines[row]} names {printable(named[0])[:30]} under {column}. If "
                "its amount is multiplied by that, head the column index. If not, remove it."
            )
    terms = "cap", "floor", "margin", "accrual"
    for column in (c for c in table.columns if words.has(c.header, *terms)):
        for row in np.flatnonzero(has_index).tolist():
            cell = column.cells[row]
            is_floor = words.has(column.header, "floor")  # which may be at zero
            if is_amount(cell) and (is_floor or has_number(cell)):
                raise InputError(
                    f"line {table.lines[row]} has an index and a figure under {column}, which is "
                    'not valued. Give a cap as a row "Bought call" and a floor as a row '
                    '"Sold put", each with the index and a strike. Give a margin as a row with no '
                    "index, and multiply a notional by the period's share of a year. Then remove "
                    "that column."
                )


def find_hedges(
    table: Table, options: FlowOptions
) -> tuple[np.ndarray, tuple[str, tuple[str, ...]] | None]:
    """Say which firm rows are hedges, and make the question for labels that only hint at one."""
    lines, doubt = np.array(table.lines), None
    if options.hedges == ("none",):
        return np.zeros(len(lines), bool), None
    is_hedge, hints = np.full(len(lines), table.has_deals), []
    for column in (*(labels := _label_columns(table)), table.sections):
        said = [x for x in column.values if isinstance(x, str) and _MAY_HEDGE.search(x)]
        said = [x for x in said if words.has(x, "hedge") or words.is_only(x, "premium", *_OPTION)]
        plain = {text for text in said if _names_a_hedge(text)}
        is_hedge |= np.array([cell in plain for cell in column.cells]) if plain else False
        hints += [(column, {*said} - plain)] if len(plain) < len(said) else []
    for each in (each for each in options.hedges if each != "labelled"):
        name, _, value = each.partition("=")
        if name.lower() == "line" and not table.has(name):
            if not value.isdecimal() or int(value) not in table.lines:
                raise InputError(f"no flow is on line {value}. Mend --hedges {each}.")
            is_hedge |= lines == int(value)
        else:
            is_hedge |= matching(table, [each], "--hedges")
    for column, texts in hints if not options.hedges else ():
        rows = [row for row, x in enumerate(column.cells) if x in texts and not is_hedge[row]]
        rows = [x for x in rows if "invoice" not in map(str.lower, _labels(labels, x))]
        if own := list(dict.fromkeys(str(column.cells[row]) for row in rows)):
            text = (
                f"line {lines[rows[0]]} may be a hedge. If it is, pass --hedges "
                f"{condition(column, own[0])}, and if not, --hedges labelled."
            )
            doubt = text, conditions(table, column, own)
    return is_hedge, doubt


def _names_a_hedge(text: str) -> bool:
    """Say whether a label is a hedge's, as "Forward: euros bought" is and "Brought forward" not."""
    head = re.split(r"[:,;(]| - ", text)[0]
    is_named = words.has(head, "hedge") or (
        words.has(head, "premium") and words.has(head, *_OPTION)
    )
    return is_named and _is_jargon(head, "hedge", "contract", "premium")


def _is_jargon(text: str, *more: str) -> bool:
    return all(
        words.has(x, *_JARGON, *more) or x.isdigit() or currency(x) or is_pair(normalise(x))
        for x in words.words_of(text)
    )


def describes_options(column: Column) -> bool:
    """Say whether a column has the strikes, the premiums or the kinds of a ledger's options."""
    is_note = words.has(column.header, "note")
    return words.has(column.header, "strike", "premium", "put", "call") or any(
        _names_an_option(cell, is_note) for cell in column.values[:200] if isinstance(cell, str)
    )


def option_labels(table: Table) -> list[str]:
    """Return each option's label. A note counts only if no other column says put or call."""
    columns, found = _label_columns(table), []
    for row in range(len(table.lines)):
        notes, others, limits = list[str](), list[str](), list[str]()
        for column, text in zip(columns, _labels(columns, row), strict=True):
            is_note = words.has(column.header, "note")
            if words.has(text, "put", "call"):
                (notes if is_note else others).append(text)
            elif words.has(text, "cap", "floor"):
                limits.append(text)
            elif not is_note and words.has(text, "bought", "sold", "long", "short"):
                is_side = words.has(text, "option") or len(words.words_of(text)) == 1
                others += [text] * (is_side or words.has(column.header, "direction"))
        has_kind = any(words.has(text, "put", "call") for text in others)
        found.append(" ".join(others if has_kind else others + (notes or limits)))
    return found


def plain_position(label: str, on: str, home: str) -> tuple[int, int] | None:
    """Read a label such as "Bought USD put". Return None if it has any other form.

    The result is the side, 1 for bought, and the kind, 1 for a call on `on`. 0 is not stated.
    """
    subjects = {" ".join(words.words_of(on)): 1, home.lower(): -1}
    said = [word for word in words.words_of(label) if word not in _FILLER]
    sides = {_SIDES[word] for word in said if word in _SIDES}
    text = " ".join(word for word in said if word not in _SIDES)
    forms = {"": 0, **_KINDS}
    for name, kind in _KINDS.items():
        opposite = "put" if kind > 0 else "call"
        for (subject, way), other in zip(subjects.items(), reversed(subjects), strict=True):
            for own in (f"{subject} {name}", f"{name} {subject}"):
                ends = "", f" {other} {opposite}", f" {opposite} {other}"
                forms |= {own + end: kind * way for end in ends}
    return (sum(sides), forms[text]) if text in forms and len(sides) < 2 else None


def _label_columns(table: Table) -> list[Column]:
    return [
        column
        for column in table.columns
        if column.number and not is_index(column) and not words.has(column.header, "party")
        if column.mostly(lambda cell: isinstance(cell, str) and any(map(str.isalpha, cell)))
    ]


def _labels(columns: list[Column], row: int) -> list[str]:
    """Return a row's labels. Under a header such as Put/Call, P and C are those words."""
    texts = []
    for column in columns:
        text = cell_text(column.cells[row])
        if words.has(column.header, "put", "call"):
            text = {"p": "put", "c": "call"}.get(text.lower(), text)
        texts.append(text)
    return texts


def _exotic_label(columns: list[Column], row: int) -> str | None:
    """Return the label that makes a row exotic. A note must be about the instrument to count."""
    for column, text in zip(columns, _labels(columns, row), strict=True):
        is_about = not words.has(column.header, "note") or words.has(text, *_OPTION, "firm")
        if words.has(text, "exotic") or (is_about and words.has(text, "unusual")):
            return text
    return None


def _names_an_option(text: str, is_note: bool) -> bool:
    """Say whether a label is an option's, as "USD put" is and "Margin call" is not."""
    if not words.has(text, *_OPTION, "exotic", "unusual") or words.has(text, "premium"):
        return False
    if words.has(text, "put", "call") and words.has(text, "option", "strike"):
        return True
    own = words.words_of(text)
    if words.has(text, "unusual") and not words.has(text, *_OPTION, "exotic"):
        return "forward" in own and not is_note
    return _is_jargon(text) and not (is_note and own in (("call",), ("option",)))


def _exotic(line: int, text: str) -> InputError:
    return InputError(
        f'line {line} is an option of the kind "{printable(text)[:60]}", and only European calls '
        f"and puts can be valued. Write it as such options, a row for each, or pass --skip-line "
        f"{line}."
    )
