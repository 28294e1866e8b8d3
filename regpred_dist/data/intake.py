"""The one way into a history: new rows are appended, revise it, or are refused."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..model.types import Array
from ..settings.frequencies import DAILY, Frequency
from ..support.stamps import ONE_DAY, as_stamps, shown, stamp, zone_of
from ..support.text import count
from .calendar import days_after, frequency_of, missing_periods, period_numbers, usual_spacing
from .fitting_in import in_study_zone
from .naming import is_pair
from .regressors import Regressors, copy_name

log = logging.getLogger(__name__)

#: The rows from which a series' habits are taken, and those that give its present volatility.
_HABIT_ROWS, _RECENT_ROWS = 1000, 60
_FEWEST_ROWS = 20
#: Of many new rows, the first and this many of the last are checked. The others are history.
_CHECKED_ROWS = 20
_JUMP = 10  # times the root mean square of the recent moves
_EASTER_DAYS = 5  # from the Thursday before to the Tuesday after
_MOST_DECIMALS = 12
_OTHER_FIX = "Give the same series in the same units, or start another run."


class Intake(NamedTuple):
    """A history with new rows taken in."""

    series: pd.Series
    #: The time of the last row that was given.
    until: pd.Timestamp
    #: The first time whose value was revised, and that revision in words. Both may be empty.
    revised_from: str = ""
    difference: str = ""


def take_in(
    name: str,
    new: pd.Series,
    old: pd.Series | None,
    *,
    accept_jump: bool = False,
    redo: bool = False,
    is_regressor: bool = False,
    is_ahead: bool = False,
) -> Intake:
    """Join new rows to the history `old`, or raise `InputError` with the row and the fix.

    With `redo`, the new rows count as they are between their first time and their last. A regressor
    may move as it likes and be published at any time, so fewer checks apply to one. One that
    `is_ahead`, as a weather forecast is, lies in the future and is revised all the time.
    """
    if old is None or new.equals(old):
        if old is None and not is_regressor:
            _check_not_future(name, new, None)
        return Intake(new, new.index[-1])
    new = in_study_zone(name, new, zone_of(old.index))
    if not is_ahead:
        _check_not_future(name, new, old)
    if not is_regressor and (frequency := frequency_of(old.index)):
        new = _on_same_calendar(name, new, old, frequency)
    within = old.loc[new.index[0] : new.index[-1]]
    if redo or is_ahead:
        joined = new.combine_first(old.drop(within.index))
    else:
        joined = _without_rounding(name, new, old).combine_first(old)
        if len(lacking := within.index.difference(new.index)):
            log.warning(
                "The data of %s lacks %s of its history, from %s. The history keeps them, unless "
                "a sweep with --redo takes them out.",
                *(name, count(len(lacking), "row"), shown(lacking[0])),
            )
    joined = joined.rename(name).rename_axis("ds")
    for doubt in () if is_regressor or accept_jump else _doubts(name, joined, old):
        raise InputError(f"{doubt} If the data is right, pass --accept-jump once.")
    before, now = old.align(joined.loc[old.index[0] : old.index[-1]])
    if not len(differs := before.index[before != now]):
        return Intake(joined, new.index[-1])
    day = differs[0]
    was, is_now = ("missing" if np.isnan(x[day]) else f"{x[day]:.10g}" for x in (before, now))
    others = f", and {len(differs) - 1:,} more differ" * (len(differs) > 1)
    return Intake(
        joined, new.index[-1], stamp(day), f"{shown(day)} was {was} and is now {is_now}{others}"
    )


def extended(own: Regressors, newer: Regressors) -> Regressors:
    """Take newer values into the regressors that a model was fitted with."""
    if unknown := set(newer.columns) - set(own.columns):
        raise InputError(
            f"The model was fitted without the regressor {min(unknown)}. Leave that column out, or "
            "fit the model again."
        )
    own.beside(newer)  # refuses a column of the other kind
    joined = {
        name: take_in(
            copy_name(name),
            values,
            own.series.get(name),
            is_regressor=True,
            is_ahead=name[0] in own.ahead,
        ).series
        for name, values in newer.series.items()
    }
    return replace(own, series={**own.series, **joined})


def check_age(name: str, series: pd.Series, most_days: float | None) -> None:
    """Refuse a series whose last row is more than so many days old."""
    last, now = series.index[-1], pd.Timestamp.now(zone_of(series.index) or None)
    is_dated = as_stamps(series.index[-3:]).dtype == "datetime64[D]"
    age = ((now.normalize() if is_dated else now) - last) / ONE_DAY
    if most_days is not None and age > most_days:
        raise InputError(
            f"The last value of {name} is of {shown(last)}, which is {round(age, 1):,g} days ago, "
            f"and --max-age is {most_days:g}. Give newer data."
        )


def check_not_lagging(name: str, series: pd.Series, newest: pd.Timestamp) -> None:
    """Refuse a series that ends longer before the `newest` of its fellows than any holiday."""
    if (newest - series.index[-1]) / ONE_DAY >= _longest_pause(series.index):
        raise InputError(
            f"{name} ends on {shown(series.index[-1])}, and other series go on to {shown(newest)}. "
            "Mend its feed. If its market is closed, forecast it apart, with --series."
        )


def _check_not_future(name: str, new: pd.Series, old: pd.Series | None) -> None:
    """Refuse a row in the future, unless the series runs into the future without a break."""
    days = new.index if old is None else new.index.union(old.index)
    # Tomorrow's power price is known today, and a month may be stamped at its end.
    ahead = pd.Timedelta(days=max(2, usual_spacing(days)))
    first = int(days.searchsorted(pd.Timestamp.now(zone_of(days) or None) + ahead))
    if first in (0, len(days)) or (old is not None and days[first] <= old.index[-1]):
        return
    pause = (days[first] - days[first - 1]) / ONE_DAY
    if old is not None or pause > _longest_pause(days[:first]):
        raise InputError(
            f"{name} has a row for {shown(days[first])}, which lies in the future. Mend or remove "
            "that row."
        )


def _on_same_calendar(name: str, new: pd.Series, old: pd.Series, own: Frequency) -> pd.Series:
    """Refuse rows of another frequency. Date each week or month as the history dates it."""
    fix = f"Its history is {own.name}, so give one row for each {own.unit}."
    found = frequency_of(new.index) if len(new) > 3 else own
    if found and found is not own:
        raise InputError(f"The new values of {name} are one {found.unit} apart. {fix}")
    minutes = (as_stamps(new.index) - as_stamps(old.index)[-1]) // np.timedelta64(1, "m")
    # A clock change moves bars of several hours by one hour.
    if (is_between := minutes % (np.gcd(own.minutes, 60) if own.minutes else 1440) != 0).any():
        raise InputError(f"{name} has a row for {shown(new.index[is_between][0])}. {fix}")
    if own.minutes or own is DAILY:
        return new
    ahead = max(int((new.index[-1] - old.index[-1]) / ONE_DAY // own.spacing[0]), 0) + 2
    usual = old.index.append(days_after(old.index, ahead))
    like = usual[-1]
    dates = dict(zip(period_numbers(usual, own, like), usual, strict=True))
    periods = period_numbers(new.index, own, like)
    expected = pd.DatetimeIndex([*map(dates.get, periods, new.index)], name="ds")
    is_new = ~new.index.isin(old.index)
    if (is_second := expected.duplicated(keep=False) & is_new).any():
        raise InputError(
            f"{name} has two rows in the {own.unit} of {shown(new.index[is_second][0])}. {fix}"
        )
    # A holiday moves a week's date by a day, and a month's by a few.
    is_off = (abs(new.index - expected) > pd.Timedelta(days=1 if own.a_year > 12 else 4)) & is_new
    is_stored = expected.isin(old.index) & is_new
    agrees = np.isclose(new, old.reindex(expected), atol=0.5001 * _last_digit(new))[is_stored]
    if is_off.any() and not (len(agrees) and agrees.mean() > 0.5):
        at = int(is_off.argmax())
        raise InputError(
            f"{name} has a row for {shown(new.index[at])}, where its history would have "
            f"{shown(expected[at])}. {fix} Date it as the history does, or include some "
            f"{own.unit}s that the history has."
        )
    return new.set_axis(expected.where(is_stored | is_off, new.index))


def _without_rounding(name: str, new: pd.Series, old: pd.Series) -> pd.Series:
    """Leave out the rows that only round the history's otherwise. Refuse another series."""
    now, before = new.align(old, join="inner")
    gaps = (now - before).abs()
    differs = gaps > 1e-7 * before.abs()
    moves = np.abs(np.diff(old.iloc[-_HABIT_ROWS:]))
    usual = np.median(moves[moves > 0] if moves.any() else 0)
    is_far = differs & (gaps > usual)
    # One or two values may end in zeros by chance, so those are rounded only if they are near too.
    unit = max(
        _last_digit(new), _last_digit(before if differs.sum() >= 3 else old.iloc[-_RECENT_ROWS:])
    )
    if gaps.max() <= 0.5001 * unit and (differs.sum() >= 3 or not is_far.any()):
        return new.drop(gaps.index)
    # Some rows may be rounded beside others that are exact or corrected.
    is_rounded = pd.Series(False, gaps.index)
    for decimals in range(_MOST_DECIMALS):
        is_short = np.isclose(now, now.round(decimals), rtol=1e-13, atol=0)
        is_alike = differs & is_short & (gaps <= 0.5001 * 10.0**-decimals)
        if is_alike.sum() >= 3 and (is_short.mean() >= 0.8 or 10.0**-decimals < usual):
            is_rounded = is_alike
    differs, is_far = differs & ~is_rounded, is_far & ~is_rounded
    is_another = len(gaps) >= 3 and is_far.mean() > 0.5
    if is_another or (len(gaps) >= _FEWEST_ROWS and differs.mean() > 0.5):
        day = gaps.index[differs][0]
        raise InputError(
            f"The new values do not continue {name}: {differs.sum():,} of {len(gaps):,} differ "
            f"from its history's, such as {now[day]:.10g} for {before[day]:.10g} on {shown(day)}. "
            f"{_OTHER_FIX} If they are a revision, take it with a sweep's --redo."
        )
    return new.drop(gaps.index[~differs])


