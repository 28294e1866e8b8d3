"""Rates as this package holds them, to and from pandas."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.text import printable
from .calendar import check_rows
from .checks import to_series
from .clock import Times
from .naming import normalise
from .options import ReadOptions

_COLUMNS = ["unique_id", "ds", "y"]


class ArrowFrame(Protocol):
    """A table of Polars, Arrow or any other library with Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Frame: TypeAlias = pd.DataFrame | pd.Series | ArrowFrame


@dataclass(frozen=True, eq=False)
class Rates:
    """Checked series by name, and where each came from."""

    series: dict[str, pd.Series]
    origins: dict[str, str]


def to_frame(rates: Rates) -> pd.DataFrame:
    """Make a ``unique_id, ds, y`` frame. Its `attrs` hold the origins, for a run to record."""
    every = rates.series.values()
    names = pd.Series(list(rates.series)).repeat([len(series) for series in every]).array
    first, *others = (series.index for series in every)
    days = first.append(others)
    frame = pd.DataFrame({"unique_id": names, "ds": days, "y": np.concatenate(list(every))})
    frame.attrs["origins"] = dict(rates.origins)
    return frame


def is_frame(data: object) -> bool:
    """Say whether `data` is a table itself, and not the name of a place that has one."""
    is_lazy = type(data).__name__ == "LazyFrame"
    return (
        is_lazy or isinstance(data, pd.DataFrame | pd.Series) or hasattr(data, "__arrow_c_stream__")
    )


def to_pandas(data: Any) -> pd.DataFrame | pd.Series:
    """Convert a frame of Polars, Arrow or the like to pandas."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    import pyarrow as pa

    try:
        if not is_frame(data):
            raise TypeError
        table = pa.table(data.collect() if hasattr(data, "collect") else data)
    except (TypeError, pa.ArrowException):
        raise InputError(
            "Give a pandas Series, or a frame of pandas, Polars or Arrow, not a "
            f"{type(data).__name__}."
        ) from None
    columns = {
        # Polars' categories have unsigned indices, which pandas does not take.
        name: column.to_pylist() if pa.types.is_dictionary(column.type) else column.to_pandas()
        for name, column in zip(table.column_names, table.columns, strict=True)
    }
    return pd.DataFrame(columns)


def extra_columns(frame: pd.DataFrame | pd.Series) -> list[str]:
    """Return the names of a frame's columns besides ``unique_id, ds, y``."""
    return [printable(str(name)) for name in getattr(frame, "columns", ()) if name not in _COLUMNS]


def from_frame(given: Frame, options: ReadOptions | None = None) -> Rates:
    """Read a Series indexed by date, or a ``unique_id, ds, y`` frame. NaN is a missing day."""
    data, options = to_pandas(given), options or ReadOptions()
    if isinstance(data, pd.DataFrame):
        data = data.reset_index(
            [n for n in _COLUMNS[:2] if n in data.index.names and n not in data]
        )
    if isinstance(data, pd.Series):
        codes, labels = np.zeros(len(data), int), ["y" if data.name is None else data.name]
        times, values = times_and_values(data.index, data)
    elif missing := [column for column in _COLUMNS[1:] if column not in data]:
        raise InputError(f"The frame has no column {missing[0]}. It needs {', '.join(_COLUMNS)}.")
    else:
        ids = data["unique_id"] if "unique_id" in data else pd.Series("y", data.index)
        codes, found = pd.factorize(ids, use_na_sentinel=False)
        labels, (times, values) = list(found), times_and_values(data["ds"], data["y"])
    if not len(values):
        raise InputError("The rates are empty. Give at least one series.")
    # Two spellings of one pair are one series.
    merged, names = pd.factorize(pd.Series([normalise(printable(str(each))) for each in labels]))
    rows = np.flatnonzero(~np.isnan(values))
    rows = rows[np.argsort(owners := merged[codes[rows]], kind="stable")]
    groups = np.split(rows, np.cumsum(np.bincount(owners, minlength=len(names)))[:-1])
    is_intraday = options.is_intraday or any(times.at(own).is_intraday() for own in groups)
    series = {}
    for name, own in zip(names, groups, strict=True):
        check_rows(len(own), name)
        days, zone, place = times.days[own], "", partial(_row_of, own)
        if is_intraday and len(own):
            days, zone = times.at(own).stamps(options.timezone, np.ones(len(own), bool), place)
        series[name] = to_series(name, days, values[own], place, options.duplicates, zone=zone)
    origins = data.attrs.get("origins", {})
    return Rates(series, {name: origins.get(name, "pandas") for name in series})


def _row_of(rows: np.ndarray, at: int) -> str:
    return f"row {rows[at]}"


def times_and_values(days: Any, rates: Any) -> tuple[Times, np.ndarray]:
    """Return a frame's times and values. NaN is a missing value."""
    try:
        if pd.api.types.is_numeric_dtype(days):
            raise ValueError("the dates are plain numbers")
        if isinstance(days.dtype, pd.PeriodDtype):
            days = pd.PeriodIndex(days).to_timestamp()
        dates = pd.DatetimeIndex(pd.to_datetime(days, format="ISO8601", cache=False))
        if dates.hasnans:
            raise ValueError("a date is missing")
        values = pd.to_numeric(rates).to_numpy(float, na_value=float("nan"))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The rates need dates and numbers ({str(error).splitlines()[0]}). Index a Series by "
            "date, or give a frame with the columns unique_id, ds and y."
        ) from None
    return Times.of(dates), values
