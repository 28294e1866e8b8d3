"""From one grid to named series, with an account of what was understood."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import PurePosixPath
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from ...errors import InputError, OpenQuestionsError, choices_hint
from ...model.types import Array
from ...support.stamps import in_zone
from ...support.text import count, listed, printable
from ..checks import holiday_zeros, per_unit
from ..clock import Times
from ..evidence import inverse, is_as_labelled
from ..naming import (
    amount_of,
    currencies_in,
    currency,
    currency_in,
    find_pair,
    is_derived,
    is_pair,
    is_per,
    normalise,
    stated_base,
    stated_pair,
)
from ..options import Decimal, ReadOptions
from .blocks import Block, Column, NoRatesError, find_blocks, later_tables, split_at_headers
from .columns import Candidate, candidates, filler_rows, key_columns, series_columns, stated_amounts
from .dates import cell_text
from .grids import Cell, Grid, Names
from .headers import Role, has_word, role_of
from .numbers import Numbers, is_number, read_numbers, smoother_mark
from .told import find_columns

log = logging.getLogger(__name__)

_ORDER_NAMES = {"dmy": " (day first)", "mdy": " (month first)", "ymd": " (year first)", None: ""}
_OTHER_FIELDS = "other fields of a bar or a quote"


class Rows(NamedTuple):
    """A series' stamps, rates and line numbers, in the order of the file."""

    days: np.ndarray
    rates: Array
    lines: np.ndarray
    zone: str = ""


@dataclass(frozen=True, eq=False)
class FoundSeries:
    """One series in one table. Its cells are read, and can be refused, only if it is wanted."""

    name: str
    #: Whether the name is only a word such as "Close", which says nothing about the series.
    generic: bool
    #: Takes whether the series has several rows a day, which a short table cannot show.
    read: Callable[[bool], Rows]
    #: In days, as `Times.spacing` gives it.
    spacing: float
    #: The currencies that its table names in titles, or in a column that never changes.
    mentioned: frozenset[str]


def read_table(grid: Grid, options: ReadOptions) -> list[FoundSeries]:
    """Find every series in a grid."""
    grid, blocks = find_blocks(grid)
    if len(blocks) == 1 and len(stacked := split_at_headers(grid, blocks[0])) > 1:
        settled = replace(options, date_order=blocks[0].times(options.order_hint)[1])
        return [replace(x, generic=False) for part in stacked for x in read_table(part, settled)]
    if (starts := list(later_tables(blocks[0]))) and not key_columns(blocks[0]):
        if options.header_row is None:
            raise OpenQuestionsError(
                f"it holds several tables, from the lines {grid.lines[0]}, "
                f"{listed(list(map(str, starts)))}. Is the first one meant?",
                ["--header-row", str(grid.lines[0])],
            )
        log.warning("Skipped the further tables, from line %d on.", starts[0])
        return read_table(grid.only(range(grid.lines.index(starts[0]))), options)
    found = [each for block in blocks for each in _Table(grid, block, options).series(blocks)]
    if not found and options.columns:
        names = [column.name for block in blocks for column in block.columns if column.is_numeric]
        hint = choices_hint(options.columns[0], names)
        raise NoRatesError(f"it has no numeric column {options.columns[0]!r}. {hint}")
    if not found:
        raise NoRatesError(
            f"from line {blocks[0].lines[0]} on, no column beside the dates is mostly numbers. "
            "Mend the rates, or export them again."
        )
    return found


def file_base(names: Names) -> str | None:
    """Return the base currency that a file's name tells, as the ECB's does."""
    return "EUR" if any("eurofxref" in name.lower() for name in names) else None


