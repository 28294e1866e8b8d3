"""Reading a file of cash flows. What could change a flow's meaning is understood, or asked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from ...data.files.collection import errors_in, place_of
from ...data.files.dates import cell_text, fold
from ...data.files.formats import read_grids
from ...data.files.grids import Grid, make_grid
from ...data.files.numbers import Numbers
from ...data.frames import Frame, is_frame, to_pandas
from ...data.sources import fetch
from ...errors import InputError
from ...model.types import Array
from ...storage.locations import Location, redact
from ...support.text import count, listed, printable
from . import words
from .cells import (
    SHARED_SIGNS,
    currency_named,
    currency_of,
    no_amount,
    read_amounts,
    read_days,
    take_apart,
)
from .columns import Layout, choose_columns
from .flows import Flows
from .options import FlowOptions
from .rows import flow_rows, text_columns
from .signs import reversed_rows
from .table import Column, Table, find_table
from .wide import in_long_form


def read_flows(source: Location | Frame, options: FlowOptions) -> Flows:
    """From a file, a URL or a frame."""
    name, grids = open_grids(source, "The frame of flows")
    tables = []
    for grid in _chosen_sheets(grids, options, name):
        with errors_in(place := place_of(name, grid.names[1:] if len(grids) > 1 else ())):
            tables += [(place, grid, t)] if (t := find_table(grid, options.skip_lines)) else []
    if not tables:
        raise InputError(
            f"{redact(name)}: no row has a date and an amount. Give rows such as "
            "2027-03-31,USD,250000 under the header date,currency,amount."
        )
    if len(tables) > 1 and not options.sheets:
        sheets = listed([f'"{printable(grid.names[-1])}"' for _, grid, _ in tables])
        raise InputError(
            f"{redact(name)}: several sheets hold flows: {sheets}. Pass --flows-sheet once for "
            "each that counts."
        )
    parts = []
    for place, _, table in tables:
        with errors_in(place):
            parts.append(_read_table(table, options, place))
    if len(parts) == 1:
        return parts[0]
    arrays = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("days", "currencies", "amounts", "lines")
    )
    days, currencies, amounts, lines = arrays
    account = [line for part in parts for line in part.account]
    return Flows(days, currencies, amounts, lines, redact(name), account)


def open_grids(source: Location | Frame, frame_name: str) -> tuple[Location, list[Grid]]:
    """What to call it, and its sheets. A frame's rows count from 0, as pandas counts them."""
    if not is_frame(source):
        with errors_in(redact(name := cast(Location, source))):
            return name, list(read_grids(*fetch(name)))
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


def _read_table(table: Table, options: FlowOptions, place: str) -> Flows:
    if not table.lines:
        raise InputError("it holds no flow. Add rows such as 2027-03-31,USD,250000.")
    table, was_wide = in_long_form(table, options)
    options = replace(options, amount_columns=()) if was_wide else options
    layout = choose_columns(table, options)
    rows, skipped = flow_rows(table, layout, options)
    if not rows:
        raise InputError("it holds no flow. Add rows such as 2027-03-31,USD,250000.")
    every, table = (
        [*table.columns, table.sections],
        table if len(rows) == len(table.lines) else table.at(rows),
    )
    cut = dict(zip(every, [*table.columns, table.sections], strict=True))
    layout = Layout(cut[layout.date], *(c and cut[c] for c in layout[1:]))  # type: ignore[arg-type]
    codes = _currencies(layout, table.lines, options)
    days = read_days(layout.date.cells, table.lines, options.date_order)
    amounts = _amounts(layout, table.lines, codes, options)
    is_reversed, why = reversed_rows(table, layout, amounts, options)
    scale = options.scale or _scale(table, layout)
    skipped |= {"a heading or a note": table.skipped, "--skip-line": list(options.skip_lines)}
    account = [_account_of_rows(place, table, skipped), _account_of_columns(table, layout, scale)]
    account += [f"{count(int(is_reversed.sum()), 'row')} taken as payments, {why}."] * bool(
        is_reversed.any()
    )
    amounts = np.where(is_reversed, -amounts, amounts) * scale
    return Flows(days, codes, amounts, np.array(table.lines), place, account + table.notices)


