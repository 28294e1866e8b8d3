"""Reading a file of cash flows. What could change a flow's meaning is understood, or asked."""

import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import PurePath
from typing import Any, cast

import numpy as np
import pandas as pd

from ...data.files.collection import errors_in, place_of
from ...data.files.dates import cell_text, fold
from ...data.files.formats import read_grids
from ...data.files.grids import Grid, make_grid
from ...data.files.numbers import Numbers
from ...data.files.sources import fetch
from ...data.frames import Frame, is_frame, to_pandas
from ...errors import InputError
from ...model.types import Array
from ...storage.locations import Location, redact
from ...support.text import count, listed, printable
from . import words
from .account import account_of_columns, account_of_options, account_of_rows, account_of_signs
from .cells import (
    SHARED_SIGNS,
    Money,
    as_date,
    currency_named,
    currency_of,
    no_amount,
    read_amounts,
    read_days,
    take_apart,
)
from .columns import Layout, choose_columns
from .flows import FlowOptions, Flows
from .instruments import check_no_other_terms, find_hedges, find_options
from .number_formats import apply_formats
from .option_rows import Spot, read_options, with_expiries
from .questions import QuestionError, asking_once
from .rows import flow_rows, text_columns
from .sheet_answers import advice_for, answers_for, for_sheet, refusals_about
from .signs import reversed_rows
from .table import Column, Table, find_table, is_index
from .wide import in_long_form

_NO_FLOWS = (
    "no row has a date and an amount. Give rows such as 2027-03-31,USD,250000 under the header "
    "date,currency,amount."
)


def read_flows(
    source: Location | Frame,
    options: FlowOptions,
    spot: Spot = lambda code: None,
    check: Callable[[Flows, FlowOptions], None] = lambda flows, options: None,
) -> Flows:
    """Read a file, a URL or a frame. `spot` tells which way round a strike is quoted.

    `check` may raise questions of its own, which are asked together with the file's.
    """
    name, grids = open_grids(source, "The frame of flows", options.encoding)

    def read(answers: FlowOptions) -> Flows:
        check(flows := _read_sheets(name, grids, spot, answers), answers)
        return flows

    return asking_once(read, options)


def _read_sheets(name: Location, grids: list[Grid], spot: Spot, options: FlowOptions) -> Flows:
    tables, chosen = [], _chosen_sheets(grids, options, name)
    titles = [grid.names[-1] for grid in chosen]

    def about(sheet: str) -> AbstractContextManager[None]:
        return refusals_about(sheet) if len(options.sheets) > 1 else nullcontext()

    own = {sheet: for_sheet(options, sheet, titles) for sheet in titles}
    for grid, sheet in zip(chosen, titles, strict=True):
        place = place_of(name, grid.names[1:] if len(grids) > 1 else ())
        with errors_in(place), about(sheet):
            table = find_table(grid, list(map(int, own[sheet].skip_lines)))
            if not table and len(options.sheets) > 1:
                raise InputError(_NO_FLOWS)
        tables += [(place, grid, table)] if table else []
    if not tables:
        raise InputError(f"{redact(name)}: {_NO_FLOWS}")
    if len(tables) > 1 and not options.sheets:
        sheets = listed([f'"{printable(grid.names[-1])}"' for _, grid, _ in tables])
        raise QuestionError(
            f"{redact(name)}: several sheets hold flows: {sheets}. Pass --flows-sheet once for "
            "each that counts.",
            sheets=tuple(grid.names[-1] for _, grid, _ in tables),
        )
    parts = []
    for place, grid, table in tables:
        sheet, file = grid.names[-1], PurePath(grid.names[0]).stem
        with errors_in(place), about(sheet):
            part = _read_table(table, own[sheet], place, file, spot)
        parts.append(_on_sheet(part, sheet) if len(options.sheets) > 1 else part)
    read = [grid for _, grid, _ in tables]
    if unread := [printable(grid.names[-1]) for grid in grids if grid.rows and grid not in read]:
        parts[-1].account.append(f"Sheets that were not read: {listed(unread)}.")
    if len(parts) == 1:
        return parts[0]
    names = "days", "currencies", "amounts", "lines", "indexes", "is_hedge", "sheets"
    arrays: dict[str, Any] = {x: np.concatenate([getattr(p, x) for p in parts]) for x in names}
    return Flows(
        **arrays,
        place=redact(name),
        account=[line for part in parts for line in part.account],
        options=[option for part in parts for option in part.options],
        doubt=next((part.doubt for part in parts if part.doubt), None),
    )


