"""The series of any number of files, by name."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import PurePosixPath

import numpy as np
import pandas as pd

from ...errors import InputError, choices_hint
from ...storage.locations import Location, redact
from ...support.text import count, printable
from ..checks import to_series
from ..options import ReadOptions
from .blocks import NoRatesError
from .clean import read_clean
from .dates import fold
from .formats import read_grids
from .grids import Grid
from .series import FoundSeries, Rows, read_table
from .sources import BUILTIN, ECB, describe, fetch
from .told import as_told

log = logging.getLogger(__name__)


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    """Put the name of a file in front of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise error from None


def place_of(source: Location, inner: Sequence[str]) -> str:
    """Name a file for messages, with the member or sheet in it."""
    return printable(redact(source) + "".join(f" [{name}]" for name in inner))


class Part:
    """A series in one table, with where that was found."""

    def __init__(self, found: FoundSeries, source: Location, inner: Sequence[str]) -> None:
        self.found, self.origin, self.place = found, describe(source), place_of(source, inner)
        self.stem = printable(PurePosixPath(inner[-1] if inner else redact(source)).stem)
        #: Whether the series has several rows a day, by this table or by any other.
        self.is_intraday = not found.spacing

    @cached_property
    def rows(self) -> Rows:
        with errors_in(self.place):
            return self.found.read(self.is_intraday)


def find_parts(sources: Sequence[Location], options: ReadOptions) -> dict[str, list[Part]]:
    """Find the series of all sources by name, without reading their rates yet."""
    parts: list[Part] = []
    for source in sources:
        with errors_in(redact(source)):
            fetched = fetch(source)
            own = replace(options, encoding=None) if source in (BUILTIN, ECB) else options
            if own == ReadOptions() and (clean := read_clean(*fetched)):
                parts += [Part(series, source, clean[0][1:]) for series in clean[1]]
                continue
            grids = list(read_grids(*fetched, own.encoding))
        grids = _chosen(grids, options.sheet, source)
        found, refusal = len(parts), f"{redact(source)}: it holds no table."
        for grid in grids:
            place = place_of(source, grid.names[1:])
            log.info("%s", place)
            try:
                with errors_in(place):
                    table = read_table(as_told(grid, options), options)
                parts += [Part(series, source, grid.names[1:]) for series in table]
            except NoRatesError as error:
                refusal = str(error)
                if len(grids) > 1 and grid.rows:
                    log.warning("Skipped %s", error)
        parts[found:] = _most_frequent(parts[found:])
        if len(parts) == found:
            raise InputError(refusal)
    # Two files' "Close" columns are two series, where their EUR/USD columns are one.
    uses = Counter(part.found.name for part in parts)
    named: dict[str, list[Part]] = defaultdict(list)
    for part in parts:
        name = part.found.name
        if part.found.generic and uses[name] > 1:
            name = f"{part.stem} {name}"
            name += f" {sum(other.startswith(name) for other in named) + 1}" * (name in named)
        named[name].append(part)
    for alike in named.values():
        is_intraday = options.is_intraday or any(part.is_intraday for part in alike)
        for part in alike:
            part.is_intraday = is_intraday
    return dict(named)


def _most_frequent(parts: list[Part]) -> list[Part]:
    """Skip each sheet of a file whose rows lie much farther apart than another sheet's."""
    least = min((part.found.spacing for part in parts), default=0)
    kept = {part.place for part in parts if part.found.spacing <= 2.5 * least}
    for place in dict.fromkeys(part.place for part in parts if part.place not in kept):
        log.warning("Skipped %s: another sheet has more frequent rows. Pass --sheet.", place)
    return [part for part in parts if part.place in kept]


def _chosen(grids: list[Grid], sheet: str | int | None, source: Location) -> list[Grid]:
    if sheet is None:
        return grids
    named = [grid for grid in grids if fold(grid.names[-1]) == fold(str(sheet))]
    if found := named or [grid for at, grid in enumerate(grids, 1) if str(at) == str(sheet)]:
        return found
    hint = choices_hint(str(sheet), [printable(grid.names[-1]) for grid in grids])
    raise InputError(f"{redact(source)} has no sheet {sheet!r}. {hint}")


def join(name: str, parts: list[Part], options: ReadOptions) -> pd.Series:
    """Join the parts of one series, and check the whole."""
    for part in parts:
        steps = np.diff(part.rows.days).astype(int)
        if (steps > 0).any() and (steps < 0).any():
            log.warning("%s: the rows are not in order of date, and were sorted.", name)
    days, rates, lines = map(np.concatenate, zip(*(part.rows[:3] for part in parts), strict=True))
    zones = [part.rows.zone for part in parts]
    if any(zones) and not all(zones):
        bare = parts[zones.index("")].place
        raise InputError(f"{bare}: the times of {name} have no zone. Pass --timezone.")
    ends = np.cumsum([len(part.rows.days) for part in parts])

    def place(row: int) -> str:
        return f"{parts[int(np.searchsorted(ends, row, 'right'))].place}, line {lines[row]}"

    sheets = len({part.place for part in parts}) > len({part.origin for part in parts})
    series = to_series(
        name, days, rates, place, options.duplicates, " Or choose a --sheet." * sheets, zones[0]
    )
    if repeated := len(days) - len(series):
        log.info("%s: skipped %s with a date that is there already", name, count(repeated, "row"))
    return series
