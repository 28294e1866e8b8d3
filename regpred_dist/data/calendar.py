"""Which days a series is quoted on."""

import numpy as np
import pandas as pd

BUSINESS_DAYS, CALENDAR_DAYS = 252, 365
_WEEKEND_SHARE = 0.25  # two days in seven, less some gaps


def days_a_year(days: pd.Index | np.ndarray) -> int:
    """365 for a series that is quoted at weekends too, and otherwise 252."""
    weekends = len(days) - np.count_nonzero(np.is_busday(np.asarray(days, "datetime64[D]")))
    return CALENDAR_DAYS if weekends > _WEEKEND_SHARE * len(days) else BUSINESS_DAYS


def days_after(days: pd.Index, count: int) -> pd.DatetimeIndex:
    """The next days of a series. A row is a step of a model, so weekends may count."""
    ahead = pd.date_range(days[-1] + pd.Timedelta(days=1), periods=count * 7 // 5 + 7, unit="ns")
    return (ahead if days_a_year(days) == CALENDAR_DAYS else ahead[ahead.dayofweek < 5])[:count]