class _Table:
    def __init__(self, grid: Grid, block: Block, options: ReadOptions) -> None:
        self.grid, self.block, self.options = grid, block, options
        self._lines = np.array(block.lines)
        told = options.name_column
        self._told = [] if told is None else find_columns(grid, told, "--name-column")
        self.keys = key_columns(block, self._told)
        self.numeric = candidates(block, self.keys)
        self.rates = series_columns(block, self.numeric, options.columns)
        plain = [each for each in self.rates if each.role <= Role.RATE and not each.subject]
        #: The column that a title, the file's name or a row's key speaks of, if there is one.
        self._main = next((each[0] for each in (self.rates, plain) if len(each) == 1), None)
        # These are worked out once for all the series of a column.
        self._fillers = cache(partial(filler_rows, self.numeric))
        self._amounts = cache(lambda rate: stated_amounts(rate, self.numeric, rate is self._main))

    def series(self, blocks: list[Block]) -> Iterator[FoundSeries]:
        if not self.rates:
            return
        block = self.block
        self._times, order = block.times(self.options.order_hint)
        log.info("Dates: %s%s", _shown(block.dates), _ORDER_NAMES[order])
        if self.keys:
            log.info("Series named by: %s", ", ".join(map(_shown, self.keys)))
        self._report_left_out()
        if block.header_rows > 1:
            log.info("Above the data: %s of titles and headers", count(block.header_rows, "row"))
        _report_skipped("", list(block.undated), "no date")

        groups: dict[tuple[Cell, ...], list[int]] = defaultdict(list)
        for row, key in enumerate(zip(*(key.cells for key in self.keys), strict=True)):
            groups[key].append(row)
        groups = groups or {(): list(range(len(block.lines)))}
        base = stated_base(block.titles[::-1]) or file_base(self.grid.names)
        # The file's name can only speak for a file with one series.
        context = [block.titles, *([name] for name in self.grid.names[::-1] if len(blocks) == 1)]
        above = [text for text in block.titles if not currency(text)]
        fixed = [str(c.cells[0]) for c in self.keys if len(set(c.cells)) == 1 < len(groups)]
        mentioned = currencies_in(above) | set(filter(None, map(currency, fixed)))
        texts = [c for c in block.columns if not c.is_numeric]
        for_all = re.search(r"(?i)per (10+) (?:units of )?foreign", " ".join(block.titles))
        for key, own in groups.items():
            times = self._times.at(rows := np.array(own))
            spacing = times.spacing()
            beside = [cell_text(c.cells[own[0]]) for c in texts]
            for rate in self.rates:
                alone = rate is self._main and len(groups) == 1
                name, generic = self._name(key, rate, base, context if alone else [])
                words = [*map(cell_text, key), *(block.titles if alone else rate.column.headers)]
                words += beside
                if is_pair(name) and stated_pair(words) == inverse(name):
                    name, stated = inverse(name), name
                    log.warning("%s is taken as %s, as the text beside it says.", stated, name)
                amount = amount_of(name[:3], words) if is_pair(name) else 1
                amount = float(for_all[1]) if for_all and amount == 1 else amount
                read = partial(self._read, name, rate, rows, times, amount)
                yield FoundSeries(name, generic, read, spacing, mentioned)

    def _report_left_out(self) -> None:
        used = {c.number for c in (*self.keys, *(rate.column for rate in self.rates))}
        reasons = {x.column: x.left_out_as or _OTHER_FIELDS for x in self.numeric}
        left_out: dict[str, list[str]] = defaultdict(list)
        for column in (c for c in self.block.columns if c.number not in used):
            if column.is_numeric or any(map(is_number, column.cells[:200])):
                is_stray = self.rates[0].column.headers and not column.headers
                why = "no header" if is_stray else reasons.get(column, "not mostly numbers")
                left_out[why].append(_shown(column))
            elif any(column.cells):
                log.info("Not used, since it has no numbers: %s", _shown(column))
        if left_out and not self.options.columns:
            each = (f"{listed(names, most=20)} ({why})" for why, names in left_out.items())
            log.warning("Columns left out: %s. To read one, pass --column.", "; ".join(each))

    def _name(
        self, key: tuple[Cell, ...], rate: Candidate, base: str | None, context: list[list[str]]
    ) -> tuple[str, bool]:
        label = rate.pair or rate.label
        if self.keys:
            from_key = self._key_name(key)
            if currency(from_key) and currency(label) and len(self.keys) == 1:
                # One column says what the others are quoted against, and perhaps on which side.
                if has_word(self.keys[0].name, "base"):
                    return f"{from_key}/{label}".upper(), False
                if has_word(self.keys[0].name, "quote"):
                    return f"{label}/{from_key}".upper(), False
            if rate.pair and len(self.rates) > 1 and currency(from_key):
                return rate.pair, False
            label = from_key if rate is self._main else f"{from_key} {label}"
        label = re.sub(r"^'(?=[-=+@])", "", printable(label)) or "unnamed"
        named = currency_in(label) if base and not rate.is_field else None
        if named and named[0] != base and not re.search(r"\d", label):
            return f"{base}/{named[0]}", False
        if is_pair(label) or (self.keys and not currency(label)) or is_derived(label):
            return label, False
        for pair in filter(None, map(find_pair, context)):
            is_against = base == pair[4:] or is_per(pair[4:], pair[:3], context[0])
            if is_against and not find_pair(context[0]):
                notice = "The file's name says %s, but its heading says per %s, and that counts."
                log.warning(notice, pair, pair[4:])
                pair = inverse(pair)
            if not currency(label) or label.upper() in pair:
                return pair, False
        if not rate.column.headers and not self.keys:
            return printable(PurePosixPath(self.grid.names[-1]).stem) or label, False
        return label, not (self.keys or rate.subject)

    def _key_name(self, key: tuple[Cell, ...]) -> str:
        cells = [cell_text(cell) for cell in key]
        if len(self._told) > 1 and not all(map(currency, cells)):
            return " ".join(filter(None, cells))
        codes = {
            c.name: code for c, x in zip(self.keys, cells, strict=True) if (code := currency(x))
        }
        bases = {code for name, code in codes.items() if has_word(name, "base")}
        quotes = {code for name, code in codes.items() if has_word(name, "quote")}
        others = set(codes.values()) - bases - quotes
        bases, quotes = bases or others, quotes or others
        if len(bases) == len(quotes) == 1 and bases != quotes:
            return f"{bases.pop()}/{quotes.pop()}"
        if len(cells) == 1 and self.keys[0].name.lower() == "unique_id":
            return normalise(cells[0])
        # Beside a currency that changes, one that does not is the table's own, on an unknown side.
        varying = [x for c, x in zip(self.keys, cells, strict=True) if len(set(c.cells)) > 1]
        if len(codes) == len(cells) == 2 and len(varying) == 1:
            return varying[0]
        return find_pair(cells) or " ".join(dict.fromkeys(filter(None, cells)))

    @cached_property
    def _usual_decimal(self) -> Decimal | None:
        """The mark to assume where a column has no proof."""
        sides = zip(*(each.column.numbers.at(slice(200)) for each in self.numeric), strict=True)
        if proven := Numbers(*map(np.concatenate, sides)).mark():
            return proven
        commas = any("," in str(cell) for rate in self.rates for cell in rate.column.cells[:200])
        return self._evident_decimal() if commas or self.grid.separator == ";" else "point"

    def _evident_decimal(self) -> Decimal | None:
        """Return the decimal mark under which the values match the built-in rates."""
        days, fits = in_zone(self._times.days, ""), list[Decimal]()
        for side, mark in enumerate(get_args(Decimal)):
            columns = {r.pair or r.label: r.column.numbers[side] for r in self.rates}
            if is_as_labelled({name: pd.Series(x, days) for name, x in columns.items()}):
                fits.append(mark)
        return fits[0] if len(fits) == 1 else None

    def _read(
        self,
        name: str,
        rate: Candidate,
        rows: np.ndarray,
        times: Times,
        amount: float,
        is_intraday: bool,
    ) -> Rows:
        column, lines, options = rate.column, self._lines[rows], self.options
        cells = [column.cells[row] for row in rows.tolist()] if self.keys else column.cells
        numbers = column.numbers.at(rows)
        if not self.options.decimal and (either := numbers.under_either_mark()):
            log.warning("%s: the decimal mark changes, and each rate has only one reading.", name)
            numbers = either
        mark = options.decimal or numbers.mark() or smoother_mark(numbers) or self._usual_decimal
        values = read_numbers(cells, numbers, lines.tolist(), mark)
        log.info("%s: values from %s", name, _shown(column))
        missing, zero = np.isnan(values), values == 0
        if is_intraday:
            days, zone = times.stamps(options.timezone, ~missing, lambda at: f"line {lines[at]}")
        else:
            days, zone = times.days + self._closing_shift, ""
        if zero.any() and not is_pair(name):
            zero &= not (is_intraday or options.zero_is_value) and holiday_zeros(days, values)
        filler = self._fillers(rate)[rows] & ~missing & ~zero & (not is_intraday)
        markers = sorted(map(repr, {cells[at] for at in np.flatnonzero(missing).tolist()}))[:4]
        _report_skipped(name, lines[missing].tolist(), f"no value ({', '.join(markers)})")
        _report_skipped(name, lines[filler].tolist(), "no volume and no move")
        _report_skipped(name, lines[zero].tolist(), "a rate of 0, as holidays", logging.WARNING)
        kept = ~(missing | filler | zero)
        divisors = np.full(len(rows), options.unit or amount)
        if options.unit is None and (amounts := self._amounts(rate)) is not None:
            # An empty cell has the amount of its own series' row above.
            divisors = pd.Series(amounts[rows]).ffill().bfill().fillna(1.0).to_numpy()
        if (divisors[kept] != 1).any():
            quoted = " or ".join(f"{each:,.0f}" for each in np.unique(divisors[kept]))
            log.warning("%s is quoted per %s units, and is read per one unit.", name, quoted)
        if len(np.unique(days)) < len(days):
            self._check_one_series(name, days[kept], values[kept])
        return Rows(days[kept], per_unit(values[kept], divisors[kept]), lines[kept], zone)

    def _check_one_series(self, name: str, days: np.ndarray, values: Array) -> None:
        """Refuse a series that has several values for most dates, since it is several series."""
        several = pd.Series(values).groupby(days).nunique() > 1
        if several.sum() > max(len(several) / 2, 1) and self.options.duplicates is None:
            others = ", ".join(_shown(c) for c in self.block.columns if len(set(c.cells)) > 1)
            raise InputError(
                f"{name} has several values for most dates, so it is several series. Pass "
                f"--name-column with the column that tells them apart, or several as A+B: {others}."
            )

    @cached_property
    def _closing_shift(self) -> int:
        """1 if daily bars are stamped with the evening before the day of their close, or else 0."""
        weekdays = pd.DatetimeIndex(self._times.days).dayofweek
        *_, fridays, saturdays, sundays = np.bincount(weekdays, minlength=7)
        # A late tick makes a bar on the odd Friday.
        is_daily = len(weekdays) < 2 or np.median(np.abs(np.diff(self._times.days)).astype(int)) < 5
        if not (sundays and is_daily) or 2 * (fridays + saturdays) > sundays:
            return 0
        if (self._times.seconds >= 17 * 3600).all():
            log.warning(
                "The rows are stamped on the evenings of Sunday to Thursday, as bars are at their "
                "opening. Each is taken as the next day's close."
            )
            return 1
        log.warning(
            "The rows run from Sunday to Thursday. If they are bars that are stamped with their "
            "opening, each is a day early."
        )
        return 0


def _shown(column: Column) -> str:
    fields = (header for header in column.headers[:2] if role_of(header) != Role.UNKNOWN)
    return f'"{printable(next(fields, column.name))[:60]}"' if column.headers else column.name


def _report_skipped(name: str, lines: Sequence[int], why: str, level: int = logging.INFO) -> None:
    if lines:
        first = ", ".join(map(str, lines[:3])) + (", ..." if len(lines) > 3 else "")
        start = f"{name}: skipped" if name else "Skipped"
        log.log(level, "%s %s with %s, at line %s", start, count(len(lines), "row"), why, first)
