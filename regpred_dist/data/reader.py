"""Reading rates from any number of sources, or taking them from pandas."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from ..errors import InputError
from ..storage.locations import Location
from ..support.stamps import shown
from .builtin import builtin_series
from .catalogue import Catalogue
from .checks import suspicions
from .evidence import doubt
from .files.sources import BUILTIN, ECB, describe, list_sources
from .frames import Frame, Rates, extra_columns, from_frame, is_frame, to_frame, to_pandas
from .naming import is_pair
from .options import DateOrder, Decimal, Duplicates, ReadOptions
from .regularity import resampled
from .selection import derive, formula

if TYPE_CHECKING:
    from .files.collection import Part

log = logging.getLogger(__name__)

_NOTICES = 5

#: Whatever holds rates. None is the built-in history.
Data = Location | Sequence[Location] | Frame | None


def read_rates(
    source: "Location | Sequence[Location] | Frame | RateSource" = BUILTIN,
    pairs: str | Sequence[str] = (),
    *,
    columns: str | Sequence[str] = (),
    date_order: DateOrder | None = None,
    decimal: Decimal | None = None,
    duplicates: Duplicates | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    day_column: str | int | None = None,
    date_format: str | None = None,
    name_column: str | int | None = None,
    unit: float | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    resample: str | None = None,
) -> pd.DataFrame:
    """Read rates, or any other series, as they were exported.

    What was understood is logged at INFO level.

    Args:
        source: A path, a URI, a URL, "builtin" or "ecb"; several of them; or a frame.
        pairs: The series to take, inverses and crosses included. By default all.
        columns: The columns of rates, by header or by number from 1.
        date_order: "dmy", "mdy" or "ymd", where no row settles it.
        decimal: "point" or "comma", where no number settles it.
        duplicates: "first" or "last": which of two values for one time to keep.
        sheet: The sheet, or the member of an archive, by name or by number from 1.
        header_row: The line of the header. Those above it are skipped.
        day_column: The column of dates, by header or by number.
        date_format: How dates are written, as `datetime.strptime` takes it.
        name_column: The column that names each row's series, or several as "Pair+Tenor".
        unit: How many units of the base currency the rates are quoted for.
        encoding: That of text files, such as "cp1250", where the guess is wrong.
        timezone: The zone of time stamps that name none, such as "Europe/Berlin".
        resample: A frequency, such as "monthly" or "hourly". Each period takes its last value.

    Returns:
        ``unique_id, ds, y``, oldest first.

    Raises:
        InputError: With the line and the fix, for a file that is damaged or ambiguous.

    Examples:
        >>> read_rates(pairs="EUR/USD").head(1)
          unique_id         ds       y
        0   EUR/USD 1999-01-04  1.1789
    """
    table = sheet, header_row, day_column, date_format, name_column, unit, encoding
    options = ReadOptions(
        as_tuple(columns), date_order, decimal, duplicates, *table, timezone, resample
    )
    opened = source if isinstance(source, RateSource) else RateSource(source, options)
    return to_frame(opened.select(as_tuple(pairs)))


def as_tuple(names: str | int | Sequence[str | int]) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    return (str(names),) if isinstance(names, str | int) else tuple(map(str, names))


class RateSource:
    """Opened sources of rates, which every function takes in place of its `data`.

    A series is read, and can be refused, only when it is wanted.

    Args:
        data: What `read_rates` takes. By default the built-in ECB history.
        options: How to read the files.

    Examples:
        >>> RateSource("builtin").has("USD/JPY")
        True
    """

    def __init__(self, data: Data = None, options: ReadOptions | None = None) -> None:
        self._data = data
        self.options = options or ReadOptions()
        self._read = Rates({}, {})
        #: The files that the general reader has to read.
        self._files = [] if is_frame(data) else list_sources(data)
        self._is_ecbs = self._files in ([BUILTIN], [ECB])
        self._is_users_file = bool(self._files) and not self._is_ecbs
        #: Those of a frame that are neither names, dates nor rates.
        self.extra_columns: list[str] = []
        if is_frame(data):
            self._read = from_frame(frame := to_pandas(data), self.options)
            self.extra_columns = extra_columns(frame)
        elif self._files == [BUILTIN] and self.options == ReadOptions():
            series, self._files = builtin_series(), []
            self._read = Rates(series, dict.fromkeys(series, describe(BUILTIN)))

    @cached_property
    def _parts(self) -> "dict[str, list[Part]]":
        if not self._files:
            return {}
        from .files.collection import find_parts

        return find_parts(self._files, self.options)

    @cached_property
    def _catalogue(self) -> Catalogue:
        mentioned = {
            code for own in self._parts.values() for p in own for code in p.found.mentioned
        }
        names = list(self._parts or self._read.series)
        return Catalogue(names, self._get, self._is_users_file, mentioned)

    @property
    def names(self) -> list[str]:
        """The names of all series."""
        return self._catalogue.names

    def is_unnamed(self) -> bool:
        """Say whether the data is a single series that is not known to be any currency pair."""
        return len(self.names) == 1 and not is_pair(self.names[0])

    def has(self, pair: str) -> bool:
        """Whether the data's words or values show that it holds this pair, or its legs."""
        return self._catalogue.find(pair) is not None

    def select(
        self, pairs: Sequence[str] = (), preferred: Sequence[str] = (), *, quiet: bool = False
    ) -> Rates:
        """Read `pairs`, or else the `preferred` ones if all are there, or else every series.

        Unless `quiet`, an inverse or a cross comes with a notice.
        """
        catalogue = self._catalogue
        is_preferred = not pairs and preferred and (self._is_ecbs or catalogue.states(preferred))
        if is_preferred and self._is_users_file and len(preferred) < len(catalogue.names):
            log.warning(
                "Taking the preset's pairs of %d series. Pass --pair for others.",
                len(catalogue.names),
            )
        recipes = catalogue.choose(preferred if is_preferred else pairs)
        rates = Rates({}, {})
        for pair, recipe in recipes.items():
            columns = [catalogue.column_of(name) for name, _ in recipe]
            if pairs or len(recipes) == 1 or not self._is_empty(columns[0]):
                series = derive(pair, recipe, catalogue.get)
                rates.series[pair] = resampled(series, self.options.resample)
                rates.origins[pair] = ", ".join(dict.fromkeys(map(self._origin, columns)))
                self._check(pair, series)
        derived = [f"{p} is taken as {formula(r)}." for p, r in recipes.items() if r != [(p, 1)]]
        if len(derived) > _NOTICES:
            derived[1:] = [f"So are {len(derived) - 1} more pairs, each from its own legs."]
        for notice in derived:
            log.log(logging.INFO if quiet else logging.WARNING, "%s", notice)
        if not rates.series:
            raise InputError("The data holds no rate at all. Export it again.")
        return rates

    def everything(self) -> dict[str, pd.Series]:
        """Read every series as it stands, for a pool."""
        names = self._parts or self._read.series
        return {
            name: resampled(self._get(name), self.options.resample)
            for name in list(names)
            if not self._is_empty(name)
        }

    def _check(self, pair: str, series: pd.Series) -> None:
        if is_pair(pair) and not 0 < series.min() <= series.max() < float("inf"):
            raise InputError(
                f"{pair} would be {series.min():g} on {shown(series.idxmin())}, but an exchange "
                "rate must be positive. If the series is no currency pair, leave out --pair."
            )
        level = logging.WARNING if self._is_users_file else logging.INFO
        if (self._is_users_file or self._is_ecbs) and log.isEnabledFor(level):
            doubted = doubt(series, pair) if self._is_users_file and is_pair(pair) else None
            for suspicion in filter(None, [doubted, *suspicions(series)]):
                log.log(level, "%s: %s.", pair, suspicion)

    def _get(self, name: str) -> pd.Series:
        if name not in self._read.series:
            from .files.collection import join

            self._read.series[name] = join(name, self._parts[name], self.options)
        return self._read.series[name]

    def _is_empty(self, name: str) -> bool:
        return name in self._parts and not any(len(part.rows.days) for part in self._parts[name])

    def _origin(self, name: str) -> str:
        origins = (part.origin for part in self._parts.get(name, ()))
        return ", ".join(dict.fromkeys(origins)) or self._read.origins[name]


def open_rates(
    data: "Data | RateSource",
    *,
    zero_is_value: bool = False,
    encoding: str | None = None,
    timezone: str | None = None,
    is_intraday: bool = False,
    history_end: date | None = None,
) -> RateSource:
    """Open the data, unless it is open already. With `zero_is_value`, a file's 0 is no holiday.

    The `timezone` is that of stamps that name none, unless the data was opened with one.
    With `is_intraday`, even a single row keeps its time of day. See `ReadOptions.history_end`.
    """
    if not isinstance(data, RateSource):
        options = ReadOptions(encoding=encoding, timezone=timezone or None, is_intraday=is_intraday)
        data = RateSource(data, options)
    wanted = replace(
        data.options,
        timezone=data.options.timezone or timezone or None,
        is_intraday=data.options.is_intraday or is_intraday,
    )
    if history_end and data._is_users_file:
        wanted = replace(wanted, history_end=history_end)
    if zero_is_value and data._is_users_file:
        wanted = replace(wanted, zero_is_value=True)
    source = data if wanted == data.options else RateSource(data._data, wanted)
    _ = source._parts  # so that a file that cannot be opened is refused here, and not by series
    return source
