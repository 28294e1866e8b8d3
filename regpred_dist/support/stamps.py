"""Time stamps as keys and files have them: a date, or a minute in UTC.

A series' own index keeps its zone. As text, stamps sort in the order of time.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

ONE_DAY = np.timedelta64(1, "D")


def as_stamps(times: Any) -> np.ndarray:
    """Return times as days if all are midnights in UTC, and otherwise as minutes."""
    values = np.asarray(getattr(times, "values", times))
    if values.dtype == "datetime64[D]":
        return values
    minutes = values.astype("datetime64[m]")
    days = minutes.astype("datetime64[D]")
    return days if np.array_equal(days, minutes) else minutes


def stamps(times: Any) -> list[str]:
    """Write times as ``2024-01-31``, or as ``2024-01-31T23:00`` where they are no midnight."""
    return list(np.datetime_as_string(as_stamps(times), unit="auto").tolist())


def stamp(time: Any) -> str:
    """Write one time as `stamps` does."""
    return str(np.datetime_as_string(np.datetime64(getattr(time, "asm8", time), "m"), unit="auto"))


def zone_of(index: Any) -> str:
    """Return the name of an index's zone, or "" if it has none."""
    return str(getattr(index, "tz", None) or "")


def in_zone(times: Any, zone: str) -> pd.DatetimeIndex:
    """Make an index of stamps, in a zone if one is named."""
    import pandas as pd

    index = pd.DatetimeIndex(as_stamps(times).astype("datetime64[ns]"), name="ds")
    return index.tz_localize("UTC").tz_convert(zone) if zone else index


def moment(time: Any, zone: str) -> pd.Timestamp:
    """Turn one stamp into a time that can be looked up in an index of that zone."""
    return in_zone([stamp(time)], zone)[0]


def wall_clock(times: Any, zone: str = "") -> np.ndarray:
    """Return times as the local clock shows them. An index's own zone needs no naming."""
    zone = zone or zone_of(times)
    return as_stamps(in_zone(times, zone).tz_localize(None) if zone else times)


def shown(time: Any, zone: str = "") -> str:
    """Write a time for a reader, by the local clock."""
    zone = zone or zone_of(time)
    local = wall_clock([stamp(time)], zone)[0]
    # Only a series with several rows a day has a zone, and its midnight is an hour like any other.
    return (str(local.astype("datetime64[m]")) if zone else stamp(local)).replace("T", " ")


def read_stamp(flag: str, given: Any, zone: str, *, to_end_of_day: bool = False) -> str | None:
    """Read a user's date or time. Only the ISO form is read, since 01/02/2024 has two meanings."""
    import pandas as pd

    if given is None:
        return None
    try:
        time = pd.Timestamp(pd.Timestamp.fromisoformat(str(given)))
    except ValueError:
        raise InputError(
            f"{flag} takes a date such as 2024-01-31, or a time such as 2024-01-31T23:00, not "
            f"{given!r}."
        ) from None
    if to_end_of_day and ":" not in str(given):
        time += pd.Timedelta(hours=23, minutes=59)
    if zone and time.tz is None:
        time = time.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return stamp(time if zone else time.tz_localize(None))
