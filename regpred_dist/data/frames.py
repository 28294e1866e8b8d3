"""Rates as this package holds them, to and from pandas."""

from dataclasses import dataclass

import pandas as pd

from ..errors import InputError
from ..text import printable
from .checks import to_series
from .naming import normalise

_COLUMNS = ["unique_id", "ds", "y"]


@dataclass(frozen=True, eq=False)
class Rates:
    """Checked series by name, and where each came from."""

    series: dict[str, pd.Series]
    origins: dict[str, str]


def to_frame(rates: Rates) -> pd.DataFrame:
    """``unique_id, ds, y``. The origins ride along in `attrs`, so that a run can record them."""
    parts = [
        pd.DataFrame({"unique_id": name, "ds": series.index, "y": series.to_numpy()})
        for name, series in rates.series.items()
    ]
    frame = pd.concat(parts, ignore_index=True)
    frame.attrs["origins"] = dict(rates.origins)
    return frame


def from_pandas(data: pd.DataFrame | pd.Series) -> Rates:
    """From a Series indexed by date, or a ``unique_id, ds, y`` frame. NaN is a missing day."""
    if isinstance(data, pd.Series):
        name = "y" if data.name is None else data.name
        frame = pd.DataFrame({"unique_id": str(name), "ds": data.index, "y": data.to_numpy()})
    elif not isinstance(data, pd.DataFrame):
        raise InputError(f"Give a pandas Series or DataFrame, not a {type(data).__name__}.")
    elif missing := [column for column in _COLUMNS[1:] if column not in data]:
        raise InputError(f"The frame has no column {missing[0]}. It needs {', '.join(_COLUMNS)}.")
    else:
        frame = data if "unique_id" in data else data.assign(unique_id="y")
    try:
        if pd.api.types.is_numeric_dtype(frame["ds"]):
            raise ValueError("the dates are plain numbers")
        dates = pd.DatetimeIndex(pd.to_datetime(frame["ds"], format="ISO8601"))
        if dates.hasnans:
            raise ValueError("a date is missing")
        values = pd.to_numeric(frame["y"]).to_numpy(float, na_value=float("nan"))
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The rates need dates and numbers ({str(error).splitlines()[0]}). Index a Series by "
            "date, or give a frame with the columns unique_id, ds and y."
        ) from None
    rows = pd.DataFrame({"ds": dates.tz_localize(None).normalize().as_unit("ns"), "y": values})
    rows["place"] = [f"row {row}" for row in range(len(rows))]
    names = frame["unique_id"].astype(str)
    names = names.map({name: normalise(printable(name)) for name in names.unique()})
    series = {
        str(name): to_series(str(name), group.dropna())
        for name, group in rows.groupby(names.to_numpy(), sort=False)
    }
    if not series:
        raise InputError("The rates are empty. Give at least one series.")
    origins = data.attrs.get("origins", {})
    return Rates(series, {name: origins.get(name, "pandas") for name in series})
