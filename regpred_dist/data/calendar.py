"""How often a series is observed, and on which dates its next observations will fall."""

import numpy as np
import pandas as pd

from ..settings.frequencies import DAILY, FREQUENCIES, Frequency

BUSINESS_DAYS, CALENDAR_DAYS = DAILY.a_year, 365
_THURSDAY = 3  # 1 January 1970, from which NumPy counts
_WEEKEND_SHARE = 0.25  # two days in seven, less some gaps
_USUAL_SHARE = 0.08  # of the rows; a weekday with fewer is no part of the series' week
_FEWEST_ROWS = 20  # with fewer, a week is taken to be Monday to Friday
_RECENT_ROWS = 260  # that a pattern is taken from, since a market can change its week


def _as_days(days: pd.Index | np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("datetime64[D]", copy=False)


def _weekdays(days: np.ndarray) -> np.ndarray:
    return np.asarray((days.astype(int) + _THURSDAY) % 7)


def usual_spacing(days: pd.Index | np.ndarray) -> float:
    """Return the median of the calendar days between a series' recent rows."""
    steps = np.diff(_as_days(days[-_RECENT_ROWS:]).astype(int))
    return float(np.sort(steps)[len(steps) // 2]) if len(steps) > 1 else 1.0


def frequency_of(days: pd.Index | np.ndarray) -> Frequency | None:
    """Work out a series' frequency from its dates. Return None if it has none of the four."""
    spacing = usual_spacing(days)
    return next((f for f in FREQUENCIES.values() if f.spacing[0] <= spacing <= f.spacing[1]), None)


def days_a_year(days: pd.Index | np.ndarray) -> int:
    """Return a series' observations in a year: 252, 52, 12 or 4, or 365 if it has weekends."""
    if (frequency := frequency_of(days) or DAILY) is not DAILY:
        return frequency.a_year
    weekends = np.count_nonzero(_weekdays(_as_days(days)) > 4)
    return CALENDAR_DAYS if weekends > _WEEKEND_SHARE * len(days) else BUSINESS_DAYS


def days_after(days: pd.Index, count: int) -> pd.DatetimeIndex:
    """Return a series' next dates.

    They keep its own pattern, such as month ends or its weekdays.
    """
    recent, steps = _as_days(days[-_RECENT_ROWS:]), np.arange(1, count + 1)
    a_year = days_a_year(days)
    if a_year >= BUSINESS_DAYS:
        week = np.bincount(_weekdays(recent), minlength=7) >= _USUAL_SHARE * len(recent)
        week = np.arange(7) < 5 if len(recent) < _FEWEST_ROWS else week
        week |= a_year == CALENDAR_DAYS
        ahead = np.busday_offset(recent[-1], steps, roll="backward", weekmask=week)
    elif a_year == FREQUENCIES["weekly"].a_year:
        weekdays = _weekdays(recent)
        to_usual = (np.bincount(weekdays[-26:]).argmax() - weekdays[-1] + 3) % 7 - 3
        ahead = recent[-1] + to_usual + 7 * steps
    else:
        ahead = _in_months(recent[-24:], steps * 12 // a_year)
    return pd.DatetimeIndex(ahead.astype("datetime64[ns]"))


def _in_months(recent: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Date the months `ahead` by the rule that most of the recent rows have kept."""
    own = recent.astype("datetime64[M]")
    months = np.concatenate([own, own[-1] + ahead])
    first, last = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]") - 1
    usual_day = np.bincount((recent - first[: len(own)]).astype(int)).argmax()
    rules = [
        last,
        np.minimum(first + usual_day, last),
        np.busday_offset(last, 0, roll="backward"),
        np.busday_offset(first, 0, roll="forward"),
    ]
    return np.asarray(max(rules, key=lambda rule: (rule[: len(own)] == recent).sum())[len(own) :])