def _last_digit(values: pd.Series) -> float:
    """Return the unit of the last decimal that any of the values needs."""
    whole = (
        n for n in range(_MOST_DECIMALS) if np.allclose(values, values.round(n), rtol=1e-13, atol=0)
    )
    return 10.0 ** -next(whole, _MOST_DECIMALS)


def _doubts(name: str, joined: pd.Series, old: pd.Series) -> Iterator[str]:
    """Describe what is unlike the history where rows were added or revised."""
    days, values = pd.DatetimeIndex(joined.index), joined.to_numpy()
    before = old.reindex(days).to_numpy()
    is_changed = values != before
    rows = np.flatnonzero(is_changed[1:] | is_changed[:-1]) + 1
    seams = rows[is_changed[rows] != is_changed[rows - 1]]
    frequency = frequency_of(old.index) or DAILY
    for row in sorted({*seams[:_CHECKED_ROWS], *rows[-_CHECKED_ROWS:]} - {*range(_FEWEST_ROWS)}):
        earlier = slice(max(row - _HABIT_ROWS, 0), row)
        last, day, value = values[row - 1], days[row], values[row]
        is_longer = (day - days[row - 1]) / ONE_DAY > _longest_pause(days[earlier])
        if row in seams and day > old.index[-1]:
            lacking = missing_periods(days[earlier.start : row + 1], frequency)
            is_longer |= bool((lacking > days[row - 1]).any())
        if is_longer and np.isnan(before[row - 1] + before[row]):
            yield (
                f"{name} has no row between {shown(days[row - 1])} and {shown(day)}. Give the rows "
                "in between."
            )
        is_new_day = frequency is DAILY and day > old.index[-1]
        if is_new_day and day.dayofweek not in days[earlier].dayofweek:
            yield f"{name} has a row for {shown(day)}, and never had one on a {day:%A}. Remove it."
        is_a_mend = abs(value - last) <= abs(before[row] - before[row - 1])
        if not is_a_mend and _is_jump(values[earlier], value, is_pair(name)):
            hint = _likely_slip(value, last) if is_pair(name) else ""
            yield (
                f"The new values do not continue {name}: it goes from {last:g} to {value:g} on "
                f"{shown(day)}, far beyond its usual moves.{hint} Mend that row."
            )
    starts = np.flatnonzero(np.diff(values[-_HABIT_ROWS:], prepend=np.nan) != 0)
    *others, length = np.diff(starts, append=len(values[-_HABIT_ROWS:]))
    frozen = max(max(others, default=np.inf) + 2, 1.5 * max(others, default=0))
    # A spell that the history has accepted already may go on.
    if (
        length - np.count_nonzero(days > old.index[-1]) < frozen <= length
        and len(old) > _FEWEST_ROWS
    ):
        yield (
            f"{name} has been {values[-1]:g} in all {length} rows since {shown(days[-length])}, "
            "longer than it has stood still before. Its feed may be frozen, so check that."
        )


