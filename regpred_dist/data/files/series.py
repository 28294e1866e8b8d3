"""From one grid to named series, with an account of what was understood."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from ...errors import InputError
from ...text import count, printable
from ..naming import currency, find_pair, implied_base, is_pair, normalise, stated_base
from ..options import Decimal, ReadOptions
from .blocks import Block, Column, NoRatesError, find_blocks, is_damaged
from .columns import Candidate, candidates, filler_rows, key_columns, rate_columns, unknown_column
from .dates import cell_text, clock, read_dates
from .grids import Cell, Grid
from .headers import says
from .numbers import decimal_mark, read_numbers

log = logging.getLogger(__name__)

_ORDER_NAMES = {"dmy": " (day first)", "mdy": " (month first)", "ymd": " (year first)", None: ""}


@dataclass(frozen=True, eq=False)
class Piece:
    """One series in one table. Its cells are read, and can be refused, only if it is wanted."""

    name: str
    #: Whether the name is only a word such as "Close", which says nothing about the series.
    generic: bool
    #: Gives the columns ds, y and line, in the order of the file.
    read: Callable[[], pd.DataFrame]


def read_table(grid: Grid, options: ReadOptions) -> list[Piece]:
    """Every series in `grid`."""
    grid, blocks = find_blocks(grid)
    pieces = [piece for block in blocks for piece in _Table(grid, block, options).pieces(blocks)]
    if not pieces and options.columns:
        raise NoRatesError(str(unknown_column(options.columns, blocks)))
    if not pieces:
        raise NoRatesError(
            f"from line {blocks[0].lines[0]} on, no column beside the dates is mostly numbers. "
            "Mend the rates, or export them again."
        )
    return pieces


class _Table:
    def __init__(self, grid: Grid, block: Block, options: ReadOptions) -> None:
        self.grid, self.block, self.options = grid, block, options
        self.keys = key_columns(block)
        self.numeric = candidates(block, self.keys)
        self.rates = rate_columns(block, self.numeric, options.columns) if self.numeric else []

    def pieces(self, blocks: list[Block]) -> Iterator[Piece]:
        if not self.rates:
            return
        block = self.block
        self._check_undated()
        days, order = read_dates(block.dates.cells, block.lines, self.options.date_order)
        dates = pd.DatetimeIndex(days).as_unit("ns")
        log.info("Dates: %s%s", _shown(block.dates), _ORDER_NAMES[order])
        if self.keys:
            log.info("Series named by: %s", ", ".join(map(_shown, self.keys)))
        used = [*self.keys, *(rate.column for rate in self.rates)]
        if unused := [c for c in block.columns if c not in used and any(c.cells)]:
            log.info("Not used: %s", ", ".join(map(_shown, unused)))
        if block.header_rows:
            log.info("Skipped %s of titles and headers", count(block.header_rows, "row"))
        _report_skipped("", list(block.undated), "no date")

        groups: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
        for row in range(len(days)):
            groups[tuple(key.cells[row] for key in self.keys)].append(row)
        alone = len(self.rates) == len(groups) == 1
        codes = [currency(str(cell)) for key in groups for cell in key]
        codes += [currency(rate.label) for rate in self.rates]
        base = stated_base(block.titles[::-1]) or implied_base(
            set(filter(None, codes)), self.grid.names
        )
        # The file's name can only speak for a file with one series.
        context = [block.titles, *([name] for name in self.grid.names[::-1] if len(blocks) == 1)]
        for key, rows in groups.items():
            for rate in self.rates:
                name, generic = self._name(key, rate, base, context if alone else [])
                yield Piece(name, generic, partial(self._read, name, rate, rows, dates[rows]))

    def _name(
        self, key: tuple[Cell, ...], rate: Candidate, base: str | None, context: list[list[str]]
    ) -> tuple[str, bool]:
        label = rate.pair or rate.label
        if self.keys:
            from_key = self._key_name(key)
            if currency(from_key) and currency(label):  # a column of bases, then one per quote
                return f"{from_key}/{label}".upper(), False
            label = from_key if len(self.rates) == 1 else f"{from_key} {label}"
        label = re.sub(r"^'(?=[-=+@])", "", printable(label)) or "unnamed"
        if currency(label) and base and base != currency(label):
            return f"{base}/{currency(label)}", False
        if is_pair(label) or (self.keys and not currency(label)):
            return label, False
        for pair in filter(None, map(find_pair, context)):
            if not currency(label) or label.upper() in pair:
                return pair, False
        if not rate.column.headers and not self.keys:
            return printable(PurePosixPath(self.grid.names[-1]).stem) or label, False
        return label, not (self.keys or rate.subject)

    def _key_name(self, key: tuple[Cell, ...]) -> str:
        cells = [cell_text(cell) for cell in key]
        codes = {
            c.name: code for c, x in zip(self.keys, cells, strict=True) if (code := currency(x))
        }
        bases = {code for name, code in codes.items() if says(name, "base")}
        quotes = {code for name, code in codes.items() if says(name, "quote")}
        others = set(codes.values()) - bases - quotes
        bases, quotes = bases or others, quotes or others
        if len(bases) == len(quotes) == 1 and bases != quotes:
            return f"{bases.pop()}/{quotes.pop()}"
        if len(cells) == 1 and self.keys[0].name.lower() == "unique_id":
            return normalise(cells[0])
        return find_pair(cells) or " ".join(dict.fromkeys(filter(None, cells)))

    def _check_undated(self) -> None:
        """Notes and totals are skipped, but not a damaged date, nor the start of another table."""
        named = find_pair(self.block.titles)
        for line, (first, *rest) in self.block.undated.items():
            if is_damaged(first, rest):
                raise InputError(f"line {line}: {first!r} is not a date. Mend or remove that line.")
            pair = find_pair(cell for cell in (first, *rest) if isinstance(cell, str))
            if pair and named and pair != named and line < self.block.lines[-1] and not self.keys:
                raise InputError(
                    f"line {line} starts another table, for {pair}. Put each table in a file or "
                    "sheet of its own, or side by side."
                )

    def _usual_decimal(self) -> Decimal | None:
        if proven := decimal_mark([c for each in self.numeric for c in each.column.cells[:200]]):
            return proven
        commas = any("," in str(cell) for rate in self.rates for cell in rate.column.cells[:200])
        return None if commas or self.grid.separator == ";" else "point"

    def _read(
        self, name: str, rate: Candidate, rows: list[int], dates: pd.DatetimeIndex
    ) -> pd.DataFrame:
        lines = np.array(self.block.lines)[rows]
        cells = [rate.column.cells[row] for row in rows]
        values = read_numbers(cells, lines.tolist(), self.options.decimal, self._usual_decimal())
        log.info("%s: rates from %s", name, _shown(rate.column))
        missing = np.isnan(values)
        filler = filler_rows(self.numeric, rate.column)[rows] & ~missing
        markers = sorted({repr(cells[at] or "") for at in np.flatnonzero(missing)})[:4]
        _report_skipped(name, lines[missing].tolist(), f"no rate ({', '.join(markers)})")
        _report_skipped(name, lines[filler].tolist(), "no volume and no move")
        frame: pd.DataFrame = pd.DataFrame({"ds": dates, "y": values, "line": lines})[
            ~missing & ~filler
        ]
        if dates.has_duplicates:
            self._check_not_intraday(rows, dates)
        return frame

    def _check_not_intraday(self, rows: list[int], dates: pd.DatetimeIndex) -> None:
        timed = [c for c in self.block.columns if clock(c.cells[0]) or c.name.lower() == "time"]
        stamps = {
            (day, clock(self.block.dates.cells[row]), *(c.cells[row] for c in timed))
            for day, row in zip(dates, rows, strict=True)
        }
        if len(stamps) > 1.5 * dates.nunique():
            line = self.block.lines[rows[int(dates.duplicated().argmax())]]
            raise InputError(
                f"line {line}: it has several rates a day (an intraday file), and the model "
                "needs one. Export daily closes."
            )


def _shown(column: Column) -> str:
    return f'"{printable(column.name)[:60]}"' if column.headers else column.name


def _report_skipped(name: str, lines: Sequence[int], why: str) -> None:
    if lines:
        listed = ", ".join(map(str, lines[:3])) + (", ..." if len(lines) > 3 else "")
        start = f"{name}: skipped" if name else "Skipped"
        log.info("%s %s with %s, at line %s", start, count(len(lines), "row"), why, listed)
