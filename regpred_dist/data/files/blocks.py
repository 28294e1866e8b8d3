"""Finding the tables in a grid: each is a column of dates with the columns beside it."""

import logging
import re
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import islice, pairwise, takewhile

import numpy as np

from ...errors import InputError
from ...model.types import Array
from ...support.text import count, listed
from ..clock import Times
from ..naming import currency_in, find_pair
from ..options import DateOrder
from .dates import cell_text, fold, from_serial, is_date, period_of, read_times, split_clock
from .grids import Cell, Grid
from .headers import has_word, is_only
from .numbers import Numbers, is_missing, is_number, rough_numbers

log = logging.getLogger(__name__)

_SAMPLE_ROWS, _SAMPLE_CELLS = 400, 30
_SERIAL_STEPS = (1, 3600, 86_400, 3_600_000, 86_400_000)  # hours and days, in any unit
_UNITS = re.compile(r"10* [A-Z]{3}")  # "100 JPY" names a series


class NoRatesError(InputError):
    """This grid is no table of rates, though another sheet or member of the file may be."""


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a block."""

    #: From 1, as a spreadsheet's user would count.
    number: int
    #: The text in each row above the data, nearest first, and that beside it in the dates' column.
    stack: list[str]
    row_labels: list[str]
    #: One for each dated row.
    cells: Sequence[Cell]

    @cached_property
    def headers(self) -> list[str]:
        return list(filter(None, self.stack))

    @property
    def about(self) -> list[tuple[str, str]]:
        """Each header, after the label of its row."""
        return [each for each in zip(self.row_labels, self.stack, strict=True) if each[1]]

    @property
    def name(self) -> str:
        """The nearest header."""
        return self.headers[0] if self.headers else f"column {self.number}"

    @cached_property
    def numbers(self) -> Numbers:
        return Numbers.of(self.cells)

    @cached_property
    def values(self) -> Array:
        """The column's numbers under its likelier decimal mark."""
        return self.numbers.rough()

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most of the cells with digits are numbers."""
        distinct = (cell for cell in dict.fromkeys(self.cells) if not is_missing(cell))
        filled = list(islice(distinct, _SAMPLE_CELLS))
        if all(isinstance(cell, str) and _UNITS.fullmatch(cell) for cell in filled):
            return False
        return 2 * sum(map(is_number, filled)) > len(filled)


@dataclass(frozen=True, eq=False)
class Block:
    """The dated rows of one table."""

    dates: Column
    columns: list[Column]
    lines: list[int]
    #: All text above the data, and the number of rows that it takes.
    titles: list[str]
    header_rows: int
    #: Rows below the first date that have none, by line.
    undated: dict[int, list[Cell]]

    def times(self, order: DateOrder | date | None) -> tuple[Times, DateOrder | None]:
        """Read the rows' times. A damaged date is refused, but notes and totals pass."""
        for line, (first, *rest) in self.undated.items():
            if _is_damaged(first, rest):
                raise InputError(
                    f"line {line}: {first!r} is not a date. Mend or remove that line, or pass "
                    "--date-format."
                )
        return read_times(self.dates.cells, self.lines, order, self.dates.name)


def find_blocks(grid: Grid) -> tuple[Grid, list[Block]]:
    """Return the blocks from left to right, and the grid reshaped to have a date column."""
    reshapes = _joined_dates, _serial_dates, _transposed, _unfolded_months, _period_dates
    for reshape in (lambda grid: grid, *reshapes, _periods_across):
        if blocks := _blocks(reshaped := reshape(grid)):
            return reshaped, blocks
    raise NoRatesError(
        "no column of dates with rates beside it was found. Each row needs a date and a rate, "
        "such as 2024-01-31,1.0837. If the dates are written otherwise, pass --day-column and "
        "--date-format."
    )