def _likely_slip(rate: float, last: float) -> str:
    """Name the slip that would put a new exchange rate near the last one, if there is any."""
    powers = np.log10(rate / last)
    gaps = {
        " It looks like the inverse quote.": abs(np.log10(rate * last)),
        " It looks like a rate for another number of units.": abs(powers - np.round(powers)),
    }
    likeliest = min(gaps, key=gaps.__getitem__)
    return likeliest if gaps[likeliest] < min(abs(powers) / 2, 0.05) else ""


def _longest_pause(days: pd.Index) -> float:
    """Return the most days between two rows that a series' recent holidays would explain."""
    if len(days) < 2:
        return np.inf
    longest = float((np.diff(as_stamps(days[-_HABIT_ROWS:])) / ONE_DAY).max())
    if (spacing := usual_spacing(days)) > _EASTER_DAYS:
        return 1.5 * spacing
    return max(longest, _EASTER_DAYS) if longest > 2 else longest


def _is_jump(earlier: Array, value: float, is_rate: bool) -> bool:
    """Say whether a value is far beyond the moves of a series' `earlier` values."""
    moves, last = np.abs(np.diff(earlier)), earlier[-1]
    is_price = is_rate or np.quantile(earlier, 0.01) > 10 * np.median(moves)
    if is_price and last > 0 and not 0.2 < value / last < 5:  # a slipped decimal point
        return True
    if min(earlier[-_RECENT_ROWS:].min(), value) <= 0:
        return bool(abs(value - last) > _largest_move(moves))
    logs = np.log(np.where(earlier > 0, earlier, np.nan))
    is_far_in_logs = abs(np.log(value / last)) > _largest_move(np.nan_to_num(np.abs(np.diff(logs))))
    return bool(is_far_in_logs and (is_rate or abs(value - last) > _largest_move(moves)))


def _largest_move(moves: Array) -> float:
    """Return the size from which a move is doubted. A wild week or rare moves raise it."""
    usual = np.quantile(moves[moves > 0], 0.9) if moves.any() else 0.0
    recent = np.sqrt(np.mean(moves[-_RECENT_ROWS:] ** 2))
    return float(max(_JUMP * recent, 3 * moves[-5:].max(), 3 * usual))
