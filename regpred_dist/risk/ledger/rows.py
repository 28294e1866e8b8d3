"""Which rows are flows: not totals, not notes, and not what is settled or cancelled."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import numpy as np

from ...data.files.dates import cell_text, fold
from ...errors import InputError
from ...support.text import count, listed, printable
from . import words
from .cells import as_date, is_amount, rough_amounts, take_apart
from .columns import Layout
from .flows import FlowOptions
from .questions import QuestionError
from .repeats import repeated_rows
from .table import Column, Table, is_index

_CENT = 0.011
_FEW_VALUES = 12
_NET_OR_BALANCE = re.compile(
    r"net( cash)?( ?flows?| position| exposure)?|(opening|closing) balance|saldo|netto",
    re.IGNORECASE,
)


def text_columns(table: Table, layout: Layout) -> list[Column]:
    """Return the columns beside the layout's that hold neither numbers nor dates."""
    return [
        column
        for column in table.columns
        if column not in layout and column.values and not is_index(column)
        if not column.mostly(lambda cell: is_amount(cell) or as_date(cell, False))
    ]


def matching(table: Table, conditions: Sequence[str], flag: str) -> np.ndarray:
    """Say which rows meet any ``COLUMN=VALUE``."""
    found = np.zeros(len(table.lines), bool)
    for condition in conditions:
        name, is_split, value = condition.partition("=")
        if not is_split:
            raise InputError(f"{flag} takes COLUMN=VALUE, not {condition!r}.")
        column, wanted = table.find(name.strip(), flag), fold(value.strip())
        fits = {
            c
            for c in {*column.cells}
            if wanted in (fold(cell_text(c)), fold(take_apart(c).side) or None)
        }
        if not fits:
            raise InputError(
                f"no row has {value!r} in {column}, only {values_of(column)}. Mend {flag}."
            )
        found |= np.array([cell in fits for cell in column.cells])
    return found


def values_of(column: Column) -> str:
    """List a column's values, for a message."""
    return listed([f'"{printable(cell_text(value))[:40]}"' for value in column.values])


def condition(column: Column, value: object) -> str:
    """Write a condition as `matching` takes it, in quotes, for a message."""
    return f'"{printable(column.header) or column.number}={printable(str(value))}"'


def conditions(table: Table, column: Column, values: Sequence[str]) -> tuple[str, ...]:
    """Write ``COLUMN=VALUE`` for each value, as `--only` and `--payments` take it."""
    return tuple(f"{table.name_of(column)}={value}" for value in values)


def flow_rows(
    table: Table, layout: Layout, options: FlowOptions
) -> tuple[list[int], dict[str, list[int]]]:
    """Return the rows to read, and the lines of the others by the reason."""
    texts, skipped = text_columns(table, layout), defaultdict[str, list[int]](list)
    sizes = rough_amounts(layout.amount.cells, layout.amount.written)
    if layout.outflow:
        sizes = sizes - np.abs(rough_amounts(layout.outflow.cells))
    labels = [*texts, layout.date, *filter(None, [layout.currency])]
    is_called_total = np.zeros(len(sizes), bool)
    for column in labels:
        if named := {v for v in column.values if isinstance(v, str) and _is_total(v)}:
            is_called_total |= np.array([cell in named for cell in column.cells])
    sums, kept = _RunningSums(), []
    is_dated = {cell: bool(as_date(cell)) for cell in {*layout.date.cells}}
    is_repeat, is_wanted = repeated_rows(table, layout, options), np.ones(len(sizes), bool)
    if options.only and options.only != ("all",):
        is_wanted = matching(table, options.only, "--only")
    undated, amounts = [], sizes.tolist()
    for row, line in enumerate(table.lines):
        if is_repeat[row]:
            skipped["an invoice's amount repeated on its item rows"].append(line)
            continue
        day = layout.date.cells[row]
        code = layout.currency.cells[row] if layout.currency else layout.amount.written[row].unit
        group = code, table.sections.cells[row], day if not layout.date.number else None
        summed = sums.rows_summed(group, amounts[row])
        if not is_wanted[row]:
            skipped["left out by --only"].append(line)
            if is_dated[day] and not is_called_total[row]:
                sums.add(group, amounts[row])
            continue
        if is_dated[day]:
            is_total = _is_dated_total(table, texts, row, summed, is_called_total[row], options)
        else:
            has_flow = (code or not layout.currency) and is_amount(layout.amount.cells[row])
            is_total = is_called_total[row] or (day == "" and summed > 1)
            if not is_total and (has_flow or (code and re.search(r"\d\d", cell_text(day)))):
                undated.append(row)
            if not is_total:
                skipped["no date"].append(line)
                continue
        if is_total:
            skipped["a total"].append(line)
            sums.restart(group)
        else:
            kept.append(row)
            sums.add(group, amounts[row])
    if not options.only:
        owed = [row for row in kept if sizes[row]]
        for column in texts:
            _check_status(table, column.at(sorted(owed + undated)), layout)
        for column in (c for c in table.columns if c not in layout and c.values):
            _check_counted_once(table, column.at(owed), layout)
    _check_dated(table, layout.date, undated, options)
    return kept, skipped


def _check_dated(table: Table, dates: Column, undated: list[int], options: FlowOptions) -> None:
    """Refuse a flow whose date is damaged, and ask about those that have none."""
    for row in (row for row in undated if re.search(r"[1-9]", cell_text(dates.cells[row]))):
        raise InputError(
            f"line {table.lines[row]}: {dates.cells[row]!r} is not a date. Write it as 2027-03-31, "
            f"or pass --skip-line {table.lines[row]}."
        )
    if undated and not options.skip_undated:
        line = table.lines[undated[0]]
        raise QuestionError(
            f"line {line}: {dates.cells[undated[0]]!r} is not a date, and "
            f"{count(len(undated), 'flow')} in all cannot be dated. Give each a date, or pass "
            f"--skip-undated for all of them, or --skip-line {line}.",
            skip_undated=True,
        )


