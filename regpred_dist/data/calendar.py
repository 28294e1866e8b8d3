"""Which days a series is quoted on."""

import numpy as np
import pandas as pd

BUSINESS_DAYS, CALENDAR_DAYS = 252, 365
_THURSDAY = 3  # 1 January 1970, from which NumPy counts
_WEEKEND_SHARE = 0.25  # two days in seven, less some gaps


def days_a_year(days: pd.Index | np.ndarray) -> int:
    """365 for a series that is quoted at weekends too, and otherwise 252."""
    weekdays = (np.asarray(days).astype("datetime64[D]").astype(int) + _THURSDAY) % 7
    weekends = np.count_nonzero(weekdays > 4)
    return CALENDAR_DAYS if weekends > _WEEKEND_SHARE * len(days) else BUSINESS_DAYS


def days_after(days: pd.Index, count: int) -> pd.DatetimeIndex:
    """The next days of a series. A row is a step of a model, so weekends may count."""
    is_daily = days_a_year(days) == CALENDAR_DAYS
    ahead = np.busday_offset(
        np.datetime64(days[-1], "D"),
        np.arange(1, count + 1),
        roll="backward",
        weekmask="1111111" if is_daily else "1111100",
    )
    return pd.DatetimeIndex(ahead.astype("datetime64[ns]"))