def _columns_of(
    grid: Grid, test: Callable[[Cell], bool], against: Callable[[Cell], bool] = lambda cell: False
) -> list[int]:
    """Find the columns in which most cells with digits pass `test`, from the first that does.

    More must pass it than pass `against` in the whole column, or a footer would decide.
    """
    spread = grid.rows[:: len(grid.rows) // _SAMPLE_CELLS + 1]
    found = []
    for at, cells in enumerate(zip(*grid.rows[:_SAMPLE_ROWS], strict=True)):
        top = islice((cell for cell in cells if not is_missing(cell)), 2 * _SAMPLE_CELLS)
        others = (row[at] for row in spread if len(grid.rows) > 2 * _SAMPLE_CELLS)
        sample = [*top, *(cell for cell in others if not is_missing(cell))]
        passed = list(map(test, sample))
        is_most = any(passed) and 2 * sum(passed) > len(passed) - passed.index(True)
        if is_most and sum(passed) > sum(map(against, sample)):
            found.append(at)
    return found


def _blocks(grid: Grid) -> list[Block]:
    dated = _columns_of(grid, is_date, lambda cell: is_number(cell) and not is_date(cell))
    # A span of time is stamped with its start, also where the column of its end comes first.
    ends = {at for row in grid.rows[:20] for at in dated if has_word(cell_text(row[at]), "end")}
    is_timed = any(split_clock(row[at])[1] for row in grid.rows[:20] for at in ends)
    leading = [at for at in dated if not (is_timed and at in ends)] or dated
    # A date that never changes says when the file was made.
    dates = {at: filter(is_date, {row[at] for row in grid.rows}) for at in leading}
    leading = [at for at in leading if any(islice(dates[at], 1, 2))] or leading[:1]
    numeric = set(_columns_of(grid, is_number)) - set(dated)
    # A second date column starts a block only with numbers both before and after it.
    starts = leading[:1]
    for at in leading[1:]:
        if numeric & set(range(starts[-1], at)) and max(numeric) > at:
            starts.append(at)
    width = len(grid.rows[0]) if grid.rows else 0
    edges = [0, *starts[1:], width]
    blocks = (
        _block(grid, at, [i for i in range(left, right) if i not in dated])
        for at, left, right in zip(starts, edges, edges[1:], strict=False)
    )
    return [block for block in blocks if block]


def _block(grid: Grid, at: int, others: list[int]) -> Block | None:
    dated = [is_date(row[at]) for row in grid.rows]
    rated = (r for r, row in enumerate(grid.rows) if any(is_number(row[i]) for i in others))
    first = next((r for r in rated if dated[r]), None)
    if first is None:
        return None
    for row in reversed(grid.rows[:first]):
        if not (is_date(row[at]) or _is_damaged(row[at], [row[i] for i in others])):
            break
        first -= 1
    above = grid.rows[:first][::-1]
    rows = [r for r in range(first, len(dated)) if dated[r]]
    # The dates' own header over another column starts another block, though an empty one.
    header = next((row for row in above if row[at] != ""), None)
    if header and is_only(cell_text(header[at]), "date"):
        others = list(takewhile(lambda i: i < at or header[i] != header[at], others))
    cells_of = list(zip(*(grid.rows[r] for r in rows), strict=True))
    stacks = [[cell_text(row[i]) for row in above] for i in range(len(cells_of))]
    dates, *columns = (Column(i + 1, stacks[i], stacks[at], cells_of[i]) for i in (at, *others))
    undated = {
        grid.lines[r]: cells
        for r in range(first, len(dated))
        if not dated[r] and any(cells := [grid.rows[r][i] for i in (at, *others)])
    }
    dates, columns = _with_clock(dates, columns)
    titles = [text for each in (dates, *columns) for text in each.headers]
    return Block(dates, columns, [grid.lines[r] for r in rows], titles, first, undated)


def _with_clock(dates: Column, columns: list[Column]) -> tuple[Column, list[Column]]:
    """Move a column of times of day, if there is one, into that of the dates."""
    for column in columns:
        first = cell_text(column.cells[0])
        if is_only(column.name, "hour") and first.isdecimal():
            clocks = [f"{cell_text(cell)}:00" for cell in column.cells]
        elif column.name.lower().strip("<>") == "time" and re.fullmatch(r"\d{6}", first):
            clocks = [re.sub(r"(\d\d)(?=\d)", r"\1:", cell_text(cell)) for cell in column.cells]
        elif first and not split_clock(first)[0]:
            clocks = [re.sub(r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1", str(x)) for x in column.cells]
        else:
            continue
        days, own = zip(*map(split_clock, dates.cells), strict=True)
        if len(set(own)) > 1:
            break
        clocks = [split_clock(clock)[1] for clock in clocks]
        if "" in clocks and len(set(clocks)) > 2 and len(set(days)) < len(days):
            day = days[clocks.index("")]
            raise InputError(f"a row of {day} has no time in {column.name}. Mend or remove it.")
        cells = [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]
        stack = [f"{dates.name} {column.name}", *dates.stack] if dates.headers else []
        return replace(dates, cells=cells, stack=stack), [c for c in columns if c is not column]
    return dates, columns


def _is_damaged(date: Cell, others: Sequence[Cell]) -> bool:
    """Say whether a row has a number beside a mistyped date, or beside a time with no date."""
    text = cell_text(date)
    is_mistyped = sum(map(str.isdigit, text)) >= max(4, len(text) / 2)
    is_time_only = not text and any(x and not split_clock(x)[0] for x in others)
    return (is_mistyped or is_time_only) and any(map(is_number, others))


def _with_columns(grid: Grid, columns: Sequence[Sequence[Cell]]) -> Grid:
    return replace(grid, rows=[list(row) for row in zip(*columns, strict=True)])


def _joined_dates(grid: Grid) -> Grid:
    """Join the columns of year, month and day, if the grid has them, into one of dates."""
    for row in grid.rows[:50]:
        texts = list(map(cell_text, row))
        parts = [
            next((i for i, text in enumerate(texts) if has_word(text, kind)), None)
            for kind in ("year", "month", "day")
        ]
        found = [i for i in dict.fromkeys(parts) if i is not None]
        first = " ".join(text.removesuffix(".0") for text in texts[:3])
        if len(found) < 3 and re.fullmatch(r"\d{4} \w+ \d\d?", first):
            found = [0, 1, 2] if is_date(first) else []
        if len(found) == 3:
            return with_joined_dates(grid, found)
    return grid


def with_joined_dates(grid: Grid, parts: Sequence[int], glue: str = "-") -> Grid:
    """Join the columns of year, month and day into the first of them, and empty the others."""
    rows, above = [], [""] * len(parts)
    for row in grid.rows:
        texts = [cell_text(row[i]).removesuffix(".0") for i in parts]
        if texts[-1].isdecimal():
            above = texts = [text or before for text, before in zip(texts, above, strict=True)]
        rows.append(["" if i in parts else cell for i, cell in enumerate(row)])
        rows[-1][parts[0]] = glue.join(filter(None, texts))
    return replace(grid, rows=rows)


def _serial_dates(grid: Grid) -> Grid:
    """Turn numbers into dates, under a header that says so or where they count in days."""
    columns: list[Sequence[Cell]] = []
    for cells in zip(*grid.rows, strict=True):
        numbers = rough_numbers(cells)
        stamps = [from_serial(number) for number in numbers.tolist()]
        steps = np.diff(numbers[[stamp is not None for stamp in stamps]])
        counts = steps.size > 1 and abs(np.median(steps)) in _SERIAL_STEPS
        headed = any(has_word(cell, "date") for cell in cells[:50] if isinstance(cell, str))
        converted = [stamp or cell for stamp, cell in zip(stamps, cells, strict=True)]
        columns.append(converted if counts or headed else cells)
    return _with_columns(grid, columns)


def _period_dates(grid: Grid) -> Grid:
    """Date each period by its first day. Among periods of several lengths, keep the shortest."""
    grid = _joined_periods(grid)
    # Values can look like years too, but only the first column needs no header to say so.
    columns = [
        at
        for at in _columns_of(grid, lambda cell: bool(period_of(cell)))
        if at == 0 or any(_is_dating(row[at]) for row in grid.rows[:50])
    ]
    if not columns:
        return grid
    periods = [period_of(row[columns[0]]) for row in grid.rows]
    valued = (x for x, row in zip(periods, grid.rows, strict=True) if sum(map(bool, row)) > 1)
    shortest = min((period[1] for period in valued if period), default=0)
    kept = [at for at, period in enumerate(periods) if not period or period[1] == shortest]
    if longer := len(periods) - len(kept):
        log.warning("Skipped %s of longer periods than the others'.", count(longer, "row"))
    rows = [
        [period[0] if period and at in columns else cell for at, cell in enumerate(row)]
        for row, period in zip(grid.rows, periods, strict=True)
    ]
    return replace(grid, rows=rows).only(kept)


def _is_dating(cell: Cell) -> bool:
    """Say whether a cell is a period and no number, or a header of dates or years."""
    is_header = has_word(cell_text(cell), "date") or is_only(cell_text(cell), "year")
    return is_header or (bool(period_of(cell)) and not is_number(cell))


def _periods_across(grid: Grid) -> Grid:
    return _period_dates(flipped) if (flipped := _transposed(grid, period_of)) is not grid else grid


def _joined_periods(grid: Grid) -> Grid:
    """Join a column of years with one of months or of quarters."""
    for header in grid.rows[:50]:
        year, month, quarter = (
            [at for at, cell in enumerate(header) if is_only(cell_text(cell), kind)][:1]
            for kind in ("year", "month", "quarter")
        )
        if year and (month or quarter):
            return with_joined_dates(grid, year + (month or quarter), "-" if month else "-Q")
    return grid


def _transposed(grid: Grid, test: Callable[[Cell], object] = is_date) -> Grid:
    """Transpose a grid whose dates run along a row. A "line" is then a column."""
    if not any(sum(bool(test(cell)) for cell in row) > 2 for row in grid.rows[:50]):
        return grid
    flipped = _with_columns(grid, grid.rows)
    return replace(flipped, lines=list(range(1, len(flipped.rows) + 1)))


def _unfolded_months(grid: Grid) -> Grid:
    """Turn a grid of years by months, or of one year's days by months, into dated rows."""
    year, months, found = "", dict[int, str](), []
    for row, line in zip(grid.rows, grid.lines, strict=True):
        texts = [cell_text(cell).removesuffix(".0") for cell in row]
        named = {at: x for at, x in enumerate(texts) if x.isalpha() and is_date(f"1 {x} 2000")}
        others = [x for x in texts[1:] if x and x not in named.values()]
        if len(named) > max(len(others), 1):  # MAR and AGO are countries too
            months = named
            if others:
                log.warning("Columns left out: %s (no months).", listed(others))
        if months and re.fullmatch(r"\d\d?|\d{4}", texts[0]) and any(row[1:]):
            day, own_year = ("1", texts[0]) if len(texts[0]) == 4 else (texts[0], year)
            if not own_year:
                raise NoRatesError(
                    "it is a grid of days by months, with no year above it. Add a line with the "
                    "year, or export a row for each date."
                )
            found += [
                ((own_year, at, int(day)), [f"{day} {month} {own_year}", row[at]], line)
                for at, month in months.items()
                if is_number(row[at])
            ]
        elif len(years := re.findall(r"\b(?:19|20)\d\d\b", " ".join(texts))) == 1:
            year = years[0]
    found.sort(key=lambda each: each[0])
    return replace(grid, rows=[row for _, row, _ in found], lines=[line for *_, line in found])


def split_at_headers(grid: Grid, block: Block) -> list[Grid]:
    """Split a grid wherever a row between its dates is a header with other columns."""
    place = {line: at for at, line in enumerate(grid.lines)} if block.undated else {}
    headers = grid.rows[: block.header_rows]
    starts, current = [], headers
    for line, (first, *rest) in block.undated.items():
        row = grid.rows[at := place[line]]
        if line < block.lines[-1] and row not in current and _is_header(first, rest, block):
            while grid.lines[at - 1] in block.undated:  # its titles go with it
                at -= 1
            if at in starts:
                current = [*current, row]
            else:
                starts.append(at)
                current = grid.rows[at : place[line] + 1]
    if not starts:
        return [grid]
    # A bare second header stands under the first one's titles.
    titles = [at for at, row in enumerate(headers) if sum(cell != "" for cell in row) == 1]
    parts = []
    for start, end in pairwise([0, *starts, len(grid.rows)]):
        is_bare = start and grid.lines[start + 1] not in block.undated
        parts.append(grid.only([*(titles if is_bare else ()), *range(start, end)]))
    return parts


def _is_header(first: Cell, rest: list[Cell], block: Block) -> bool:
    names = [cell_text(cell) for cell in rest if cell != ""]
    codes = sum(bool(currency_in(name) or find_pair([name])) for name in names)
    if fold(cell_text(first)) in map(fold, block.dates.headers):
        return bool(names) and (bool(codes) or not any(map(is_number, names)))
    return 2 * codes > len(names) > 1


def later_tables(block: Block) -> Iterator[int]:
    """Yield the line on which each further table starts under a wide block.

    Such a table's title names another pair, or it has other values for the same dates.
    """
    titles: dict[int, list[int]] = {}
    for line in block.undated:
        titles.setdefault(bisect(block.lines, line), []).append(line)
    starts, named = [at for at in titles if at < len(block.lines)], find_pair(block.titles)
    rows = list(zip(*(each.cells for each in block.columns), strict=True)) if starts else []
    seen: dict[Cell, tuple[Cell, ...]] = {}
    for start, end in pairwise([0, *starts, len(rows)]):
        own = dict(zip(block.dates.cells[start:end], rows[start:end], strict=True))
        clashes = sum(seen.get(day, row) != row for day, row in own.items())
        pair = find_pair(cell_text(x) for n in titles.get(start, ()) for x in block.undated[n])
        if start and (clashes > max(len(own) / 2, 1) or (pair and named and pair != named)):
            yield titles[start][0]
        seen |= own