def _on_sheet(flows: Flows, sheet: str) -> Flows:
    """Mark the flows of one of several sheets with its name."""
    doubt = flows.doubt and (
        advice_for(sheet, flows.doubt[0]),
        answers_for(sheet, flows.doubt[1]),
    )
    account = [
        advice_for(sheet, x).replace("All amounts", f"On {printable(sheet)}, all amounts")
        for x in flows.account
    ]
    return replace(flows, sheets=np.full(len(flows.lines), sheet), doubt=doubt, account=account)


def open_grids(
    source: Location | Frame, frame_name: str, encoding: str | None
) -> tuple[Location, list[Grid]]:
    """Return a source's name and its sheets. A frame's rows count from 0, as pandas counts them."""
    if not is_frame(source):
        with errors_in(redact(name := cast(Location, source))):
            file, content = fetch(name)
            grids = list(read_grids(file, content, encoding))
            apply_formats(grids, content)
            return name, grids
    frame = pd.DataFrame(to_pandas(source))
    if isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.rename_axis(str(frame.index.name or "date")).reset_index()
    values = frame.astype(object).where(frame.notna(), None).itertuples(index=False)
    rows = enumerate([list(map(str, frame.columns)), *values], start=-1)
    return frame_name, [make_grid(("",), rows)]


def _chosen_sheets(grids: list[Grid], options: FlowOptions, name: Location) -> list[Grid]:
    by_name = {str(number): grid for number, grid in enumerate(grids, 1)}
    by_name |= {fold(grid.names[-1]): grid for grid in grids}
    if unknown := [sheet for sheet in options.sheets if fold(sheet) not in by_name]:
        sheets = listed([printable(grid.names[-1]) for grid in grids])
        raise InputError(f"{redact(name)} has no sheet {unknown[0]!r}. It has {sheets}.")
    return list(dict.fromkeys(by_name[fold(sheet)] for sheet in options.sheets)) or grids


def _read_table(table: Table, options: FlowOptions, place: str, file: str, spot: Spot) -> Flows:
    if not table.lines:
        raise InputError("it holds no flow. Add rows such as 2027-03-31,USD,250000.")
    table, was_wide = in_long_form(with_expiries(table), options)
    options = replace(options, amount_columns=()) if was_wide else options
    layout = choose_columns(table, options)
    rows, skipped = flow_rows(table, layout, options)
    if not rows:
        raise InputError("it holds no flow. Add rows such as 2027-03-31,USD,250000.")
    days = _days(layout.date, table.lines, rows, options)
    table, layout = _cut(table, layout, rows)
    codes = _currencies(layout, table.lines, table.titles, options)
    amounts = _amounts(layout, table.lines, codes, options)
    is_option, signs, why = find_options(table), np.ones(len(amounts)), "as options"
    if len(firm := np.flatnonzero(~is_option)):
        is_paid, why = reversed_rows(
            *_cut(table, layout, firm.tolist()), amounts[firm], options, file
        )
        signs[firm[is_paid]] = -1
    scale = options.scale or _scale(table, layout)
    skipped |= {
        "a heading or a note": table.skipped,
        "--skip-line": list(map(int, options.skip_lines)),
    }
    account = [] if why else account_of_signs(amounts)
    account += [account_of_rows(place, table, skipped), account_of_columns(table, layout, scale)]
    if paid := int((signs < 0).sum()):
        account.append(f"{count(paid, 'flow')} taken as paid, {why}.")
    amounts, lines, held = amounts * signs * scale, np.array(table.lines), []
    indexes = np.full(len(lines), "")
    for column in filter(is_index, table.columns):
        names = {x: printable(cell_text(x)) if take_apart(x).size else "" for x in {*column.cells}}
        # An index that is written in two letter cases is one factor.
        usual = {name.casefold(): name for name in sorted(names.values())}
        indexes = np.array([usual[names[cell].casefold()] for cell in column.cells])
    check_no_other_terms(table, indexes != "")
    is_hedge, doubt = find_hedges(table, options)
    if len(hedged := np.unique(lines[is_hedge & ~is_option])):
        account.append(f"Taken as hedges: line {listed(list(map(str, hedged)))}.")
    if is_option.any():
        own = table.at(np.flatnonzero(is_option).tolist())
        ways = next((c.cells for c in own.columns if (c.number, c.header) == (0, "Direction")), ())
        legs = amounts[is_option] * ([words.direction(str(way)) for way in ways] or 1)
        about = days[is_option], codes[is_option], indexes[is_option]
        is_scaled = scale != 1 and not words.stated_scale(layout.amount.header)
        held = read_options(own, *about, legs, options, spot, is_scaled)
        account += account_of_options(held)
    kept = ~is_option | (codes != options.home) | (indexes != "")
    found = days, codes, np.where(is_option, 0, amounts), lines, indexes, is_hedge | is_option
    days, codes, amounts, lines, indexes, is_hedge = (each[kept] for each in found)
    account += table.notices
    return Flows(days, codes, amounts, lines, indexes, is_hedge, place, account, held, doubt)


