"""A series' calendar: how often it is observed, which periods it lacks, and which come next."""

import math

import numpy as np
import pandas as pd

from ..errors import InputError
from ..settings.frequencies import DAILY, FREQUENCIES, Frequency
from ..support.stamps import ONE_DAY, as_stamps, in_zone, wall_clock, zone_of

BUSINESS_DAYS, CALENDAR_DAYS = DAILY.a_year, 365
MAX_ROWS = 2_000_000
_THURSDAY = 3  # 1 January 1970, from which NumPy counts
_WEEKEND_SHARE = 0.25  # two days in seven, less some gaps
_USUAL_SHARE = 0.08  # of the rows; a weekday with fewer is no part of the series' week
_FEWEST_ROWS = 20  # with fewer, a week is taken to be Monday to Friday
_WEEK = 7 * 1440  # minutes
_RECENT_ROWS = 260  # that a pattern is taken from, since a market can change its week


def _weekdays(days: np.ndarray) -> np.ndarray:
    return np.asarray((days.astype(int) + _THURSDAY) % 7)


def check_rows(rows: int, name: str = "it") -> None:
    """Refuse a series that is longer than the limit."""
    if rows > MAX_ROWS:
        raise InputError(
            f"{name} has {rows:,} rows, and the limit for a series is {MAX_ROWS:,}. Give its later "
            'rows, or resample it in pandas: series.resample("1h").last().dropna()'
        )


def usual_spacing(days: pd.Index | np.ndarray) -> float:
    """Return the usual distance between a series' recent rows, in calendar days."""
    steps = np.sort(np.diff(as_stamps(days[-_RECENT_ROWS:])) / ONE_DAY)
    if len(steps) and steps[len(steps) // 3] < 1:  # up to half of its steps may be nights
        return float(steps[len(steps) // 3])
    return float(steps[len(steps) // 2]) if len(steps) > 1 else 1.0


def frequency_of(days: pd.Index | np.ndarray) -> Frequency | None:
    """Work out a series' frequency from its dates. Return None if it has none that we know."""
    spacing = usual_spacing(days)
    return next((f for f in FREQUENCIES.values() if f.spacing[0] <= spacing <= f.spacing[1]), None)


def days_a_year(days: pd.Index | np.ndarray) -> int:
    """Return a series' observations in a year, such as 252, or 365 if it has weekends."""
    if (frequency := frequency_of(days) or DAILY).minutes:
        return round(CALENDAR_DAYS * (len(days) - 1) / float(np.ptp(as_stamps(days)) / ONE_DAY))
    if frequency is not DAILY:
        return frequency.a_year
    weekends = np.count_nonzero(_weekdays(as_stamps(days).astype("datetime64[D]")) > 4)
    return CALENDAR_DAYS if weekends > _WEEKEND_SHARE * len(days) else BUSINESS_DAYS


def days_after(days: pd.Index, count: int) -> pd.DatetimeIndex:
    """Return a series' next dates.

    They keep its own pattern, such as month ends, its weekdays or its opening hours.
    """
    if minutes := (frequency_of(days) or DAILY).minutes:
        return _while_open(days, minutes, count)
    recent, steps = as_stamps(days[-_RECENT_ROWS:]), np.arange(1, count + 1)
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


def rows_a_day(days: pd.Index) -> int:
    """Return the number of rows that most of a series' days have."""
    _, rows = np.unique(wall_clock(days).astype("datetime64[D]"), return_counts=True)
    return int(np.bincount(rows).argmax())


def period_numbers(days: pd.Index, frequency: Frequency, like: pd.Timestamp) -> np.ndarray:
    """Number each time's period, so that consecutive periods differ by one.

    A week is the seven days around the weekday of `like`. A day's number counts weekends too.
    """
    times = as_stamps(days)
    if frequency.minutes:
        return np.asarray(times.astype("datetime64[m]").astype(int) // frequency.minutes)
    if frequency.a_year <= 12:
        return np.asarray(times.astype("datetime64[M]").astype(int) // (12 // frequency.a_year))
    dates = times.astype("datetime64[D]").astype(int)
    return dates if frequency is DAILY else (dates + _THURSDAY - like.dayofweek + 3) // 7


def missing_periods(days: pd.Index, frequency: Frequency) -> pd.DatetimeIndex:
    """Return the times of the periods that a series lacks between its first and its last row.

    A daily series lacks none, since its missing days are holidays. Nor does a market lack the
    hours in which it is usually closed, or any stretch that includes such hours.
    """
    zone, times = zone_of(days), as_stamps(days)
    if frequency is DAILY or len(days) < 2:
        return in_zone(times[:0], zone)
    if frequency.a_year == FREQUENCIES["weekly"].a_year:
        lacking = np.round(np.diff(times) / ONE_DAY / 7).astype(int) - 1
    else:
        lacking = np.diff(period_numbers(days, frequency, days[0])) - 1
    lacking = lacking.clip(0)
    rows = np.repeat(np.arange(len(lacking)), lacking)
    ahead = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    if not len(rows):
        return in_zone(times[:0], zone)
    if frequency.minutes:
        found = times[rows] + ahead * np.timedelta64(frequency.minutes, "m")
        is_closed = ~_opening_hours(days)[_minute_of_week(found, zone)]
        return in_zone(found[~np.isin(rows, rows[is_closed])], zone)
    if frequency.a_year > 12:
        return in_zone(times[rows] + 7 * ahead, zone)
    months = (times[rows].astype("datetime64[M]") - times[-1].astype("datetime64[M]")).astype(int)
    return in_zone(_in_months(times[-24:], months + ahead * 12 // frequency.a_year), zone)


def _minute_of_week(times: pd.Index | np.ndarray, zone: str) -> np.ndarray:
    return np.asarray(wall_clock(times, zone).astype("datetime64[m]").astype(int) % _WEEK)


def _opening_hours(days: pd.Index) -> np.ndarray:
    """Say, for each minute of the local week, whether a series usually has a row then."""
    rows = np.bincount(_minute_of_week(days, zone_of(days)), minlength=_WEEK)
    if days[-1] - days[0] < pd.Timedelta(weeks=1):  # its other weekdays are not known yet
        rows = np.tile(rows.reshape(7, -1).sum(axis=0), 7)
    return np.asarray(2 * rows >= rows.max())


def _while_open(days: pd.Index, minutes: int, count: int) -> pd.DatetimeIndex:
    """Return a series' next times within its opening hours of the last few weeks."""
    zone, last = zone_of(days), as_stamps(days[-1:])[0]
    is_open = _opening_hours(days[days > days[-1] - pd.Timedelta(weeks=8)])
    # A clock change moves four-hour bars by an hour.
    step = math.gcd(minutes, 60)
    steps = (count // int(is_open.sum()) + 2) * _WEEK // step
    later = last + np.arange(1, steps + 1) * np.timedelta64(step, "m")
    return in_zone(later[is_open[_minute_of_week(later, zone)]][:count], zone)


def reaching(days: pd.Index, time: pd.Timestamp | None) -> pd.Index:
    """Add a later time to a series' own. A joint forecast of it begins after that time."""
    return days.append(pd.DatetimeIndex([time])) if time is not None and time > days[-1] else days
