"""Regressors from files or a frame: a date, perhaps a series' name, and a column for each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...model.types import Array
from ...storage.locations import Location, redact
from ...support.stamps import in_zone, shown, zone_of
from ...support.text import printable
from ..clock import Times
from ..frames import is_frame, times_and_values, to_pandas
from ..naming import normalise
from ..options import ReadOptions
from ..regressors import RegressorName, Regressors
from .blocks import Block, find_blocks
from .collection import errors_in
from .columns import key_columns
from .dates import cell_text, is_date, is_period, period_of
from .formats import read_grids
from .numbers import is_missing, read_numbers
from .sources import fetch, list_sources

_RESERVED = ("unique_id", "ds", "y")
_TRUTHS = {"true": "1", "false": "0"}
_PUBLISHED = "ds must be the day on which each value was published"
#: A regressor's name, and for each row its series, its time and its value.
_Column = tuple[str, np.ndarray, Times, Array]


def read_regressors(source: Any, options: ReadOptions) -> Regressors:
    """Read regressors, which may have any value. A row with no series' name is for all series."""
    if isinstance(source, Regressors):
        return source
    columns: list[_Column] = []
    if is_frame(source):
        with errors_in("The regressors"):
            columns += _of_frame(to_pandas(source))
    for location in [] if is_frame(source) else list_sources(source):
        with errors_in(redact(location)):
            columns += _of_file(location, options)
    parts: dict[RegressorName, list[pd.Series]] = {}
    for column, names, times, values in columns:
        if np.isinf(values).any():
            raise InputError(f"The regressor {column} is infinite on some day. Empty that cell.")
        for name, rows in pd.Series(values).groupby(names).indices.items():
            with errors_in(f"The regressor {column}"):
                own = _by_time(times.at(np.asarray(rows)), values[rows], options)
            parts.setdefault((column, normalise(printable(str(name)))), []).append(own.dropna())
    series = {name: _by_day(name[0], each) for name, each in parts.items()}
    if not (series := {name: values for name, values in series.items() if len(values)}):
        raise InputError("The regressors have no column of numbers beside ds. Add one for each.")
    return Regressors(series)


def _by_time(times: Times, values: Array, options: ReadOptions) -> pd.Series:
    """Index values by their days, or by their minutes if a day has several."""
    is_newest_row = options.is_intraday and len(values) < 3 and not np.isnan(times.seconds).any()
    if not (times.is_intraday() or is_newest_row):
        return pd.Series(values, in_zone(times.days, ""))
    # A value that is published within a minute is known at its end.
    times = times._replace(seconds=np.ceil(times.seconds / 60) * 60)
    stamps = times.stamps(options.timezone, ~np.isnan(values), lambda at: f"row {at + 1}")
    return pd.Series(values, in_zone(*stamps))


def _by_day(column: str, parts: list[pd.Series]) -> pd.Series:
    if len({zone_of(part.index) for part in parts}) > 1:
        raise InputError(f"The files of the regressor {column} differ in zone. Pass --timezone.")
    by_day = pd.concat(parts).groupby(level=0)
    if len(clashes := (counts := by_day.nunique()).index[counts > 1]):
        raise InputError(
            f"The regressor {column} has two values for {shown(clashes[0])}. Remove one, or name "
            "each row's pair in a column unique_id."
        )
    return pd.Series(by_day.first())


def _of_frame(frame: pd.DataFrame | pd.Series) -> Iterator[_Column]:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("x" if frame.name is None else frame.name)
    if "ds" not in frame and not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"the frame has no column ds. {_PUBLISHED}.")
    ids = (
        frame["unique_id"].astype(object).fillna("") if "unique_id" in frame else [""] * len(frame)
    )
    days = frame["ds"] if "ds" in frame else frame.index  # noqa: SIM401
    if isinstance(days.dtype, pd.PeriodDtype) or any(is_period(str(day)) for day in days[:1]):
        raise InputError(f"its rows are periods, and {_PUBLISHED}. Give those days.")
    for column in (name for name in frame if name not in _RESERVED):
        try:
            values = pd.to_numeric(frame[column]).astype("Float64")
        except (ValueError, TypeError):
            raise InputError(f"{column!r} is not numbers. Encode it, or leave it out.") from None
        yield printable(str(column)), np.array(ids, str), *times_and_values(days, values)


def _of_file(location: Location, options: ReadOptions) -> Iterator[_Column]:
    for grid in (grid for grid in read_grids(*fetch(location), options.encoding) if grid.rows):
        first_cells = [row[0] for row in grid.rows]
        if sum(bool(period_of(x)) for x in first_cells) > sum(map(is_date, first_cells)):
            raise InputError(f"its rows are periods, and {_PUBLISHED}. Give those days.")
        rows = [[_TRUTHS.get(str(cell).lower(), cell) for cell in row] for row in grid.rows]
        for block in find_blocks(replace(grid, rows=rows))[1]:
            yield from _of_block(block, options, grid.separator)


def _of_block(block: Block, options: ReadOptions, separator: str) -> Iterator[_Column]:
    times = block.times(options.order_hint)[0]
    keys = key_columns(block)[:1]
    names = np.array(list(map(cell_text, keys[0].cells)) if keys else [""] * len(block.lines))
    for column in block.columns:
        if column in keys or column.name in _RESERVED or not any(x != "" for x in column.cells):
            continue
        if not column.headers:
            raise InputError(f"{column.name} has no header. Put the regressor's name above it.")
        if all(map(is_missing, column.cells)):
            raise InputError(f"{column.name!r} is not numbers. Encode it, or leave it out.")
        mark = options.decimal or column.numbers.mark() or ("point" if separator == "," else None)
        values = read_numbers(column.cells, column.numbers, block.lines, mark)
        yield printable(column.name), names, times, values