def _cut(table: Table, layout: Layout, rows: list[int]) -> tuple[Table, Layout]:
    """Return some rows of a table, with the layout's columns cut alike."""
    if len(rows) == len(table.lines):
        return table, layout
    own = table.at(rows)
    cut = dict(zip([*table.columns, table.sections], [*own.columns, own.sections], strict=True))
    return own, Layout(cut[layout.date], *(c and cut[c] for c in layout[1:]))  # type: ignore[arg-type]


def _days(dates: Column, lines: list[int], rows: list[int], options: FlowOptions) -> np.ndarray:
    """Read the dates of some rows. The other rows may settle the order of day and month."""
    kept = set(rows)
    others = [row for row, x in enumerate(dates.cells) if row not in kept and as_date(x)]
    for used in [rows, rows + others] if others else [rows]:
        try:
            return read_days(
                dates.at(used).cells, [lines[row] for row in used], options.date_order
            )[: len(rows)]
        except InputError as error:
            refusal = error
    if order := re.search(r"no row settles it\. Pass --date-order (\w+)", str(refusal)):
        raise QuestionError(str(refusal), date_order=order[1])
    raise refusal


def _currencies(
    layout: Layout, lines: list[int], titles: list[str], options: FlowOptions
) -> np.ndarray:
    """Take each row's currency from its column, its amount, a header or the user."""
    given = currency_of(options.currency) if options.currency else None
    if options.currency and not given:
        raise InputError(f"--currency {options.currency!r} is no currency. Give its ISO code.")
    usual = given or (None if layout.currency else currency_named(layout.amount.header))
    cells = layout.currency.cells if layout.currency else [""] * len(lines)
    outflows = (layout.outflow or layout.amount).written
    # A format that the whole column has counts only where nothing else in the file names a
    # currency. The home currency's never does, since it is what a spreadsheet offers first.
    is_bare = not (layout.currency or any(map(currency_named, [layout.amount.header, *titles])))
    if layout.outflow:
        _check_one_currency(layout.amount, layout.outflow, lines)
    found: dict[tuple[object, str], str] = {}
    codes = []
    for cell, amount, inflow, outflow, line in zip(
        cells, layout.amount.cells, layout.amount.written, outflows, lines, strict=True
    ):
        unit = inflow.unit or outflow.unit
        if (
            is_bare
            and isinstance(amount, Money)
            and amount.is_usual
            and amount.unit != options.home
        ):
            unit = amount.unit
            if given and given not in SHARED_SIGNS.get(unit, {unit}):
                raise InputError(
                    f"line {line}: the amount's format shows {unit}, and --currency is {given}. "
                    "Add a column of currencies, or leave out --currency."
                )
        if (cell, unit) not in found:
            text = cell_text(cell)
            is_code = len(text) == 3 and text.isalpha()
            own = currency_of(cell) or (text.upper() if is_code else None)
            is_open = not text or text in SHARED_SIGNS
            code = own or ((unit if len(unit) == 3 else usual) if is_open else None)
            if code is None:
                what = (
                    f"{cell!r} is no currency"
                    if layout.currency
                    else f"{amount!r} names no one currency"
                )
                likely = {"$": "USD", "¥": "JPY"}.get(text or unit)
                raise QuestionError(
                    f"line {line}: {what}. Give its code, such as USD, or pass --currency-column, "
                    "or --currency for the rows that have none.",
                    **({"currency": likely} if likely else {}),
                )
            if unit and code not in SHARED_SIGNS.get(unit, {unit}):
                fix = "Pass --amount-column with a column that is."
                if isinstance(amount, Money):
                    fix = f"Its number format shows {unit}. Mend that format, or the currency."
                raise InputError(
                    f"line {line}: {amount!r} is not in {code}, the row's currency. {fix}"
                )
            found[cell, unit] = code
        codes.append(found[cell, unit])
    return np.array(codes)