def _is_total(text: str) -> bool:
    if _NET_OR_BALANCE.fullmatch(text):
        return True
    return bool(re.search("tot|sum|som|ges|raz", text, re.IGNORECASE)) and words.has(text, "total")


class _RunningSums:
    """Running sums of amounts, by currency and overall, that a row of totals could be equal to."""

    def __init__(self) -> None:
        #: Each is a total and its number of rows. A group's first two are since the last total.
        self._sums: dict[tuple[object, ...], list[float]] = defaultdict(lambda: [0.0, 0])
        self._of = cache(self._sums_of)

    def _sums_of(self, group: tuple[object, ...]) -> list[list[float]]:
        code, section, day = group
        keys = ("run", code, section, day), ("run", None, section, day), (code, day), group
        return [self._sums[key] for key in keys]

    def add(self, group: tuple[object, ...], size: float) -> None:
        for own in self._of(group):
            own[0] += size
            own[1] += 1

    def restart(self, group: tuple[object, ...]) -> None:
        for own in self._of(group)[:2]:
            own[:] = 0.0, 0

    def rows_summed(self, group: tuple[object, ...], size: float) -> int:
        most = 0.0
        for total, rows in self._of(group):
            if -_CENT < total - size < _CENT:
                most = max(most, rows)
        return int(most) if size else 0


def _is_dated_total(
    table: Table, texts: list[Column], row: int, summed: int, is_called: bool, options: FlowOptions
) -> bool:
    is_suspect = is_called or summed >= (2 if texts else 3)
    if options.totals or not is_suspect or (is_called and summed):
        return is_suspect and options.totals != "keep"
    cells = [column.cells[row] for column in texts]
    if (
        not is_called
        and any(cells)
        and all(
            cell in column.cells[:row] for cell, column in zip(cells, texts, strict=True) if cell
        )
        and all(cells)
    ):
        return False  # it reads like the rows above it
    label = printable(" ".join(map(cell_text, filter(None, cells))))[:60]
    why = (
        "is called a total, but is no sum of rows above it"
        if is_called
        else "is the sum of rows above it"
    )
    # A sum that is labelled as fully as any flow is likelier to be a coincidence.
    is_likely_total = (
        bool(summed) and not all(cells) if not is_called else not all(cells) or label.isalpha()
    )
    raise QuestionError(
        f"line {table.lines[row]}{f' ({label})' * bool(label)} {why}. Pass --totals skip if such "
        "rows are totals, or --totals keep if they are flows.",
        totals="skip" if is_likely_total else "keep",
    )


def _check_status(table: Table, column: Column, layout: Layout) -> None:
    if len(column.values) > _FEW_VALUES or words.has(column.header, "note"):
        return
    is_whole = not words.has(layout.amount.header, "open", "balance")  # and not what is left of it
    texts = [cell_text(value) for value in column.values]
    is_flag = words.has(column.header, "closed", "void") and is_whole
    doubtful = [text for text in texts if _is_over(text)]
    is_mixed = words.has(column.header, "status") and len(texts) > 1 and is_whole
    is_mixed |= is_whole and any(words.has(x, "partly") and words.has(x, "closed") for x in texts)
    if (
        doubtful
        or (is_flag and len({*column.cells}) > 1)
        or (is_mixed and not all(map(_is_open, texts)))
    ):
        every = [cell_text(cell) for cell in dict.fromkeys(column.cells)]
        counted = [text for text in every if text not in doubtful]
        if is_flag:
            counted = [x for x in every if fold(x) in ("", "0", "n", "no", "false") or _is_open(x)]
        raise QuestionError(
            f"{column} has {values_of(column)}, so some rows may be settled or cancelled. Pass "
            f"--only {condition(column, ''.join(counted[:1]))} once for each value that counts, or "
            "--only all.",
            **({"only": conditions(table, column, counted)} if counted else {}),
        )


def _check_counted_once(table: Table, column: Column, layout: Layout) -> None:
    if not column.values:
        return
    header, answer = column.header, dict[str, object]()
    if words.is_only(header, "version") and len(column.values) > 1:
        only = f"--only {condition(column, column.cells[0])}"
        answer["only"] = conditions(table, column, [cell_text(column.cells[0])])
        why = f"rows may be versions of one flow. Pass {only} for the one that counts, or"
    elif words.has(header, "repeated"):
        why = "a row may stand for several flows. Give each a row. If each is one flow, pass"
    elif (
        words.has(header, "paid")
        and not words.has(layout.amount.header, "open")
        and column.mostly(lambda cell: as_date(cell, False))
    ):
        why = f"some rows may be settled. Pass --only {condition(column, '')} for the rest, or"
        answer |= {"only": conditions(table, column, [""])} if "" in column.cells else {}
    else:
        return
    raise QuestionError(f"{column} has {values_of(column)}, so {why} --only all.", **answer)


def _is_over(status: str) -> bool:
    """Say whether a status is settled or cancelled. "Not paid" and "Partly paid" are neither."""
    is_said = words.has(status, "void", "closed") and len(status.split()) < 4
    return is_said and not words.has(status, "not", "partly")


def _is_open(status: str) -> bool:
    is_unpaid = words.has(status, "not") and words.has(status, "closed")
    return is_unpaid or words.has(status, "open", "pending")
