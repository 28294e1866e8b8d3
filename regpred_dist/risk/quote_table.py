"""Finding the names, the dates and the rates in a file of budget rates or forward curves."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from typing import Any, NamedTuple

from ..data.files.dates import cell_text, fold
from ..data.files.grids import Cell, Grid
from ..data.files.numbers import Numbers, is_number, read_numbers
from ..data.naming import currency, is_pair, normalise
from ..errors import InputError
from ..support.text import listed
from .ledger import words
from .ledger.cells import Percent, as_date, read_days, take_apart
from .ledger.flows import FlowOptions

#: Headers in lower case.
_POINTS = re.compile("point|pips|pts")
_OUTRIGHT = re.compile("outright|forward|fwd")
_ONE_SIDE = re.compile("bid|ask|offer")
_ANY_RATE = re.compile(f"rate|price|mid|budget|plan|{_OUTRIGHT.pattern}|{_ONE_SIDE.pattern}")


class Quote(NamedTuple):
    """One row of a budget or a curve."""

    line: int
    pair: str
    rate: float
    #: None for a budget rate.
    day: Any
    #: A currency that its row names.
    unit: str | None
    #: Whether it is a cross rate that the book has no need of.
    is_spare: bool
    #: The spot rate that stands beside it, or NaN.
    spot: float


def read_quotes(
    grids: list[Grid], options: FlowOptions, factors: Collection[str], *, is_dated: bool
) -> Iterator[Quote]:
    """Yield each row that names a pair, or an index among the book's `factors`."""
    indexes = {fold(name): name for name in factors if not currency(name)}

    def pair_of(cell: Cell) -> str | None:
        pair = normalise(text := cell_text(cell))
        return indexes.get(fold(text)) or (pair if is_pair(pair) else None)

    header = "date,pair,rate" if is_dated else "pair,rate"
    rows = [(row, line) for grid in grids for row, line in zip(grid.rows, grid.lines, strict=True)]
    quoted = [(row, line) for row, line in rows if any(map(pair_of, row))]
    if not quoted:
        raise InputError(f"no row names a pair, such as EUR/USD. Give the columns {header}.")
    if len(quoted) == 1 and not any(map(is_number, quoted[0][0])):
        raise InputError(f"it has the pairs across the top. Give a row of {header} for each rate.")
    # The header is the last row above the quotes that has no number, other than a year.
    above = [at for at in range(rows.index(quoted[0])) if not any(map(_is_figure, rows[at][0]))]
    first = above[-1] + 1 if above else 0
    names = [fold(cell_text(x)) for x in rows[first - 1][0]] if above else [""] * len(quoted[0][0])
    named = {pair for row, _ in quoted for pair in map(pair_of, row) if pair}
    home = options.home
    lacking = {x for x in factors if not named & {x, f"{x}/{home}", f"{home}/{x}"}}
    for row, line in rows[first:]:
        if not any(map(pair_of, row)) and any(map(is_number, row)):
            _check_is_unused(row, line, named, factors, lacking)
    columns, lines = list(zip(*(row for row, _ in quoted), strict=False)), [n for _, n in quoted]
    pairs = next((cells for cells in columns if all(map(pair_of, cells))), None)
    if pairs is None:
        raise InputError(f"it must have the columns {header}, with the pairs in one column.")
    rate_at, date_at = _choose_columns(names, columns, pairs, is_dated=is_dated)
    numbers = Numbers.of(cells := columns[rate_at])
    mark = (
        numbers.mark()  # the flows may come from another system than this file
        or options.decimal
        or ("comma" if any("," in str(c) for c in cells) else "point")
    )
    values = read_numbers(cells, numbers, lines, mark)
    beside = [
        at for at in range(len(columns)) if "spot" in names[at] and at not in (rate_at, date_at)
    ]
    spot_cells = next(
        (columns[at] for at in beside if any(map(is_number, columns[at]))), [""] * len(lines)
    )
    spots = read_numbers(spot_cells, Numbers.of(spot_cells), lines, mark)
    days = (
        read_days(columns[date_at], lines, options.date_order) if is_dated else [None] * len(lines)
    )
    for at, (row, line) in enumerate(quoted):
        codes = (pair := pair_of(pairs[at]) or "").split("/")
        rate, spot = (
            float(size) * (100 if isinstance(cell, Percent) and options.is_percent(pair) else 1)
            for size, cell in ((values[at], cells[at]), (spots[at], spot_cells[at]))
        )
        units = [take_apart(cells[at]).unit, *map(cell_text, row)]
        unit = next(filter(None, map(currency, units)), None)
        is_spare = home not in codes and lacking.isdisjoint(codes)
        yield Quote(line, pair, rate, days[at], unit, is_spare, spot)


