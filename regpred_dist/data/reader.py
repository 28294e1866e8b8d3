"""Reading rates from any number of sources, or taking them from pandas."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from ..errors import InputError
from ..locations import Location, redact
from ..text import count, printable
from .builtin import builtin_series
from .checks import suspicions, to_series
from .files.blocks import NoRatesError
from .files.grids import read_grids
from .files.series import Piece, read_table
from .frames import Frame, Rates, from_frame, is_frame, to_frame
from .options import DateOrder, Decimal, Duplicates, ReadOptions
from .selection import choose, derive, formula
from .sources import BUILTIN, ECB, describe, fetch

log = logging.getLogger(__name__)

_NOTICES = 5

#: Whatever holds rates. None is the built-in history.
Data = Location | Sequence[Location] | Frame | None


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
    return to_frame(RateSource(source, options).select(as_tuple(pairs)))


def as_tuple(names: str | Sequence[str]) -> tuple[str, ...]:
    """One name is not a sequence of letters."""
    return (names,) if isinstance(names, str) else tuple(names)


class RateSource:
    """Data that has been opened. A series is read, and can be refused, only when it is wanted."""

    def __init__(self, data: Data = None, options: ReadOptions | None = None) -> None:
        given: Any = data
        self._options = options or ReadOptions()
        self._parts: dict[str, list[_Part]] = {}
        self._given = Rates({}, {})
        self._is_own = self._is_file = not is_frame(data)
        if not self._is_file:
            self._given = from_frame(given)
            return
        sources = [data] if isinstance(data, str | os.PathLike) else list(given or [BUILTIN])
        self._is_own = sources not in ([BUILTIN], [ECB])
        if sources == [BUILTIN] and self._options == ReadOptions():
            series = builtin_series()
            self._given = Rates(series, dict.fromkeys(series, describe(BUILTIN)))
        else:
            self._parts = _find_parts(sources, self._options)

    @property
    def names(self) -> list[str]:
        """The series that it holds."""
        return list(self._parts or self._given.series)

    def select(self, pairs: Sequence[str] = (), preferred: Sequence[str] = ()) -> Rates:
        """`pairs`; else the `preferred` ones, if the data has them all; else every series."""
        is_ecb = self._is_file and not self._is_own
        recipes = choose(self.names, pairs or (preferred if is_ecb else ()), preferred)
        if self._is_own and not pairs and len(recipes) < len(self.names):
            log.warning(
                "Taking the preset's pairs of %d series. Pass --pair for others.", len(self.names)
            )
        rates = Rates({}, {})
        for pair, recipe in recipes.items():
            if not pairs and len(recipes) > 1 and self._is_empty(recipe[0][0]):
                continue
            rates.series[pair] = series = derive(pair, recipe, self._get)
            rates.origins[pair] = ", ".join(dict.fromkeys(self._origin(name) for name, _ in recipe))
            if self._is_own or (self._is_file and log.isEnabledFor(logging.INFO)):
                for suspicion in suspicions(series):
                    log.log(
                        logging.WARNING if self._is_own else logging.INFO,
                        "%s: %s.",
                        pair,
                        suspicion,
                    )
        derived = [f"{p} is taken as {formula(r)}." for p, r in recipes.items() if r != [(p, 1)]]
        if len(derived) > _NOTICES:  # never without a notice, but not hundreds of them
            derived[1:] = [f"So are {len(derived) - 1} more pairs, each from its own legs."]
        for notice in derived:
            log.warning("%s", notice)
        if not rates.series:
            raise InputError("The data holds no rate at all. Export it again.")
        return rates

    def everything(self) -> dict[str, pd.Series]:
        """Every series as it stands, for a pool."""
        return {name: self._get(name) for name in self.names if not self._is_empty(name)}

    def _get(self, name: str) -> pd.Series:
        if name not in self._given.series:
            self._given.series[name] = _join(name, self._parts[name], self._options)
        return self._given.series[name]

    def _is_empty(self, name: str) -> bool:
        return name in self._parts and all(part.rows.empty for part in self._parts[name])

    def _origin(self, name: str) -> str:
        origins = (part.origin for part in self._parts.get(name, ()))
        return ", ".join(dict.fromkeys(origins)) or self._given.origins[name]


def open_rates(data: "Data | RateSource") -> RateSource:
    """`data` itself, if it is open already."""
    return data if isinstance(data, RateSource) else RateSource(data)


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


def _find_parts(sources: Sequence[Location], options: ReadOptions) -> dict[str, list[_Part]]:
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
    days = rows["ds"].to_numpy("datetime64[D]")
    series = to_series(
        name, days, rows["y"].to_numpy(), rows["place"].__getitem__, options.duplicates
    )
    if repeated := len(rows) - len(series):
        log.info("%s: skipped %s with a date that is there already", name, count(repeated, "row"))
    return series
