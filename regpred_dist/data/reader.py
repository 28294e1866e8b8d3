"""Reading rates from any number of sources, or taking them from pandas."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from pathlib import PurePosixPath

import pandas as pd

from ..errors import InputError
from ..locations import Location, redact
from ..text import count, printable
from .checks import suspicions, to_series
from .files.blocks import NoRatesError
from .files.grids import read_grids
from .files.series import Piece, read_table
from .frames import Rates, from_pandas, to_frame
from .options import DateOrder, Decimal, Duplicates, ReadOptions
from .selection import choose, derive
from .sources import BUILTIN, ECB, describe, fetch

log = logging.getLogger(__name__)

#: Whatever holds rates. None is the built-in history.
Data = Location | Sequence[Location] | pd.DataFrame | pd.Series | None


def read_rates(
    source: Location | Sequence[Location] = BUILTIN,
    pairs: str | Sequence[str] = (),
    *,
    columns: str | Sequence[str] = (),
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    duplicates: Duplicates | None = None,
) -> pd.DataFrame:
    """Daily rates as a ``unique_id, ds, y`` frame, oldest first.

    A source is a path, a URI, a URL, "builtin" or "ecb". `pairs` picks series, crosses included.
    The keywords settle what a file leaves ambiguous. What was understood is logged at INFO level.
    """
    options = ReadOptions(as_tuple(columns), date_order, decimal, duplicates)
    return to_frame(load_rates(source, as_tuple(pairs), options=options))


def as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    """One name is not a sequence of letters."""
    return (names,) if isinstance(names, str) else tuple(names)


def load_rates(
    data: Data,
    pairs: Sequence[str] = (),
    preferred: Sequence[str] = (),
    options: ReadOptions = ReadOptions(),  # noqa: B008  # it is frozen
) -> Rates:
    """`pairs`; else the `preferred` ones, if the data has them all; else every series."""
    if isinstance(data, pd.DataFrame | pd.Series):
        given = from_pandas(data)
        recipes = choose(given.series, pairs, preferred)
        series = {p: derive(p, recipe, given.series.__getitem__) for p, recipe in recipes.items()}
        return Rates(
            series, {pair: given.origins[recipe[0][0]] for pair, recipe in recipes.items()}
        )

    sources = [data] if isinstance(data, str | os.PathLike) else list(data or [BUILTIN])
    pieces = _find_pieces(sources, options)

    @cache
    def get(name: str) -> pd.Series:
        return _join(name, pieces[name], options)

    own = sources not in ([BUILTIN], [ECB])
    recipes = choose(pieces, pairs or (() if own else preferred), preferred)
    if own and not pairs and len(recipes) < len(pieces):
        log.warning("Taking the preset's pairs of %d series. Pass --pair for others.", len(pieces))
    rates = Rates({}, {})
    for pair, recipe in recipes.items():
        parts = [part for name, _ in recipe for part in pieces[name]]
        if not pairs and len(recipes) > 1 and all(part.rows.empty for part in parts):
            continue
        rates.series[pair] = derive(pair, recipe, get)
        rates.origins[pair] = ", ".join(dict.fromkeys(part.origin for part in parts))
        for suspicion in suspicions(rates.series[pair]):
            log.log(logging.WARNING if own else logging.INFO, "%s: %s.", pair, suspicion)
    if not rates.series:
        raise InputError("The data holds no rate at all. Export it again.")
    return rates


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


class _Part:
    """A piece, with where it was found."""

    def __init__(self, piece: Piece, source: Location, inner: Sequence[str]) -> None:
        self.piece, self.origin = piece, describe(source)
        self.place = _place(source, inner)
        self.stem = printable(PurePosixPath(inner[-1] if inner else redact(source)).stem)

    @cached_property
    def rows(self) -> pd.DataFrame:
        with _within(self.place):
            rows = self.piece.read()
        return rows.assign(place=f"{self.place}, line " + rows["line"].astype(str))


def _place(source: Location, inner: Sequence[str]) -> str:
    return printable(redact(source) + "".join(f" [{name}]" for name in inner))


def _find_pieces(sources: Sequence[Location], options: ReadOptions) -> dict[str, list[_Part]]:
    parts: list[_Part] = []
    for source in sources:
        with _within(redact(source)):
            grids = list(read_grids(*fetch(source)))
        found, refusal = len(parts), f"{redact(source)}: it holds no CSV, xlsx or Parquet file."
        for grid in grids:
            place = _place(source, grid.names[1:])
            log.info("%s", place)
            try:
                with _within(place):
                    parts += [_Part(p, source, grid.names[1:]) for p in read_table(grid, options)]
            except NoRatesError as error:
                refusal = str(error)
                if len(grids) > 1 and grid.rows:
                    log.warning("Skipped %s", error)
        if len(parts) == found:
            raise InputError(refusal)
    # Two files' "Close" columns are two series, where their EUR/USD columns are one.
    uses = Counter(part.piece.name for part in parts)
    named: dict[str, list[_Part]] = defaultdict(list)
    for part in parts:
        name = part.piece.name
        if part.piece.generic and uses[name] > 1:
            name = f"{part.stem} {name}"
            name += f" {sum(other.startswith(name) for other in named) + 1}" * (name in named)
        named[name].append(part)
    return dict(named)


def _join(name: str, parts: list[_Part], options: ReadOptions) -> pd.Series:
    for rows in (part.rows for part in parts):
        if not (rows["ds"].is_monotonic_increasing or rows["ds"].is_monotonic_decreasing):
            log.warning("%s: the rows are not in order of date, and were sorted.", name)
    rows = pd.concat([part.rows for part in parts], ignore_index=True)
    series = to_series(name, rows, options.duplicates)
    if repeated := len(rows) - len(series):
        log.info("%s: skipped %s with a date that is there already", name, count(repeated, "row"))
    return series