def _choose_columns(
    names: list[str], columns: list[tuple[Cell, ...]], pairs: tuple[Cell, ...], *, is_dated: bool
) -> tuple[int, int]:
    """Return the places of the rates and of the dates. Refuse a file that leaves either open."""
    is_date = [
        all(as_date(x, words.has(names[at], "date")) for x in own) for at, own in enumerate(columns)
    ]
    dated = [at for at in range(len(columns)) if is_date[at]]
    # Beside the dates of delivery, one date for all rows is that of the quotes.
    dated = [at for at in dated if len({*columns[at]}) > 1] or dated
    numeric = [at for at, own in enumerate(columns) if not is_date[at] and any(map(is_number, own))]
    points = [at for at in numeric if _POINTS.search(names[at])]
    others = [at for at in numeric if at not in points]
    rates = [at for at in others if _ANY_RATE.search(names[at])] or others
    rates = [at for at in rates if "spot" not in names[at]] or rates
    if any("mid" in names[at] or names[at] in ("rate", "outright") for at in rates):
        rates = [at for at in rates if not _ONE_SIDE.search(names[at])]
    # Beside points, a rate that is the same on all dates may be the spot rate.
    is_spot = len(rates) == 1 and not _OUTRIGHT.search(names[rates[0]])
    is_spot = is_spot and len({*zip(pairs, columns[rates[0]], strict=True)}) == len({*pairs})
    if points and is_dated and (not rates or is_spot):
        raise InputError("it has forward points. Give outright rates: the spot rate plus those.")
    for kind, found in {"rates": rates, "dates": dated if is_dated else [0]}.items():
        if len(found) != 1:
            shown = listed([repr(names[at]) if names[at] else f"column {at + 1}" for at in found])
            raise InputError(
                f"it has several columns of {kind}: {shown}. Keep one."
                if found
                else f"it has no column of {kind}. Give the columns {'date,' * is_dated}pair,rate."
            )
    return rates[0], dated[0] if is_dated else 0


def _is_figure(cell: Cell) -> bool:
    return is_number(cell) and not re.fullmatch(r"20\d\d", cell_text(cell))


def _check_is_unused(
    row: list[Cell], line: int, named: set[str], factors: Collection[str], lacking: set[str]
) -> None:
    """Refuse a row with an unknown name, unless it is plainly of an index that the book lacks."""
    labels = [fold(x) for x in row if isinstance(x, str) and not as_date(x, False)]
    labels = [label for label in labels if re.search(r"[^\W\d]", label)]
    is_like = any(get_close_matches(label, list(map(fold, named)), cutoff=0.7) for label in labels)
    if lacking or is_like or not labels:
        indexes = [name for name in factors if not currency(name)]
        needed = f" The file has no rate for {listed(sorted(lacking))}." * bool(lacking)
        others = f", and none of the book's indexes ({listed(indexes)})" if indexes else ""
        raise InputError(
            f"line {line} names no pair, such as EUR/USD{others}.{needed} Give such a name and "
            "the rate for one unit, or remove that line."
        )