def _currencies(layout: Layout, lines: list[int], options: FlowOptions) -> np.ndarray:
    """From the column, else the amount's own cell, its header or the user. They must agree."""
    given = currency_of(options.currency) if options.currency else None
    if options.currency and not given:
        raise InputError(f"--currency {options.currency!r} is no currency. Give its ISO code.")
    usual = given or (None if layout.currency else currency_named(layout.amount.header))
    cells = layout.currency.cells if layout.currency else [""] * len(lines)
    outflows = (layout.outflow or layout.amount).written
    found: dict[tuple[object, str], str] = {}
    codes = []
    for cell, amount, inflow, outflow, line in zip(
        cells, layout.amount.cells, layout.amount.written, outflows, lines, strict=True
    ):
        unit = inflow.unit or outflow.unit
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
                raise InputError(
                    f"line {line}: {what}. Give its code, such as USD, or pass --currency-column, "
                    "or --currency for the rows that have none."
                )
            if unit and code not in SHARED_SIGNS.get(unit, {unit}):
                raise InputError(
                    f"line {line}: {amount!r} is not in {code}, the row's currency. Pass "
                    "--amount-column with a column that is."
                )
            found[cell, unit] = code
        codes.append(found[cell, unit])
    return np.array(codes)


def _amounts(layout: Layout, lines: list[int], codes: np.ndarray, options: FlowOptions) -> Array:
    columns = list(filter(None, [layout.amount, layout.outflow]))
    proof = Numbers.of([take_apart(cell).size for c in columns for cell in c.values[:5000]])
    amounts, *others = (
        read_amounts(c.cells, c.written, lines, options.decimal or proof.mark()) for c in columns
    )
    if not others:
        if (is_empty := np.isnan(amounts) & (codes != options.home)).any():
            raise no_amount(layout.amount.cells[at := int(is_empty.argmax())], lines[at])
        return np.nan_to_num(amounts)
    outflows = np.nan_to_num(others[0])
    if (outflows < 0).any() and (outflows > 0).any() and not options.outflow_column:
        raise InputError(
            f"{layout.outflow} has amounts of both signs. If a positive one is paid, pass "
            f"--outflow-column {layout.outflow}."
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
        raise InputError(
            f"it is not clear in what unit the amounts are: {listed([*map(repr, texts)])}. Pass "
            "--scale 1000 for thousands, 1000000 for millions, or 1."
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


def _account_of_rows(place: str, table: Table, skipped: Mapping[str, list[int]]) -> str:
    reasons = [
        f"{len(own):,} ({why}: line {listed(list(map(str, own)), most=3)})"
        for why, lines in skipped.items()
        if (own := sorted(set(lines)))
    ]
    used = count(len(set(table.lines)), "row")
    return f"{place}: {used} used. " + (
        f"Skipped {', '.join(reasons)}." if reasons else "None skipped."
    )


def _account_of_columns(table: Table, layout: Layout, scale: float) -> str:
    def source(column: Column | None, otherwise: str) -> str:
        return f"from {column}" if column and column.number else otherwise

    amounts = source(layout.amount, "from the cells") + f" less {layout.outflow}" * bool(
        layout.outflow
    )
    unused = [str(c) for c in table.columns if c not in layout and c.values and c.number]
    currencies = source(layout.currency, "as the amounts or their headings name them")
    return (
        f"Dates {source(layout.date, 'from the header')}, currencies "
        f"{currencies}, amounts {amounts}, "
        f"at a scale of {scale:,.10g}." + f" Not used: {listed(unused)}." * bool(unused)
    )