def _check_one_currency(inflows: Column, outflows: Column, lines: list[int]) -> None:
    """Refuse to take an amount of one currency off an amount of another."""

    def units(column: Column) -> Iterator[str]:
        for cell, written in zip(column.cells, column.written, strict=True):
            yield "" if not cell else cell.unit if isinstance(cell, Money) else written.unit

    for line, inflow, outflow in zip(lines, units(inflows), units(outflows), strict=True):
        if inflow and outflow and inflow != outflow:
            raise InputError(
                f"line {line} has {inflows} and {outflows} in two currencies. Give each amount a "
                "column of currencies beside it, or a row of its own."
            )


def _amounts(layout: Layout, lines: list[int], codes: np.ndarray, options: FlowOptions) -> Array:
    columns = list(filter(None, [layout.amount, layout.outflow]))
    proof = Numbers.of([take_apart(cell).size for c in columns for cell in c.values[:5000]])
    try:
        mark = options.decimal or proof.mark()
        amounts, *others = (read_amounts(c.cells, c.written, lines, mark) for c in columns)
    except InputError as error:
        if unclear := re.search(r"'[^']*([.,])\d{3}\W*' could be", str(error)):
            # Money has at most two decimals, so three digits are likelier to be thousands.
            raise QuestionError(
                str(error), decimal="point" if unclear[1] == "," else "comma"
            ) from None
        raise
    if not others:
        if (is_empty := np.isnan(amounts) & (codes != options.home)).any():
            raise no_amount(layout.amount.cells[at := int(is_empty.argmax())], lines[at])
        return np.nan_to_num(amounts)
    outflows = np.nan_to_num(others[0])
    if (outflows < 0).any() and (outflows > 0).any() and not options.outflow_column:
        raise QuestionError(
            f"{layout.outflow} has amounts of both signs. If a positive one is paid, pass "
            f"--outflow-column {layout.outflow}.",
            outflow_column=str(layout.outflow.number),  # type: ignore[union-attr]
        )
    return np.nan_to_num(amounts) - (np.abs(outflows) if (outflows <= 0).all() else outflows)


def _scale(table: Table, layout: Layout) -> float:
    headers = [c.header for c in (layout.amount, layout.outflow) if c]
    titles = [
        t
        for t in table.titles
        if words.has(t, "money", "scope", "currency")
        or len(t.split()) < 4
        or "(" in t
        or currency_named(t)
    ]
    units = [
        c
        for c in text_columns(table, layout)
        if c.mostly(lambda x: words.is_only(cell_text(x), "thousands", "millions"))
    ]
    units += [c for c in table.columns if words.is_only(c.header, "factor") and c.values]
    stated = {words.stated_scale(text): text for text in (*titles, *headers)}
    stated.pop(None, None)
    doubts = [text for text in headers if not words.stated_scale(text) and _may_state_scale(text)]
    doubts += [t for t in titles if " in " in f" {t.lower()}" and words.has(t, "scale")]
    if len(stated) > 1 or doubts or units:
        texts = [*stated.values(), *doubts, *(column.header for column in units)]
        raise QuestionError(
            f"it is not clear in what unit the amounts are: {listed([*map(repr, texts)])}. Pass "
            "--scale 1000 for thousands, 1000000 for millions, or 1.",
            **(
                {}
                if stated or units or any(words.has(x, "scale") for x in doubts)
                else {"scale": 1}
            ),
        )
    if stated and any(isinstance(x, Money) and x.is_shortened for x in layout.amount.cells):
        raise QuestionError(
            f"{layout.amount} is said to be scaled, but its cells hold whole sums that are only "
            "shown shortened. Pass --scale 1, or the factor that they do need.",
            scale=1,
        )
    return next(iter(stated), None) or 1.0


def _may_state_scale(header: str) -> bool:
    known = "money", "currency", "foreign", "open", "tax", "plain", "receipt", "payment", "gross"
    unknown = [
        word
        for text in words.bracketed(header)
        for word in words.words_of(text)
        if not (words.has(word, *known) or currency_of(word) or currency_of(text) or word == "out")
    ]
    return bool(unknown) or words.has(header, "scale")
